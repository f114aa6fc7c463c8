"""`load`: a saved fit or a saved book, told apart by the file's first bytes."""

import os
from pathlib import Path
from typing import Any

from regimezoo._utils.files import is_saved_book
from regimezoo.models.model import Model
from regimezoo.results import storage


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Any:
    """Read what `Fit.save` or `Risk.save` wrote.

    Args:
        path: the file.
        model: a model of the user's own, whose code a file does not hold.

    Returns:
        The `Fit`, or the `Risk`.

    Examples:
        >>> import regimezoo as rz
        >>> rz.fit(rz.models.BullBear(2), rz.datasets.sp500()).save("sp500.nc")
        >>> rz.load("sp500.nc").method
        'gibbs'
    """
    if not is_saved_book(Path(path).expanduser()):
        return storage.load(path, model=model)
    from regimezoo.risk_management.storage import load_book  # which a fit is spared

    return load_book(Path(path).expanduser(), model)
