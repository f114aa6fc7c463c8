"""Qian (2011), Bayesian portfolio selection in a Markov switching Gaussian mixture model."""
