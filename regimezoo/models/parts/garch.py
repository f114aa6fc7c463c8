"""The scale: a volatility of the GARCH family, with or without regressors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._backend.runtime import eagerly
from regimezoo._utils.options import as_names, chosen, require_choice, require_count
from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.heteroskedastic import Columns
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.recursion import KINDS, GarchRecursion
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.errors import InputError
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, ReadsExog
from regimezoo.models.parts.realized import Realized
from regimezoo.models.parts.shocks import shock_of
from regimezoo.models.parts.volatility import Neighbours, Volatility
from regimezoo.models.protocols import FarCaution

_LEAST_LEVEL = 0.01  # of the sample's volatility, or a regime could collapse onto stale prices
_EDGE, _EDGE_HORIZON = 1 - 1e-4, 100
_SLOPES, _ORIGIN = "volatility_coefficients", "volatility_exog_mean"

COEFFICIENTS = ("omega", "alpha", "gamma", "beta")


class GarchCoefficients(Part):
    """Those of recursions of one `kind`: one for each entry along `axis`, or a single one.

    The coefficients are reparameterised so that every unconstrained vector is stationary. Samplers
    and optimisers therefore need no constraints. Stationarity depends on the shocks' shape, so
    that is drawn first.
    """

    kind: str
    shared: Collection[str] = ()

    symmetric = True

    @property
    def axis(self) -> str | None:
        raise NotImplementedError

    @property
    def count(self) -> int:
        """Of recursions."""
        raise NotImplementedError

    @property
    def parameters(self) -> Sequence[Parameter]:
        units = {"tgarch": 1, "egarch": 0}.get(self.kind, 2)
        support = constraints.real if self.kind == "egarch" else constraints.positive
        names = ("alpha", "beta") if self.kind == "garch" else ("alpha", "gamma", "beta")
        return [
            self._declared("omega", support, units),
            *(self._declared(name, constraints.real) for name in names),
        ]

    @property
    def reported(self) -> Sequence[Parameter]:
        return (Parameter("persistence", self._axes),)

    def recursion(self, values: Parameters) -> GarchRecursion:
        omega, alpha, beta = (jnp.atleast_1d(values[n]) for n in ("omega", "alpha", "beta"))
        gamma = jnp.atleast_1d(values.get("gamma", 0 * alpha))
        return GarchRecursion(self.kind, omega, alpha, gamma, beta, *self._losses(values))

    def derive(self, values: Parameters) -> Parameters:
        return {
            "persistence": self.recursion(values).persistence.reshape(jnp.shape(values["beta"]))
        }

    def read(self, reader: Reader) -> Parameters:
        coefficients = super().read(reader)
        if reader.checked:
            shape = [Parameter(n, ("regime",)) for n in UnitShock._fields if n in reader]
            self._require_stationary(coefficients | {p.name: reader(p) for p in shape})
        return coefficients

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        if np.max(estimates["persistence"]) < _EDGE:
            return ()
        text = (
            "a volatility is at the edge of stationarity, so its long-run level means little, nor "
            f"do forecasts beyond horizon {_EDGE_HORIZON}. For those, use more dates or a sampler"
        )
        return (FarCaution.beyond(_EDGE_HORIZON, text),)

    def hyperparameters(self, sample: Sample) -> Prior:
        return {
            "level_sd": np.array(0.5),
            "gain_response": np.array([2.0, 25.0]),
            "loss_response": np.array([3.0, 25.0]),
            "memory": np.array([20.0, 1.5]),
        }

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        exponential = self.kind == "egarch"
        coefficients = (self._exponential if exponential else self._linear)(site, prior, values)
        coefficients = {name: self._shaped(array) for name, array in coefficients.items()}
        recursion = self.recursion(values | coefficients | {"omega": coefficients["beta"]})
        room, unit = 1 - recursion.persistence, self._unit(prior)
        room = room.mean() if "omega" in self.shared else room

        def level_of(own: Parameters) -> Array:
            volatility = recursion.volatility(self._omega(own, prior) / room) / unit
            return self._distinct("omega", jnp.maximum(volatility - _LEAST_LEVEL, 1e-12))

        distribution = dist.LogNormal(jnp.zeros(self._size("omega")), prior["level_sd"]).to_event()
        volatility = unit * (_LEAST_LEVEL + site("scaled_level", distribution, level_of))
        state = {"tgarch": volatility, "egarch": 2 * jnp.log(volatility)}
        return coefficients | {"omega": self._shaped(room * state.get(self.kind, volatility**2))}

    def _unit(self, prior: Prior) -> Array:
        """The volatility on which the prior centres the long-run one."""
        return jnp.asarray(prior["unit"])

    def _omega(self, values: Parameters, prior: Prior) -> Array:
        return jnp.atleast_1d(values["omega"])

    def _linear(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        loss, below = self._losses(values)
        power = 2 if self.kind == "tgarch" else 1  # its variance must be stationary too
        coefficients = {"alpha": self._share(site, "alpha", prior["gain_response"], 0.0, 1.0)}
        up = down = coefficients["alpha"]
        if self.kind != "garch":
            most = ((1 - up**power * (1 - below)) / below) ** (1 / power)
            coefficients["gamma"] = self._share(
                site, "gamma", prior["loss_response"], -up, most - up
            )
            down = up + coefficients["gamma"]
        room = 1 - up**power * (1 - below) - down**power * below
        if self.kind == "tgarch":
            room = jnp.sqrt((loss * (up + down)) ** 2 + room) - loss * (up + down)
        return coefficients | {"beta": self._share(site, "beta", prior["memory"], 0.0, room)}

    def _exponential(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        def normal(name: str, mean: float) -> Array:
            distribution = dist.Normal(jnp.full(self._size(name), mean), 0.1).to_event()
            return site(f"{name}_site", distribution, lambda own: self._distinct(name, own[name]))

        beta = self._share(site, "beta", prior["memory"], 0.0, 1.0)
        return {"alpha": normal("alpha", 0.15), "gamma": normal("gamma", 0.0), "beta": beta}

    def _share(
        self, site: Site, name: str, counts: Array, low: Array | float, high: Array | float
    ) -> Array:
        """A value between bounds, with a beta prior. A shared one keeps within every regime's."""
        if name in self.shared:
            low, high = jnp.max(low), jnp.min(high)

        def undo(values: Parameters) -> Array:
            share = (values[name] - low) / (high - low)
            return self._distinct(name, share.clip(1e-14, 1 - 1e-14))

        distribution = Beta(jnp.full(self._size(name), counts[0]), counts[1]).to_event()
        return low + (high - low) * site(f"{name}_share", distribution, undo)

    def _losses(self, values: Parameters) -> tuple[Array, Array]:
        shock = UnitShock() if self.axis == "asset" else shock_of(values)
        first, second = (jnp.atleast_1d(moment) for moment in shock.losses())
        return (first, second) if self.axis else (first[:1], second[:1])

    def _require_stationary(self, values: Parameters) -> None:
        alpha = values["alpha"]
        signed = {"alpha": alpha, "alpha + gamma": alpha + values.get("gamma", 0)}
        for name, value in (signed | {"beta": values["beta"]}).items():
            if self.kind != "egarch" and np.min(value) < 0:
                raise InputError(f"{name} must not be negative, but holds {np.min(value):g}")
        with eagerly():
            persistence = float(jnp.abs(self.recursion(values).persistence).max())
        if persistence >= 1:
            raise InputError(
                f"alpha, gamma and beta give a persistence of {persistence:g}; it must be under 1, "
                "as each volatility starts at its long-run level"
            )

    def _declared(self, name: str, support: constraints.Constraint, units: int = 0) -> Parameter:
        rule = f"{name} differs by regime, but is shared"
        switches = name not in self.shared
        return Parameter(name, self._axes, support, switches=switches, units=units, rule=rule)

    @property
    def _axes(self) -> tuple[str, ...]:
        return (self.axis,) if self.axis else ()

    def _size(self, name: str) -> int:
        return 1 if name in self.shared else self.count

    def _distinct(self, name: str, array: Array) -> Array:
        return jnp.atleast_1d(array)[: self._size(name)]

    def _shaped(self, array: Array) -> Array:
        return jnp.broadcast_to(array, (self.count,)) if self.axis else array[0]


