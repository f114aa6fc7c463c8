"""Vu (2023), on variational inference for large Markov switching models."""
