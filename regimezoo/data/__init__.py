"""Readers, calendars and built-in data sets. Nothing here imports JAX."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "frequency_of": "calendars",
        "periods_per_year": "calendars",
        "read_ranges": "reading.ranges",
        "read_returns": "reading.reader",
        "read_riskless": "reading.rates",
        "write_table": "export",
    },
    ("datasets",),
)
