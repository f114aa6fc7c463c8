"""A model as a choice of parts. Its names, counts, validation, sites and density follow."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float, Int
from numpyro.distributions import Distribution, constraints

from regimezoo._utils.types import AnyArray, Key, Numbers, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import autoregression
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations, observe
from regimezoo.distributions.streaming import Distributions, Stream
from regimezoo.errors import InputError
from regimezoo.models.forecasting import predicting
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.models.model import Model, refuse_realized
from regimezoo.models.parts import ordering, starts
from regimezoo.models.parts import values as checks
from regimezoo.models.parts.assembly import Assembly, Kind, realized_parts, regressors_of
from regimezoo.models.parts.floors import FLOOR
from regimezoo.models.parts.forecast_inputs import simulator_of
from regimezoo.models.parts.means import Regression
from regimezoo.models.parts.parameters import Parameter, Reader, Site, Sizes, root_axis
from regimezoo.models.parts.part import Components, Part
from regimezoo.models.parts.transitions import Transitions
from regimezoo.models.protocols import sharing_held
from regimezoo.models.specification import Specification

_FEWEST_STATEFUL_DATES = 100
_RAREST_MOVE = 0.002  # of a start
_STREAMED_STATES = 16
_DENSITY_METHODS = ("emission", "initial", "transition", "hidden_markov", "chain_arrays")
_NO_DATES = observe(np.zeros((0, 1)))


@dataclass(frozen=True, eq=False, repr=False)
class Composed(Model):
    """A model made of parts: one each for the transitions, the mean, the scale and the shock.

    A subclass is a frozen dataclass of options with one method, `choose_parts`. Without a mean it
    has a mean of zero, and without a shock a normal one.

    Args:
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.
    """

    exog_columns: Sequence[object] = field(default=(), kw_only=True, repr=False)  # set by `bind`
    reads_realized: bool = field(default=False, kw_only=True, repr=False)  # likewise

    @abstractmethod
    def choose_parts(self) -> Sequence[Part]:
        """Say what the model is made of.

        Returns:
            The parts, in the order in which their parameters are drawn.
        """

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly(
            type(self).__name__, self.choose_parts(), self.exog_columns, self.reads_realized
        )

    @property
    def parts(self) -> Sequence[Part]:
        return self.assembly.parts

    def __getstate__(self) -> dict[str, object]:
        return self.arguments()  # what is cached may hold functions

    def part(self, kind: type[Kind]) -> Kind | None:
        return self.assembly.part(kind)

    @property
    def chain(self) -> Transitions:
        return self.assembly.chain

    @property
    def stateful(self) -> bool:
        return self.assembly.scale is not None

    @property
    def engines(self) -> tuple[str, ...]:
        general = super().engines
        return ("importance", "em", *general) if self.stateful else (*general, "em")

    def bind(self, sample: Sample) -> Model:
        columns = () if sample.exog is None else tuple(sample.exog.columns.tolist())
        bound, realized = self, sample.realized is not None
        if (columns, realized) != (tuple(self.exog_columns), self.reads_realized):
            bound = replace(self, exog_columns=columns, reads_realized=realized)
        if not takes_realized(self):
            refuse_realized(self, sample)
        parts, count = bound.choose_parts(), len(sample.assets)
        readers = regressors_of(parts)
        if not readers and not any(isinstance(part, Regression) for part in parts):
            super().bind(replace(sample, realized=None))  # refuses any exog
        for name, part in readers.items():
            if name not in columns:
                reader = type(part).__name__
                raise InputError(f"{reader} reads {name!r}, which is not a column of exog")
        if unread := [name for name in columns if name not in readers]:
            raise InputError(
                f"{type(self).__name__} takes no exog column {unread[0]!r}; name it in a part's "
                "regressors=[...]"
            )
        if count > 1 and (single := [part for part in bound.parts if part.one_series]):
            other = "SwitchingCorrelation" if bound.stateful else "errors='student'"
            raise InputError(
                f"{self!r} takes one series, not {count}, as its {type(single[0]).__name__} part "
                f"does; choose a column, or use {other} or fit_many"
            )
        return bound

    def minimum_dates(self, sample: Sample) -> int:
        if self.stateful:
            return _FEWEST_STATEFUL_DATES + self.lookback
        return super().minimum_dates(sample)

    # Names

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for part in self.parts for parameter in part.parameters}

    @property
    def regime_names(self) -> tuple[str, ...]:
        return ordering.numbered_regimes(self.chain.regimes)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.declared)

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        named = [*(p for part in self.parts for p in part.reported), *self.declared.values()]
        return super().dimensions | {parameter.name: parameter.axes for parameter in named}

    def coordinates(self, sample: Sample) -> dict[str, Sequence[object]]:
        labels = self._labels(sample.assets.tolist())
        axes = {axis for axes in self.dimensions.values() for axis in axes}
        return {axis: labels[root_axis(axis)] for axis in axes if root_axis(axis) in labels}

    def parameter_count(self, sample: Sample) -> int:
        sizes = self._sizes(sample.assets.tolist())
        return sum(parameter.count(sizes) for parameter in self.declared.values())

    def describe(self, parameters: Parameters) -> Parameters:
        derived = {n: v for part in self.parts for n, v in part.derive(parameters).items()}
        return super().describe(derived | parameters)

    def parameters_from(self, values: Mapping[str, object]) -> Parameters:
        return self._read(values, checked=True)

    def traced_parameters(self, values: Mapping[str, object]) -> Parameters:
        return self._read(values, checked=False)

    def _read(self, values: Mapping[str, object], *, checked: bool) -> Parameters:
        checks.require_known(values, self.dimensions)
        reader = Reader(values, self._sizes(None), checked)
        return {name: value for part in self.parts for name, value in part.read(reader).items()}

    def _labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        labels = {axis: names for part in self.parts for axis, names in part.labels(assets).items()}
        return labels | {"regime": list(self.regime_names)} | ({"asset": assets} if assets else {})

    def _sizes(self, assets: Sequence[object] | None) -> Sizes:
        return {axis: len(labels) for axis, labels in self._labels(assets).items()}

    # The prior

    @property
    def chosen_prior(self) -> dict[str, Numbers]:
        """The hyperparameters that the user set, in an option `prior`."""
        prior = getattr(self, "prior", None)
        chosen = prior.arguments() if isinstance(prior, Specification) else {}
        return {name: value for name, value in chosen.items() if value is not None}

    def resolve_prior(self, sample: Sample) -> Prior:
        prior: Prior = {}
        for part in self.parts:  # an earlier part's default stands
            prior = part.hyperparameters(sample) | prior
        supports = {n: s for part in self.parts for n, s in part.hyperparameter_supports.items()}
        for name, value in self.chosen_prior.items():
            if name in prior:
                prior[name] = checks.in_place_of(prior[name], name, value)
                checks.require_within(name, prior[name], supports.get(name, constraints.positive))
        for part in self.parts:
            prior |= part.constants(prior, sample)
        return prior | {"unit": np.nanstd(sample.values, 0)}

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        return self._through(
            lambda name, distribution, undo: jnp.asarray(numpyro.sample(name, distribution)), prior
        )

    def sites(self, parameters: Parameters, prior: Prior) -> Parameters:
        by_site: Parameters = {}

        def backward(
            name: str, distribution: Distribution, undo: Callable[[Parameters], Array]
        ) -> Array:
            by_site[name] = undo(parameters)
            return by_site[name]

        self._through(backward, prior)
        return by_site

    def _through(self, site: Site, prior: Prior) -> Parameters:
        values: Parameters = {}
        sizes = self._sizes(range(len(prior.get("unit", ()))))  # format 1 need not hold "unit"
        for part in self.parts:
            values |= {p.name: p.draw(site, prior, sizes) for p in part.parameters if p.prior}
            values |= part.draw(site, prior, values)
            if absent := [p.name for p in part.parameters if p.name not in values]:
                raise InputError(f"{type(part).__name__} gives {absent[0]!r} no prior")
        return values

    def split_dates(self, key: Key, data: Observations) -> Float[Array, "date regime"]:
        """A random first guess at each date's regime."""
        return starts.starting_weights(key, self.chain.regimes, data)

    def start(self, key: Key, prior: Prior, data: Observations) -> Parameters:
        """Each part's own, and the rest from the prior.

        A stateful scale has no EM step, so its starts vary in how long the regimes last.
        """
        key, own_key = jax.random.split(key) if self.stateful else (key, key)
        split = self.split_dates(key, data)
        values: Parameters = {}
        for number, part in enumerate(self.parts):
            values |= part.start(jax.random.fold_in(key, number), split, prior, data)
        if not values.keys() >= self.declared.keys():
            values = numpyro.handlers.seed(self.draw_parameters, key)(prior, data) | values
        if self.stateful and self.regression:
            values |= self.regression.at_least_squares(prior)
        if self.stateful and "transition" in values and self.chain.regimes > 1:
            values["transition"] = _random_durations(own_key, self.chain.regimes)
        return values

    # Labels

    @property
    def exchangeable(self) -> np.ndarray:
        alike = [part.exchangeable(self.chain.regimes) for part in self.parts]
        return np.flatnonzero(np.all(alike, axis=0))

    @property
    def regime_permutations(self) -> int:
        return math.factorial(len(self.exchangeable))

    @property
    def label_permutations(self) -> int:
        within = [part.permutations for part in self.parts if isinstance(part, Components)]
        return self.regime_permutations * math.prod(within)

    def ranking(self, parameters: Parameters) -> Float[Array, " regime"]:
        """What rises from each regime to the next: by default, less the volatility."""
        return ordering.ranking("volatility", *self.distribution(parameters).moments())

    def label_order(self, parameters: Parameters) -> Int[Array, " regime"]:
        free, order = self.exchangeable, jnp.arange(self.chain.regimes)
        if len(free) < 2:
            return order
        return order.at[free].set(order[free][jnp.argsort(self.ranking(parameters)[free])])

    def relabel(self, parameters: Parameters) -> Parameters:
        for part in self.parts:
            if isinstance(part, Components) and part.permutations > 1:
                parameters = parameters | part.in_order(parameters)
        if len(self.exchangeable) < 2:
            return parameters
        return ordering.permute_regimes(parameters, self.label_order(parameters), self.dimensions)

    # The density

    @property
    def regression(self) -> Regression | None:
        return self.assembly.regression

    @property
    def states(self) -> np.ndarray:
        """(state, 1 + earlier) regimes behind each state of the chain, newest first."""
        return self.assembly.states

    @property
    def regime_of_state(self) -> np.ndarray:
        return self.states[:, 0] if self.states.shape[1] > 1 else self.chain.regime_of_state

    @property
    def distribution_count(self) -> int:
        mixed = [part.components for part in self.parts if isinstance(part, Components)]
        return len(self.regime_of_state) * math.prod(mixed)

    @property
    def lookback(self) -> int:
        return self.regression.lags if self.regression else 0

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        return self.assembly.arrange(values, exog)

    def distribution(self, parameters: Parameters) -> RegimeMixture:
        """Where each regime's distribution would settle, without any skew."""
        return self.assembly.settled(parameters)

    def emission(self, parameters: Parameters, data: Observations | None) -> Any:
        if data is None or self.static:
            return self.distribution(parameters)
        return self.assembly.emission(parameters, data)

    def recursion_state(self, parameters: Parameters, data: Observations) -> Array:
        return self.emission(parameters, data).last_state(data)

    def collapsed(self, parameters: Parameters, data: Observations) -> Array:
        return self.emission(parameters, data).collapsed(data, 3 * FLOOR)

    def doubts(self, sample: Sample) -> tuple[str, ...]:
        return self.assembly.scale.doubts(sample) if self.assembly.scale else ()

    def initial(self, parameters: Parameters, data: Observations) -> Float[Array, " state"]:
        first = self.chain.initial(parameters, data)
        if self.states.shape[1] == 1:
            return first
        moves = jnp.asarray(self.chain.matrices(parameters, data.exog))
        return autoregression.walked(first, moves[0] if self.chain.varies else moves, self.states)

    def transition(
        self, parameters: Parameters, data: Observations
    ) -> Float[Array, "*date state state"]:
        moves = self.chain.matrices(parameters, data.exog)
        return autoregression.expand(moves[1:] if self.chain.varies else moves, self.states)

    def stream(self, data: Observations) -> Stream | None:
        if len(self.regime_of_state) > _STREAMED_STATES or data.recursion_state is not None:
            return None
        if self.chain.varies or not _built_in_density(self):
            return None
        if scale := self.assembly.scale:
            rows = scale.streamed_rows(data, self.assembly.neighbours)
        else:
            rows = data.values if self.static and data.values.shape[1] == 1 else None
        return None if rows is None else Stream(rows, data.present, data.length)

    def streamed_distributions(self, parameters: Parameters) -> Distributions:
        first, moves = self.initial(parameters, _NO_DATES), self.transition(parameters, _NO_DATES)
        if scale := self.assembly.scale:
            return Distributions(first, moves, scale.streamed(parameters, self.assembly.neighbours))
        return Distributions(first, moves, self.distribution(parameters))

    # Forecasts

    @property
    def static(self) -> bool:
        """Whether each regime has one normal or Student t mixture, and the moves never vary."""
        return not (
            self.chain.varies or self.assembly.mean or self.stateful or self.assembly.skewed
        )

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return tuple(caution for part in self.parts for caution in part.cautions(estimates))

    def regime_distributions(self, draws: Parameters) -> RegimeMixture | None:
        return super().regime_distributions(draws) if self.static else None

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: Request
    ) -> Prediction:
        if self.static:
            return super().predict(draws, today, sample, request)
        values = sharing_held(self, self.free(draws))
        simulator = simulator_of(self, values, draws.get("memory"), today, sample, request)
        return predicting.predict(simulator, request)


def takes_realized(model: Model | None) -> bool:
    return isinstance(model, Composed) and bool(realized_parts(model.parts))


def _random_durations(key: Key, regimes: int) -> Float[Array, "regime regime"]:
    """Transitions under which regimes last from one date to hundreds."""
    leaving, stay = _RAREST_MOVE ** jax.random.uniform(key, (regimes, 1)), jnp.eye(regimes)
    return (1 - leaving) * stay + leaving * (1 - stay) / (regimes - 1)


def _built_in_density(model: Composed) -> bool:
    """A user's own versions of these methods may read the data anywhere."""
    methods = [getattr(type(model), name) for name in _DENSITY_METHODS]
    methods += [type(model.chain).initial, type(model.chain).matrices]
    return all(method.__module__.startswith("regimezoo.") for method in methods)
