"""Maheu, McCurdy and Song (2010), Components of bull and bear markets."""
