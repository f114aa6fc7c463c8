"""The forecast league, which writes docs/league.md."""
