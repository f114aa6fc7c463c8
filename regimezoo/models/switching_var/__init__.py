"""Markov-switching vector autoregressions (Guidolin and Ria, 2010; Hamilton, 1989)."""

from regimezoo.models.switching_var.model import SwitchingVAR, VARPrior

__all__ = ["SwitchingVAR", "VARPrior"]
