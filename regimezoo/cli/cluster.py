"""The option that spreads a command's work over a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Option

from regimezoo.errors import InputError

if TYPE_CHECKING:
    from regimezoo.inference.executors import Cluster

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]


@contextmanager
def workers_at(address: str | None) -> Iterator["Cluster | None"]:
    """Dask's logging is silenced, since a lost scheduler is reported in one line."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install "regimezoo[cluster]"') from error
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    logging.disable()
    try:
        with client:
            yield client
    finally:
        logging.disable(logging.NOTSET)
