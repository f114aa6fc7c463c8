"""Posteriors with several modes: finding them, weighing them, and keeping them apart."""
