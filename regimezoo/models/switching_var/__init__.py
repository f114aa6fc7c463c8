"""Markov-switching vector autoregressions (Guidolin and Ria, 2010; Hamilton, 1989)."""

from regimezoo.models.switching_var.model import SwitchingVAR
from regimezoo.models.switching_var.prior import VARPrior

__all__ = ["SwitchingVAR", "VARPrior"]
