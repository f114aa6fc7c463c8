"""Whether some passes over the dates repay compiling, or are sooner done by the interpreter.

The choice reads sizes and never a clock, so that a call always gives the same digits.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Model

_MOST_WORK = 5e6  # which takes the interpreter a fifth of the time to compile one pass
_RECURSION_FACTOR = 3

_many_fits = ContextVar("many_fits", default=False)


@contextmanager
def for_many_fits() -> Iterator[None]:
    """Within this every pass is compiled, which a batch repays."""
    token = _many_fits.set(True)
    try:
        yield
    finally:
        _many_fits.reset(token)


def among_many_fits() -> bool:
    return _many_fits.get()


def is_slight(model: Model, data: Observations, passes: int, *, in_blocks: bool = True) -> bool:
    """Whether that many passes of the filter and smoother are too little work to compile.

    Dates are crossed `in_blocks`, which is more arithmetic, for all but second derivatives.
    """
    dates, assets = data.values.shape
    densities = model.distribution_count * (assets + assets**2 / 4)
    by_date = len(model.regime_of_state) ** (3 if in_blocks else 2) + densities
    work = passes * dates * by_date * (_RECURSION_FACTOR if model.stateful else 1)
    return work <= _MOST_WORK and not among_many_fits()
