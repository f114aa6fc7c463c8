"""Haas, Mittnik and Paolella (2004): a GARCH volatility for each regime."""

from regimezoo.models.garch.model import SwitchingGARCH
from regimezoo.models.garch.prior import GARCHPrior

__all__ = ["GARCHPrior", "SwitchingGARCH"]
