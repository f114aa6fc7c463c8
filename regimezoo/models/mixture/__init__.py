"""A mixture of normal laws within each regime (Qian, 2011)."""

from regimezoo.models.mixture.model import MixtureSwitching
from regimezoo.models.mixture.prior import MixturePrior

__all__ = ["MixturePrior", "MixtureSwitching"]
