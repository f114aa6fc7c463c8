"""A factor model whose every parameter switches, under a prior on mispricing (Tu, 2010)."""

from regimezoo.models.factor.model import FactorSwitching
from regimezoo.models.factor.prior import FactorPrior

__all__ = ["FactorPrior", "FactorSwitching"]
