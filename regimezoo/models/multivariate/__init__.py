"""Many assets under restricted regime means (Vu, 2023)."""

from regimezoo.models.multivariate.model import MultivariateSwitching
from regimezoo.models.multivariate.prior import MultivariatePrior

__all__ = ["MultivariatePrior", "MultivariateSwitching"]
