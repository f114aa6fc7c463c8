"""Progress bars, which are updated between compiled chunks and say when JAX is compiling."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_COMPILING = "compiling"
_STAGES = "/jax/core/compile/"  # JAX records the start and end of tracing, lowering and compiling


def wants_progress(progress: bool | None) -> bool:
    """By default a bar shows in a terminal or a notebook, and not in a log."""
    if progress is None:
        return (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return bool(progress)


@contextmanager
def progress_bar(
    total: int | None, description: str, shown: bool, unit: str = "it"
) -> Iterator["tqdm"]:
    """A bar on standard error."""
    from jax import monitoring
    from tqdm import tqdm

    def began(event: str, *_: object, **__: object) -> None:
        if event.startswith(_STAGES) and bar.postfix != _COMPILING:
            bar.set_postfix_str(_COMPILING)

    def ended(event: str, *_: object, **__: object) -> None:
        if event.startswith(f"{_STAGES}backend_compile"):
            bar.set_postfix_str("", refresh=False)

    with tqdm(total=total, desc=description, disable=not shown, unit=unit, leave=False) as bar:
        if shown:
            monitoring.register_scalar_listener(began)
            monitoring.register_event_duration_secs_listener(ended)
        try:
            yield bar
        finally:
            if shown:
                monitoring.unregister_scalar_listener(began)
                monitoring.unregister_event_duration_listener(ended)
