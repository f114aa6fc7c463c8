"""GARCH margins, with regimes on top of DCC (Engle, 2002) or in correlations (Pelletier, 2006)."""

from regimezoo.models.correlation.model import SwitchingCorrelation

__all__ = ["SwitchingCorrelation"]
