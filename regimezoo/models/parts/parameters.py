"""A parameter, declared once. Its count, its validation and its NumPyro site follow."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from types import ModuleType
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import Distribution, constraints

from regimezoo._utils.types import AnyArray, Parameters, Prior
from regimezoo.errors import InputError
from regimezoo.models.parts import values as checks

Sizes = dict[str, int]  # by axis


class Site(Protocol):
    """Stands for `numpyro.sample`. Run backward, it takes its value from `undo(parameters)`."""

    def __call__(
        self, name: str, distribution: Distribution, undo: Callable[[Parameters], Array]
    ) -> Array: ...


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named array of a model.

    Args:
        name: as it appears in `Fit.estimates`.
        axes: their names, such as "regime", "asset", "other_asset", "from" and "to".
        support: NumPyro's `real`, `positive`, `greater_than`, `simplex` or `positive_definite`.
        switches: False ties its copies along the "regime" axis to one value.
        units: the power of the data's units that it carries: 1 for a mean, 2 for a variance.
        prior: its distribution in multiples of each asset's volatility to that power, or a function
            from the hyperparameters to that distribution. None leaves it to the part's `draw`.
        groups: into how many groups neighbouring regimes fall, each of which shares one value.
        free: False for the entries that are fixed at zero. It broadcasts to the shape.
        counted: False for a parameter of the prior, which information criteria do not count.
        default: for every entry, where `from_parameters` is given none.
        rule: why it is tied or zero, for the message to a user whose value is not.
    """

    name: str
    axes: tuple[str, ...] = ()
    support: constraints.Constraint = field(default_factory=lambda: constraints.real)
    _: KW_ONLY
    switches: bool = True
    units: int = 0
    prior: Distribution | Callable[[Prior], Distribution] | None = None
    groups: int | None = None
    free: np.ndarray | bool = True
    counted: bool = True
    default: float | None = None
    rule: str = ""

    def shape(self, sizes: Sizes) -> tuple[int, ...]:
        """With -1 for an axis whose size is not known."""
        return tuple(sizes.get(root_axis(axis), -1) for axis in self.axes)

    def distinct_shape(self, sizes: Sizes) -> tuple[int, ...]:
        shape = self.shape(sizes)
        if self.axes[:1] != ("regime",):
            return shape
        return (self.groups or (shape[0] if self.switches else 1), *shape[1:])

    def count(self, sizes: Sizes) -> int:
        """How many numbers it leaves free."""
        shape = self.distinct_shape(sizes)
        entries = int(np.broadcast_to(self.free, shape).sum()) * self.counted
        if self.support is constraints.simplex:
            return entries - math.prod(shape[:-1])
        if self.support is constraints.positive_definite:
            return entries // shape[-1] * (shape[-1] + 1) // 2
        if self.support is constraints.corr_matrix:
            return entries // shape[-1] * (shape[-1] - 1) // 2
        return entries

    def draw(self, site: Site, prior: Prior, sizes: Sizes) -> Array:
        """From its own `prior`, at a site that is free of the data's units."""
        shape, distinct = self.shape(sizes), self.distinct_shape(sizes)
        if self.support is constraints.simplex and shape[-1] == 1:
            return jnp.ones(shape)
        assert self.prior is not None
        distribution = self.prior if isinstance(self.prior, Distribution) else self.prior(prior)
        distribution = distribution.expand(
            distinct[: len(distinct) - distribution.event_dim]
        ).to_event()
        unit, copies = self._unit(prior), math.prod(shape) // math.prod(distinct)

        def undo(values: Parameters) -> Array:
            return (values[self.name][::copies] if copies > 1 else values[self.name]) / unit

        prefix = "scaled_" if self.units else "shared_" if copies > 1 else ""
        value = unit * site(prefix + self.name, distribution, undo)
        return value.repeat(copies, axis=0) if copies > 1 else value

    def _unit(self, prior: Prior) -> Float[Array, "..."] | float:
        if not self.units:
            return 1.0
        along = [place for place, axis in enumerate(self.axes) if root_axis(axis) == "asset"]
        factor = jnp.asarray(prior["unit"]) ** (self.units / max(len(along), 1))
        if not along:
            return factor.mean()
        return math.prod(factor.reshape(-1, *[1] * (len(self.axes) - 1 - p)) for p in along)


class Reader:
    """Reads a user's values as the parameters declare them, learning sizes as it goes.

    Unless `checked`, it looks at shapes alone, so the values may be traced.
    """

    def __init__(self, values: Mapping[str, object], sizes: Sizes, checked: bool) -> None:
        self.values, self.sizes, self.checked = dict(values), dict(sizes), checked
        self.xp: ModuleType = np if checked else jnp

    def __contains__(self, name: str) -> bool:
        return self.values.get(name) is not None

    def __call__(self, parameter: Parameter, value: AnyArray | None = None) -> AnyArray:
        """The user's value of `parameter`, or `value` as if the user had given it."""
        name = parameter.name
        if value is None and name not in self and parameter.default is not None:
            value = np.full(parameter.shape(self.sizes), parameter.default)
        given = self.values.get(name) if value is None else value
        array = checks.shaped(name, given, parameter.shape(self.sizes), self.xp)
        self.sizes |= zip(map(root_axis, parameter.axes), array.shape, strict=True)
        if self.checked:
            self._check(parameter, np.asarray(array))
        is_simplex = parameter.support is constraints.simplex
        return array / array.sum(-1, keepdims=True) if is_simplex else array

    def covariance(self, parameter: Parameter) -> AnyArray:
        """As a call, except that `volatility` alone gives a diagonal `cov`."""
        if parameter.name != "cov" or "cov" in self or "volatility" not in self:
            return self(parameter)
        spread = self(Parameter("volatility", parameter.axes[:-1], constraints.positive))
        return self(parameter, spread[..., None] ** 2 * np.eye(spread.shape[-1]))

    def renamed(self, parameter: Parameter, name: str) -> AnyArray:
        """The value called `name`, which has the axes and the support of `parameter`."""
        return self(Parameter(name, parameter.axes, parameter.support))

    def _check(self, parameter: Parameter, array: np.ndarray) -> None:
        checks.require_within(parameter.name, array, parameter.support)
        if (array * ~np.asarray(parameter.free)).any():
            raise InputError(parameter.rule or f"{parameter.name} has entries that must be zero")
        untied = replace(parameter, groups=None, switches=True)
        if (distinct := parameter.distinct_shape(self.sizes)) != untied.distinct_shape(self.sizes):
            copies = array.reshape(distinct[0], -1, *distinct[1:])
            if not np.allclose(copies, copies[:, :1], rtol=1e-9, atol=0):
                raise InputError(parameter.rule or f"{parameter.name} must not differ by regime")


def root_axis(axis: str) -> str:
    """The axis whose labels this one shares."""
    if axis in ("from", "to"):
        return "regime"
    return axis.removeprefix("other_").removeprefix("lagged_")
