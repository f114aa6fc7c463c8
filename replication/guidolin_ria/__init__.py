"""Guidolin and Ria (2010), on regime shifts in mean-variance frontiers."""
