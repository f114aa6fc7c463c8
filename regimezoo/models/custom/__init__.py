"""A model that the user writes as a NumPyro program."""

from regimezoo.models.custom.model import Custom

__all__ = ["Custom"]
