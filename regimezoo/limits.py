"""Stated limits on input, set well above real use."""

from regimezoo.errors import InputError

MAX_DATES = 2_000_000
MAX_ASSETS = 3_000
MAX_REGIMES = 20
MAX_HORIZON = 10_000
MAX_PATHS = 5_000_000
MAX_FILE_BYTES = 1 << 30
MAX_FIT_BYTES = 16 << 30
# Draws are thinned so that those a fit keeps stay within this size.
KEPT_DRAWS_BYTES = 256 << 20


def require_at_most(value: float, limit: int, what: str, advice: str) -> None:
    """Refuse a size past its limit."""
    if value > limit:
        raise InputError(f"{value:,.0f} {what} is past the limit of {limit:,}; {advice}")
