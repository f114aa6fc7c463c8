"""Groups of arrays in a netCDF file, as xarray lays them out.

xarray itself, which also imports Dask where that is installed, takes longer to start than a nightly
update does to run.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from regimezoo.errors import InputError
from regimezoo.results.posterior import Arrays

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

_SLASH = "\N{DIVISION SLASH}"


class Group(NamedTuple):
    variables: Mapping[str, tuple[Sequence[str], np.ndarray]]  # each one's axes and values
    coordinates: Mapping[str, Any]  # the labels along those axes that have any

    @classmethod
    def unlabelled(cls, arrays: Arrays) -> "Group":
        variables = {
            name: ([f"{name}_dim_{axis}" for axis in range(np.ndim(array))], np.asarray(array))
            for name, array in arrays.items()
        }
        return cls(variables, {})

    @classmethod
    def of_draws(cls, fit: "Fit", draws: Arrays) -> "Group":
        """ArviZ's posterior group, from (chain, draw, ...) arrays."""
        variables = {
            name: (("chain", "draw", *axes), np.asarray(draws[name]))
            for name, axes in fit.dimensions.items()
        }
        coordinates = draw_coordinates(draws["mean"]) | fit.coordinates
        axes = {axis for axes, _ in variables.values() for axis in axes} | set(coordinates)
        if clashes := sorted(axes & set(variables)):
            raise InputError(
                f"{clashes[0]!r} names both a parameter and an axis, which ArviZ and a saved fit "
                "cannot tell apart; give the parameter another name"
            )
        return cls(variables, coordinates)

    def escaped(self) -> "Group":
        """A slash, as `handlers.scope` puts in a name, would mean a group to xarray and netCDF."""

        def escape(name: str) -> str:
            return name.replace("/", _SLASH)

        return Group(
            {
                escape(name): ([escape(axis) for axis in axes], values)
                for name, (axes, values) in self.variables.items()
            },
            {escape(axis): labels for axis, labels in self.coordinates.items()},
        )


def draw_coordinates(draws: np.ndarray) -> dict[str, Sequence | np.ndarray]:
    return {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}


def write(path: Path, attributes: Mapping[str, object], groups: Mapping[str, Group]) -> None:
    import h5netcdf  # slow to import, and a saved book does without

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, group in groups.items():
            _fill(file.create_group(name), group.escaped())


def read(path: Path) -> tuple[dict[str, Any], dict[str, Arrays]]:
    """The file's attributes, and each group's arrays without their labels."""
    import h5py

    def values(variable: Any) -> np.ndarray:
        flags = variable.attrs.get("dtype") in ("bool", b"bool")
        return np.array(variable, bool if flags else None)

    with h5py.File(path, "r") as file:
        attributes = {name: _plain(value) for name, value in file.attrs.items()}
        return attributes, {
            name: {
                key.replace(_SLASH, "/"): values(variable)
                for key, variable in group.items()
                if not variable.is_scale
            }
            for name, group in file.items()
            if isinstance(group, h5py.Group)
        }


def _plain(attribute: Any) -> Any:
    """netCDF keeps a number as an array of one, and some text as bytes."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    return attribute.decode() if isinstance(attribute, bytes) else attribute


def _fill(stored: Any, group: Group) -> None:
    import h5py

    labels = {axis: ([axis], np.asarray(own)) for axis, own in group.coordinates.items()}
    variables = {**labels, **group.variables}
    stored.dimensions = {
        axis: size
        for axes, values in variables.values()
        for axis, size in zip(axes, values.shape, strict=True)
    }
    for name, (axes, values) in variables.items():
        if values.dtype.kind in "OU":
            text = values.astype(str).astype(object)
            stored.create_variable(name, axes, h5py.string_dtype(), text)
        elif values.dtype == bool:  # which netCDF lacks
            stored.create_variable(name, axes, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        else:
            stored.create_variable(name, axes, data=values)
