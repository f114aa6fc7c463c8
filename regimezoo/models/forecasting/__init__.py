"""From parameter draws to a predictive distribution, in NumPy.

One `simulator` steps any model's paths forward, by its regimes, its mean and one of the `scales`.
`predicting` then chooses the most exact method that the model allows.
"""
