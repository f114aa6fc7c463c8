"""Progress bars, which are updated between compiled chunks."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def wants_progress(progress: bool | None) -> bool:
    """By default a bar shows in a terminal or a notebook, and not in a log."""
    if progress is None:
        return (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return bool(progress)


def progress_bar(total: int | None, description: str, shown: bool, unit: str = "it") -> "tqdm":
    """A bar on standard error."""
    from tqdm import tqdm

    return tqdm(total=total, desc=description, disable=not shown, unit=unit, leave=False)
