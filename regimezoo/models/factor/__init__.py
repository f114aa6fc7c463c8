"""A factor model whose every parameter switches, under a prior on mispricing (Tu, 2010)."""

from regimezoo.models.factor.model import FactorPrior, FactorSwitching

__all__ = ["FactorPrior", "FactorSwitching"]
