"""Calvet and Fisher (2004): volatility as a product of components that switch at their own pace."""

from regimezoo.models.multifractal.model import Multifractal

__all__ = ["Multifractal"]