@dataclass(frozen=True, eq=False)
class Margins(GarchCoefficients):
    """A recursion for each asset. Their shocks are symmetric."""

    kind: str
    assets: int = 1  # which comes with the prior

    @property
    def axis(self) -> str:
        return "asset"

    @property
    def count(self) -> int:
        return self.assets

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        return GarchCoefficients.draw(replace(self, assets=len(prior["unit"])), site, prior, values)


@dataclass(frozen=True, eq=False)
class Garch(GarchCoefficients, Volatility, ReadsExog):
    """The scale of one series: a GARCH recursion for each regime, all run on the same residuals.

    Args:
        regimes: how many there are; or None for one recursion that serves all.
        kind: "garch", "gjr", "tgarch" or "egarch", with `arch`'s names of coefficients.
        shared: those of "omega", "alpha", "gamma" and "beta" that are the same in every regime.
        presample: how many first returns only feed the recursions.
        regressors: the names of the columns of `exog` that move their own date's volatility. With x
            less its `volatility_exog_mean`, omega is multiplied by
            exp(`volatility_coefficients`'x). Under "egarch" the exponent is added to it instead.
        columns: their positions in `exog`, which by default are found by those names.
    """

    regimes: int | None
    kind: str = "gjr"
    _: KW_ONLY
    shared: Collection[str] = ()
    presample: int = 0
    regressors: Sequence[object] = ()
    columns: Sequence[int] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, KINDS)
        require_count("presample", self.presample, minimum=0)
        object.__setattr__(self, "shared", chosen("shared", self.shared, COEFFICIENTS))
        object.__setattr__(self, "regressors", as_names(self.regressors))
        if self.kind == "egarch" and "omega" in self.shared and "beta" not in self.shared:
            raise InputError("under 'egarch', sharing omega depends on the units; share beta too")

    @property
    def axis(self) -> str | None:
        return None if self.regimes is None else "regime"

    @property
    def count(self) -> int:
        return self.regimes or 1

    @property
    def parameters(self) -> Sequence[Parameter]:
        if not self.regressors:
            return super().parameters
        axes = ("volatility_regressor",)
        origin = Parameter(_ORIGIN, axes, counted=False, default=0.0)
        return [*super().parameters, Parameter(_SLOPES, axes), origin]

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"volatility_regressor": list(self.regressors)}

    def layout(self, neighbours: Neighbours) -> Columns:
        return super().layout(neighbours)._replace(in_volatility=tuple(self.columns))

    def realized_part(self) -> Part | None:
        return None if self.kind == "egarch" else Realized(self.kind)

    def volatility_slopes(self, values: Parameters) -> tuple[Array, Array] | None:
        return (values[_SLOPES], values[_ORIGIN]) if self.regressors else None

    def hyperparameters(self, sample: Sample) -> Prior:
        if not self.regressors:
            return super().hyperparameters(sample)
        # The exponential recursion adds the effects up over its whole memory.
        spread = np.array(0.1 if self.kind == "egarch" else 1.0)
        return super().hyperparameters(sample) | {"volatility_exog_sd": spread}

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        if not self.regressors:
            return {}
        values = self.own_values(sample)
        unit = prior["volatility_exog_sd"] / values.std(0)
        return {_ORIGIN: values.mean(0), "volatility_coefficient_sd": unit}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        coefficients = super().draw(site, prior, values)
        if not self.regressors:
            return coefficients
        sd = prior["volatility_coefficient_sd"]
        distribution = dist.Normal().expand(sd.shape).to_event()
        slopes = sd * site(f"scaled_{_SLOPES}", distribution, lambda own: own[_SLOPES] / sd)
        return coefficients | {_SLOPES: slopes, _ORIGIN: jnp.asarray(prior[_ORIGIN])}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        return {_SLOPES: jnp.zeros(len(self.regressors))} if self.regressors else {}

    def _unit(self, prior: Prior) -> Array:
        """Beside a regression, that of its least squares residuals."""
        return jnp.sqrt(prior["cov"][0]) if "cov" in prior else super()._unit(prior)

    def _omega(self, values: Parameters, prior: Prior) -> Array:
        """At this prior's mean of the regressors, which an earlier fit's may differ from."""
        omega = super()._omega(values, prior)
        if not self.regressors:
            return omega
        effect = values[_SLOPES] @ (prior[_ORIGIN] - values[_ORIGIN])
        return omega + self.recursion(values).intercept_change(effect)
