"""One netCDF file per fit, with a format version and a checksum. Nothing is pickled."""

import contextlib
import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import regimezoo
from regimezoo._utils.files import atomic_path
from regimezoo.data.sample import Sample
from regimezoo.errors import InputError
from regimezoo.models.model import Model
from regimezoo.results import netcdf
from regimezoo.results.fit import Fit
from regimezoo.results.model_json import from_json, to_json
from regimezoo.results.netcdf import Group
from regimezoo.results.posterior import Arrays, Posterior

FORMAT_VERSION = 1

_ENGINE_GROUPS = ("estimates", "approximation", "probabilities", "sample_stats", "details")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    header, arrays = encoded(fit)
    groups = {name: Group.unlabelled(group) for name, group in arrays.items() if group}
    if fit.posterior.draws:
        groups["posterior"] = Group.of_draws(fit, fit.posterior.draws)
    root = {
        "regimezoo_format": FORMAT_VERSION,
        "regimezoo_version": regimezoo.__version__,
        "header": header,
        "checksum": _checksum(header, arrays),
    }
    with atomic_path(path) as temporary:
        netcdf.write(temporary, root, groups)


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote. A model of the user's own is passed again as `model`."""
    return decoded(*_read(Path(path).expanduser()), model, path)


def encoded(fit: Fit) -> tuple[str, dict[str, Arrays]]:
    """A header in JSON, and groups of arrays."""
    sample, posterior = fit.sample, fit.posterior
    dates, calendar = encode_dates(sample.dates)
    arrays = {name: getattr(posterior, name) for name in _ENGINE_GROUPS}
    arrays |= {
        "posterior": posterior.draws,
        "hyperparameters": fit.prior,
        "data": {"returns": sample.values, "dates": dates},
    }
    for name, table in ("exog", sample.exog), ("realized", sample.realized):
        if table is not None:
            arrays["data"][name] = table.to_numpy()
    header = json.dumps(
        {
            "model": to_json(fit.model),
            "method": posterior.method,
            "options": posterior.options,
            "problems": posterior.problems,
            "notes": posterior.notes,
            "seed": fit.seed,
            "units": sample.units,
            "log": sample.log,
            "periods_per_year": sample.stated_periods,
            "name": sample.name,
            "level": fit.level,
            "assets": sample.assets.tolist(),
            "exog": None if sample.exog is None else sample.exog.columns.tolist(),
            "calendar": calendar,
        },
        default=lambda scalar: scalar.item(),
    )
    return header, arrays


def decoded(
    header: dict[str, Any], arrays: dict[str, Arrays], model: Model | None, path: object
) -> Fit:
    data = arrays["data"]
    dates = decode_dates(data["dates"], header["calendar"])
    exog = pd.DataFrame(data["exog"], dates, header["exog"]) if "exog" in data else None
    frame = pd.DataFrame(data["returns"], dates, header["assets"])
    stated = header.get("periods_per_year"), header.get("name")
    realized = pd.DataFrame(data["realized"], dates, frame.columns) if "realized" in data else None
    sample = Sample(frame, header["units"], exog, header["log"], *stated, realized)
    if model is None:
        try:
            model = from_json(header["model"])
        except (InputError, TypeError) as error:
            raise InputError(f"cannot load {path}: {error}") from error
    elif type(model).__name__ != header["model"]["type"]:
        raise InputError(f"{path} holds a fit of {header['model']['type']}, not of {model!r}")
    else:
        model = model.bind(sample)
    posterior = Posterior(
        method=header["method"],
        draws=arrays.get("posterior", {}),
        options=header["options"],
        problems=tuple(header["problems"]),
        notes=tuple(header["notes"]),
        **{name: arrays.get(name, {}) for name in _ENGINE_GROUPS},
    )
    prior = arrays.get("hyperparameters", {})
    return Fit(model, sample, prior, posterior, header["seed"], level=header.get("level"))


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Arrays]]:
    if not path.is_file():
        raise InputError(f"cannot load {path}: there is no such file")
    try:
        root, arrays = netcdf.read(path)
        version = int(root["regimezoo_format"])
    except Exception as error:  # HDF5 reports damage through many exception types
        raise InputError(f"cannot load {path}: it is damaged, or not a saved fit") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"cannot load {path}: a newer regimezoo wrote it in format {version}, and this one "
            f"reads up to format {FORMAT_VERSION}; upgrade regimezoo"
        )
    if root.get("checksum") != _checksum(str(root.get("header")), arrays):
        raise InputError(f"cannot load {path}: it is damaged, as its checksum does not match")
    return json.loads(root["header"]), arrays


def _checksum(header: str, arrays: dict[str, Arrays]) -> str:
    checksum = zlib.crc32(header.encode())
    for group in sorted(arrays):
        for name, array in sorted(arrays[group].items()):
            checksum = zlib.crc32(f"{group}/{name}{np.shape(array)}".encode(), checksum)
            checksum = zlib.crc32(np.asarray(array).tobytes(), checksum)
    return f"{checksum:08x}"


def encode_dates(dates: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    calendar: dict[str, Any] = {"name": None if dates.name is None else str(dates.name)}
    if isinstance(dates, pd.PeriodIndex):
        return dates.asi8, calendar | {"kind": "period", "frequency": dates.freqstr}
    if isinstance(dates, pd.DatetimeIndex):
        zone = None if dates.tz is None else str(dates.tz)
        time = {"kind": "time", "unit": dates.unit, "zone": zone, "frequency": dates.freqstr}
        return dates.asi8, calendar | time
    return dates.to_numpy(), calendar | {"kind": "number"}


def decode_dates(numbers: np.ndarray, calendar: dict[str, Any]) -> pd.Index:
    name = calendar["name"]
    if calendar["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(numbers, freq=calendar["frequency"], name=name)
    if calendar["kind"] == "number":
        return pd.Index(numbers, name=name)
    dates = pd.DatetimeIndex(numbers.astype(f"datetime64[{calendar['unit']}]"), name=name)
    if calendar["zone"] is not None:
        dates = dates.tz_localize("UTC").tz_convert(calendar["zone"])
    with contextlib.suppress(ValueError):  # a custom business calendar is not rebuilt by its name
        dates.freq = calendar["frequency"]
    return dates
