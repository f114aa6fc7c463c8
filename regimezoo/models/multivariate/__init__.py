"""Many assets under restricted regime means (Vu, 2023)."""

from regimezoo.models.multivariate.model import MultivariatePrior, MultivariateSwitching

__all__ = ["MultivariatePrior", "MultivariateSwitching"]
