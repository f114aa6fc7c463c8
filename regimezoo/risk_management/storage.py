"""A saved book: one zip file of a JSON header and NumPy arrays. Nothing is pickled."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import regimezoo
from regimezoo._utils.files import BOOK_HEADER, atomic_path
from regimezoo.backtesting.racing import Race
from regimezoo.errors import InputError
from regimezoo.models.forecasting.request import Request
from regimezoo.models.model import Model
from regimezoo.results import storage as fits
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Arrays
from regimezoo.risk_management.holdings import Book, Holdings
from regimezoo.risk_management.result import Risk
from regimezoo.risk_management.stresses import Stresses

FORMAT_VERSION = 1

_TABLES = ("table", "contributions", "errors", "nights")


def load_book(path: Path, model: Model | None) -> Risk:
    header, arrays = _read(path)
    by_name = {
        name: fits.decoded(own, arrays[str(place)], model, path)
        for place, (name, own) in enumerate(header["fits"].items())
    }
    return _risk_of(header, by_name)


def save(risk: Risk, path: str | os.PathLike[str]) -> None:
    encoded = {name: fits.encoded(fit) for name, fit in risk.fits.items()}
    header = {
        "regimezoo_book_format": FORMAT_VERSION,
        "regimezoo_version": regimezoo.__version__,
        "fits": {name: json.loads(text) for name, (text, _) in encoded.items()},
        "weights": risk.weights.tolist(),
        "value": risk.holdings.value,
        "basis": risk.holdings.basis,
        "limit": risk.limit,
        "book": risk.book._asdict(),
        "simulations": _simulations_of(risk),
        **{name: _encoded_table(getattr(risk, name)) for name in _TABLES},
        "backtest": risk.backtest and _encoded_race(risk.backtest),
    }
    with atomic_path(path) as temporary:
        with zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr(BOOK_HEADER, json.dumps(header, default=lambda scalar: scalar.item()))
            for place, (_, groups) in enumerate(encoded.values()):
                for group, arrays in groups.items():
                    for name, array in arrays.items():
                        with archive.open(
                            f"{place}/{group}/{name}.npy", "w", force_zip64=True
                        ) as member:
                            np.save(member, np.asarray(array), allow_pickle=False)
        with temporary.open("rb+") as written:  # a power cut must not leave an empty book
            os.fsync(written.fileno())


def _read(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Arrays]]]:
    arrays: dict[str, dict[str, Arrays]] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(BOOK_HEADER))
            version = int(header["regimezoo_book_format"])
            for member in archive.namelist()[1:] if version <= FORMAT_VERSION else ():
                place, group, name = member.removesuffix(".npy").split("/", 2)
                array = np.load(io.BytesIO(archive.read(member)), allow_pickle=False)
                arrays.setdefault(place, {}).setdefault(group, {})[name] = array
    except Exception as error:  # damage shows as many exception types
        raise InputError(f"cannot load {path}: it is a saved book, but damaged") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"cannot load {path}: a newer regimezoo wrote it in book format {version}, and this "
            f"one reads up to format {FORMAT_VERSION}; upgrade regimezoo"
        )
    return header, arrays


def _risk_of(header: dict[str, Any], by_name: dict[str, Fit]) -> Risk:
    table, contributions, errors, nights = (_decoded_table(header[name]) for name in _TABLES)
    weights = pd.Series(
        header["weights"], next(iter(by_name.values())).sample.assets, name="weight"
    )
    holdings, book = Holdings(weights, header["value"], header["basis"]), Book(**header["book"])
    requests = {
        horizon: {
            name: Request(horizon, True, seed=book.seed, checked=False)._replace(
                **header["simulations"].get(f"{horizon} {name}", {})
            )
            for name in by_name
        }
        for horizon in table.index.unique("horizon").tolist()
    }
    stresses: Any = Stresses(by_name, holdings, table.index.unique("confidence").tolist(), requests)
    run = header["backtest"] and _decoded_race(header["backtest"])
    return Risk(
        table,
        contributions,
        stresses,
        by_name,
        run,
        holdings,
        errors,
        header["limit"],
        nights,
        book,
    )


def _simulations_of(risk: Risk) -> dict[str, dict[str, int | None]]:
    """The `paths` and `parts` that the stresses ask for, by horizon and model."""
    requests = given.requests if isinstance(given := vars(risk)["stress"], Stresses) else {}
    return {
        f"{h} {name}": {"paths": one.paths, "parts": one.parts}
        for h, own in requests.items()
        for name, one in own.items()
    }


def _encoded_race(race: Race) -> dict[str, Any]:
    return {
        "forecasts": {name: _encoded_table(table) for name, table in race.forecasts.items()},
        "weights": _encoded_table(race.weights),
        "failures": _encoded_table(race.failures),
        "terms": [race.horizon, race.level, race.units],
    }


def _decoded_race(saved: dict[str, Any]) -> Race:
    forecasts = {name: _decoded_table(table) for name, table in saved["forecasts"].items()}
    weights, failures = (_decoded_table(saved[name]) for name in ("weights", "failures"))
    return Race(forecasts, weights, failures, *saved["terms"])


def _encoded_table(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    if isinstance(index := table.index, pd.MultiIndex):
        labels = {"levels": list(index.names), "rows": index.tolist()}
    else:
        numbers, calendar = fits.encode_dates(index)
        labels = {"calendar": calendar, "rows": numbers.tolist()}
    return labels | {"columns": {name: column.tolist() for name, column in table.items()}}


def _decoded_table(saved: dict[str, Any] | None) -> Any:
    if saved is None:
        return None
    if "levels" in saved:
        index: pd.Index = pd.MultiIndex.from_tuples(
            map(tuple, saved["rows"]), names=saved["levels"]
        )
    else:
        index = fits.decode_dates(
            np.array(saved["rows"], None if saved["rows"] else int), saved["calendar"]
        )
    return pd.DataFrame(saved["columns"], index)
