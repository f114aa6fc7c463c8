"""A model as a choice of parts. Its names, counts, validation, sites and density follow."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float, Int, PyTree
from numpyro.distributions import Distribution, constraints

from regimezoo._backend.interpreter import interpreted
from regimezoo._types import AnyArray, Key, Numbers, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import autoregression
from regimezoo.distributions.autoregression import Autoregression
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations, observe
from regimezoo.distributions.streaming import Laws, Stream, Streamed
from regimezoo.errors import InputError
from regimezoo.models.model import Model
from regimezoo.models.parts import assembly, lagged_prediction, ordering, starts
from regimezoo.models.parts import values as checks
from regimezoo.models.parts.means import Regression
from regimezoo.models.parts.parameters import Parameter, Reader, Site, Sizes, root_axis
from regimezoo.models.parts.part import Components, Part
from regimezoo.models.parts.prediction import Prediction, Request
from regimezoo.models.parts.transitions import Transitions
from regimezoo.models.specification import Specification

Kind = TypeVar("Kind")
_RANKS = {"weights": 0, "means": 1, "scales": 2, "degrees_of_freedom": 0}  # within one cell
_STREAMED_STATES = 16
_NO_DATES = observe(np.zeros((0, 1)))


@dataclass(frozen=True, eq=False, repr=False)
class Composed(Model):
    """A model made of `parts`: one for the transitions, and others that fill each regime's law.

    A subclass is a frozen dataclass of options with one method, `choose_parts`.
    """

    @abstractmethod
    def choose_parts(self) -> Sequence[Part]:
        """In the order in which their parameters are drawn."""

    @cached_property
    def parts(self) -> Sequence[Part]:
        parts = tuple(self.choose_parts())
        assembly.require_compatible(parts)
        return parts

    def __getstate__(self) -> dict[str, object]:
        return self.arguments()  # what is cached may hold functions

    def part(self, kind: type[Kind]) -> Kind | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    @cached_property
    def chain(self) -> Transitions:
        if (transitions := self.part(Transitions)) is None:
            raise InputError(f"{type(self).__name__} needs a part for its transitions")
        return transitions

    @property
    def engines(self) -> tuple[str, ...]:
        return (*super().engines, "em")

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

    def _traced_parameters(self, values: Mapping[str, object]) -> Parameters:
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
        return self._through(lambda name, law, undo: jnp.asarray(numpyro.sample(name, law)), prior)

    def sites(self, parameters: Parameters, prior: Prior) -> Parameters:
        found: Parameters = {}

        def backward(name: str, law: Distribution, undo: Callable[[Parameters], Array]) -> Array:
            found[name] = undo(parameters)
            return found[name]

        self._through(backward, prior)
        return found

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
        split = self.split_dates(key, data)
        values: Parameters = {}
        for number, part in enumerate(self.parts):
            values |= part.start(jax.random.fold_in(key, number), split, prior, data)
        if values.keys() >= self.declared.keys():
            return values
        return numpyro.handlers.seed(self.draw_parameters, key)(prior, data) | values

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
        return ordering.ranking("volatility", *self.law(parameters).moments())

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

    @cached_property
    def regression(self) -> Regression | None:
        return self.part(Regression)

    @cached_property
    def states(self) -> np.ndarray:
        """(state, 1 + memory) regimes behind each state of the chain, newest first."""
        memory = self.regression.memory if self.regression else 0
        return autoregression.histories(self.chain.regimes, memory)

    @property
    def regime_of_state(self) -> np.ndarray:
        return self.states[:, 0]

    @property
    def law_count(self) -> int:
        mixed = [part.components for part in self.parts if isinstance(part, Components)]
        return len(self.states) * math.prod(mixed)

    @property
    def lookback(self) -> int:
        return self.regression.lags if self.regression else 0

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        return self.regression.arrange(values, exog) if self.regression else (values, exog)

    def law(self, parameters: Parameters, without: Part | None = None) -> RegimeMixture:
        """Each regime's law as the parts fill it: a normal one of mean zero, unless they say."""
        found = assembly.filled([part for part in self.parts if part is not without], parameters)
        if "scales" not in found:
            raise InputError(f"no part of {type(self).__name__} fills the scales")
        assets = found["scales"].shape[-1]
        found = {"weights": jnp.ones((1, 1)), "means": jnp.zeros((1, 1, assets))} | found
        cells = (self.chain.regimes, found["weights"].shape[1])
        shapes = {name: (*cells, *[assets] * rank) for name, rank in _RANKS.items()}
        return RegimeMixture(**{n: jnp.broadcast_to(a, shapes[n]) for n, a in found.items()})

    def emission(
        self, parameters: Parameters, data: Observations | None
    ) -> RegimeMixture | Autoregression:
        if data is None or self.regression is None or not self.regression.varies:
            return self.law(parameters)
        return self.regression.around(parameters, self.law(parameters, self.regression), data)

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
        # A user's class or parts may read the data anywhere.
        built_in = type(self).__module__.startswith("regimezoo.")
        if not built_in or len(self.regime_of_state) > _STREAMED_STATES or data.memory is not None:
            return None
        rows = self._streamed_rows(data)
        return None if rows is None else Stream(rows, data.present, data.length)

    def streamed_laws(self, parameters: Parameters) -> Laws:
        first, moves = self.initial(parameters, _NO_DATES), self.transition(parameters, _NO_DATES)
        return Laws(first, moves, self._streamed_emission(parameters))

    def _streamed_rows(self, data: Observations) -> PyTree | None:
        return data.values if self.static and data.values.shape[1] == 1 else None

    def _streamed_emission(self, parameters: Parameters) -> Streamed:
        return self.law(parameters)

    # Forecasts

    @property
    def static(self) -> bool:
        """Whether returns depend on the past through the regime alone."""
        return not (self.chain.varies or (self.regression and self.regression.varies))

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return tuple(caution for part in self.parts for caution in part.cautions(estimates))

    def regime_laws(self, draws: Parameters) -> RegimeMixture | None:
        return super().regime_laws(draws) if self.static else None

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: Request
    ) -> Prediction:
        if self.static:
            return super().predict(draws, today, sample, request)
        assert self.regression is not None
        shocks = interpreted(_shocks).each(self, draws)
        parts = self.regression, self.chain
        return lagged_prediction.predict(*parts, shocks, draws, today, sample, request)


def _shocks(model: Composed, parameters: Parameters) -> RegimeMixture:
    return model.law(parameters, model.regression)
