"""Bull and bear markets with corrections and rallies (Maheu, McCurdy and Song, 2010)."""

from regimezoo.models.bull_bear.model import BullBear, BullBearPrior

__all__ = ["BullBear", "BullBearPrior"]
