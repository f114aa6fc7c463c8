"""The scale: a volatility that follows a GARCH recursion, or stays as it is."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import constraints

from regimezoo._runtime import eagerly
from regimezoo._types import Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.garch import Recursion
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.errors import InputError
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.unit_shocks import shock_of
from regimezoo.models.protocols import FarCaution

_LEAST_LEVEL = 0.01  # of the sample's volatility, or a regime could collapse onto stale prices
_EDGE, _EDGE_HORIZON = 1 - 1e-4, 100


@dataclass(frozen=True, eq=False)
class Garch(Part):
    """Recursions of one `kind`: one for each entry along `axis`, or a single one.

    Alpha, gamma and beta are each a share of the room that those before leave, so every value of
    the sites is stationary. It follows the shocks among the parts, as that room depends on them.
    """

    kind: str
    axis: str | None = None  # "regime", or "asset" for margins, whose shocks are symmetric
    count: int = 1  # of regimes; that of assets comes with the prior
    _: KW_ONLY
    shared: Collection[str] = ()

    symmetric = True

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

    def recursion(self, values: Parameters) -> Recursion:
        omega, alpha, beta = (jnp.atleast_1d(values[n]) for n in ("omega", "alpha", "beta"))
        gamma = jnp.atleast_1d(values.get("gamma", 0 * alpha))
        return Recursion(self.kind, omega, alpha, gamma, beta, *self._losses(values))

    def derive(self, values: Parameters) -> Parameters:
        return {
            "persistence": self.recursion(values).persistence.reshape(jnp.shape(values["beta"]))
        }

    def read(self, reader: Reader) -> Parameters:
        found = super().read(reader)
        if reader.checked:
            shape = [Parameter(n, ("regime",)) for n in UnitShock._fields if n in reader]
            self._require_stationary(found | {p.name: reader(p) for p in shape})
        return found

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
        if self.axis == "asset" and self.count != len(prior["unit"]):
            return replace(self, count=len(prior["unit"])).draw(site, prior, values)
        exponential = self.kind == "egarch"
        found = (self._exponential if exponential else self._linear)(site, prior, values)
        found = {name: self._shaped(array) for name, array in found.items()}
        recursion = self.recursion(values | found | {"omega": found["beta"]})
        room, unit = 1 - recursion.persistence, jnp.asarray(prior["unit"])
        room = room.mean() if "omega" in self.shared else room

        def level_of(own: Parameters) -> Array:
            volatility = recursion.volatility(jnp.atleast_1d(own["omega"]) / room) / unit
            return self._distinct("omega", jnp.maximum(volatility - _LEAST_LEVEL, 1e-12))

        law = dist.LogNormal(jnp.zeros(self._size("omega")), prior["level_sd"]).to_event()
        volatility = unit * (_LEAST_LEVEL + site("scaled_level", law, level_of))
        state = {"tgarch": volatility, "egarch": 2 * jnp.log(volatility)}
        return found | {"omega": self._shaped(room * state.get(self.kind, volatility**2))}

    def _linear(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        loss, below = self._losses(values)
        power = 2 if self.kind == "tgarch" else 1  # its variance must be stationary too
        found = {"alpha": self._share(site, "alpha", prior["gain_response"], 0.0, 1.0)}
        up = down = found["alpha"]
        if self.kind != "garch":
            most = ((1 - up**power * (1 - below)) / below) ** (1 / power)
            found["gamma"] = self._share(site, "gamma", prior["loss_response"], -up, most - up)
            down = up + found["gamma"]
        room = 1 - up**power * (1 - below) - down**power * below
        if self.kind == "tgarch":
            room = jnp.sqrt((loss * (up + down)) ** 2 + room) - loss * (up + down)
        return found | {"beta": self._share(site, "beta", prior["memory"], 0.0, room)}

    def _exponential(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        def normal(name: str, mean: float) -> Array:
            law = dist.Normal(jnp.full(self._size(name), mean), 0.1).to_event()
            return site(f"{name}_site", law, lambda own: self._distinct(name, own[name]))

        beta = self._share(site, "beta", prior["memory"], 0.0, 1.0)
        return {"alpha": normal("alpha", 0.15), "gamma": normal("gamma", 0.0), "beta": beta}

    def _share(
        self, site: Site, name: str, counts: Array, low: Array | float, high: Array | float
    ) -> Array:
        """A value between bounds, with a beta law. A shared one keeps within every regime's."""
        if name in self.shared:
            low, high = jnp.max(low), jnp.min(high)

        def undo(values: Parameters) -> Array:
            share = (values[name] - low) / (high - low)
            return self._distinct(name, share.clip(1e-14, 1 - 1e-14))

        law = Beta(jnp.full(self._size(name), counts[0]), counts[1]).to_event()
        return low + (high - low) * site(f"{name}_share", law, undo)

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


class SteadyVolatility(Part):
    """One volatility for all dates, as a recursion that never moves."""

    parameters = (Parameter("scale", (), constraints.positive, units=1, prior=dist.LogNormal()),)
    symmetric = True

    def recursion(self, values: Parameters) -> Recursion:
        scale = jnp.atleast_1d(values["scale"])
        return Recursion("tgarch", scale, *[jnp.zeros(1)] * 5)
