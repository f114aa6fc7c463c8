"""A mixture of normal distributions within each regime (Qian, 2011)."""

from regimezoo.models.mixture.model import MixturePrior, MixtureSwitching

__all__ = ["MixturePrior", "MixtureSwitching"]
