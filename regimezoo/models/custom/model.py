"""`Custom`: a user's NumPyro program as a model."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro import handlers

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import eagerly, is_traced
from regimezoo._utils.types import AnyArray, Key, Parameters, Prior, Scalar, Table
from regimezoo._utils.words import counted
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.hidden_markov import HiddenMarkov
from regimezoo.distributions.numpyro_emission import NumPyroEmission
from regimezoo.distributions.observations import Observations
from regimezoo.errors import DataWarning, InputError
from regimezoo.models import target
from regimezoo.models.custom import forecasting, program
from regimezoo.models.custom.program import Inputs, Message, Program, Run
from regimezoo.models.forecasting import regime_only
from regimezoo.models.forecasting.request import Prediction, Request, coming_regressors
from regimezoo.models.model import Model, bound_to, named_arrays, refuse_realized
from regimezoo.models.parts.ordering import numbered_regimes
from regimezoo.models.parts.values import finite_array
from regimezoo.models.tables import as_matrix

_INVENTED_DATES, _TRIED_STARTS = 61, 64


class _Layout(NamedTuple):
    sites: dict[str, tuple[str, tuple[int, ...]]]  # each parameter's site and shape
    regimes: int
    free: int  # how many numbers the parameters leave free
    lags: int  # leading dates that the series leaves out
    normalised: bool
    plain: bool  # whether its distributions are normal or Student t, and the same on every date


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Model):
    """A Markov-switching model written as your own NumPyro program.

    The program observes one `HiddenMarkov`, whose `obs` is `returns` or `returns[lags:]`. Its log
    joint density must equal NumPyro's own for the same data, or it is refused. Regimes keep the
    program's order, so make the prior order them. A site named like a standard estimate appears
    with "_site" added.

    Args:
        function: the program, `function(returns)` or `function(returns, exog)`. `returns` has shape
            (date,) for one series and (date, asset) otherwise, with NaN where missing.
        assets: how many series it describes, where there are no returns to tell.
        inputs, exog_columns: set from the data by `regimezoo.fit`; leave alone.
    """

    function: Program
    # `bind` sets these. `inputs` is None where the returns enter as the observed values alone, so
    # that one compiled program serves any series.
    assets: int = field(default=1, kw_only=True)
    inputs: Inputs | None = field(default=None, kw_only=True, repr=False, metadata={"saved": False})
    exog_columns: tuple = field(default=(), kw_only=True, repr=False, metadata={"saved": False})

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("Custom takes a NumPyro program: a function of the returns")

    def bind(self, sample: Sample) -> Model:
        refuse_realized(self, sample)
        inputs = Inputs(sample.values, None if sample.exog is None else sample.exog.to_numpy())
        columns = () if sample.exog is None else tuple(sample.exog.columns)
        bound = replace(self, assets=len(sample.assets), inputs=None, exog_columns=columns)
        with eagerly():
            for name in program.checked_run(self.function, inputs).constants:
                message = f"site {name!r} is a numpyro.param, so is not fitted; give it a prior"
                warnings.warn(message, DataWarning, stacklevel=2)
            alike = inputs.exog is None and program.runs_alike(self.function, inputs, bound._seen)
        gaps = np.isnan(sample.values)
        if partial_dates := int((gaps.any(1) & ~gaps.all(1)).sum()):
            dates = counted(partial_dates, "date")
            message = f"HiddenMarkov skips the {dates} on which any asset is missing"
            warnings.warn(message, DataWarning, stacklevel=2)
        return bound if alike else replace(bound, inputs=inputs)

    @property
    def _seen(self) -> Inputs:
        return self.inputs or Inputs.invented(_INVENTED_DATES, self.assets)

    def _run(self, parameters: Parameters) -> Run:
        return program.run(self.function, self._seen, parameters)

    @cached_property
    def _layout(self) -> _Layout:
        with eagerly():
            traced = program.checked_run(self.function, self._seen)
            distribution, sites = traced.distribution, traced.latent
            free = sum(
                np.size(dist.biject_to(s["fn"].support).inv(s["value"])) for s in sites.values()
            )
            assert isinstance(distribution.emission, NumPyroEmission)
            lags = len(self._seen.returns) - distribution.event_shape[0]
            return _Layout(
                {name: (site["name"], np.shape(site["value"])) for name, site in sites.items()},
                distribution.initial.shape[-1],
                free,
                lags,
                traced.normalised,
                not (distribution.by_date or lags)
                and distribution.emission.elliptical() is not None,
            )

    @property
    def proper(self) -> bool:
        return self._layout.normalised

    @property
    def regime_names(self) -> tuple[str, ...]:
        return numbered_regimes(self._layout.regimes)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._layout.sites)

    @property
    def lookback(self) -> int | None:
        return 0 if self.inputs is None else None

    def parameter_count(self, sample: Sample) -> int:
        return self._layout.free

    def resolve_prior(self, sample: Sample) -> Prior:
        return {}

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        xp = np if isinstance(values, np.ndarray) else jnp
        scored = (xp.arange(len(values)) >= self._layout.lags) & ~xp.isnan(values).any(1)
        return xp.where(scored[:, None], values, np.nan), exog

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        def hidden(site: Message) -> bool:
            return site["type"] == "deterministic" or isinstance(site["fn"], HiddenMarkov)

        with handlers.trace() as trace, handlers.block(hide_fn=hidden):
            self.function(*self._seen.arguments)
        return {name: trace[site]["value"] for name, (site, _) in self._layout.sites.items()}

    def sites(self, parameters: Parameters, prior: Prior) -> Parameters:
        return {site: parameters[name] for name, (site, _) in self._layout.sites.items()}

    def initial(self, parameters: Parameters, data: Observations) -> Float[Array, " regime"]:
        return self._run(parameters).distribution.initial

    def transition(
        self, parameters: Parameters, data: Observations | None
    ) -> Float[Array, "*date regime regime"]:
        return program.chain_from_first_date(
            self._run(parameters).distribution, len(self._seen.returns)
        )

    def emission(
        self, parameters: Parameters, data: Observations | None
    ) -> RegimeMixture | NumPyroEmission:
        emission = self._run(parameters).distribution.emission
        assert isinstance(emission, NumPyroEmission)
        if self._layout.plain:
            return jax.tree.map(lambda array: array[0], emission.elliptical())
        return replace(emission, skipped=self._layout.lags)

    def describe(self, parameters: Parameters) -> Parameters:
        """What varies by date is averaged over the dates."""
        traced = self._run(parameters)
        moves = traced.distribution.transition.reshape(
            -1, *traced.distribution.transition.shape[-2:]
        ).mean(0)
        return super().describe(parameters | {"transition": moves}) | traced.deterministic

    def parameters_from(self, values: Mapping[str, object]) -> Parameters:
        with eagerly():
            other = Inputs.invented(_INVENTED_DATES + 1, self.assets)
            if self.inputs is None and not program.runs_alike(self.function, self._seen, other):
                raise InputError("the program reads the returns or their length; pass returns")
        named, sites = _by_parameter(values), self._layout.sites
        return {name: finite_array(named, name, shape) for name, (_, shape) in sites.items()}

    def traced_parameters(self, values: Mapping[str, object]) -> Parameters:
        return named_arrays(self, _by_parameter(values))

    def log_likelihood(
        self,
        values: Mapping[str, object],
        returns: Table | Observations,
        *,
        exog: Table | None = None,
        realized: Table | None = None,
    ) -> Scalar:
        """As `Model.log_likelihood`. A program that reads traced returns is run on them."""
        if isinstance(returns, Observations) or not is_traced(returns, exog):
            return super().log_likelihood(values, returns, exog=exog, realized=realized)
        model, sample = bound_to(self, returns, exog, realized)
        if model.lookback == 0:
            return super().log_likelihood(values, returns, exog=exog)
        exog = exog if is_traced(exog) else sample.exog
        inputs = Inputs(as_matrix(returns), None if exog is None else as_matrix(exog))
        traced = program.run(self.function, inputs, _by_parameter(values))
        return traced.distribution.log_prob(traced.series["value"])

    def start(self, key: Key, prior: Prior, data: Observations) -> Parameters:
        """The likeliest of 64 draws from the prior, or near the origin where it has none."""

        def guess(key: Key) -> tuple[Parameters, Scalar]:
            if self.proper:
                parameters = target.draw_from_prior(self, key, prior, data)
                log_prior = jnp.zeros(())
            else:
                vector = jax.random.normal(key, (self._layout.free,))
                parameters, log_prior = target.constrain(self, vector, prior, data)
            return parameters, log_prior + self.log_likelihood(parameters, data)

        draws, log_densities = jax.lax.map(guess, jax.random.split(key, _TRIED_STARTS))
        return jax.tree.map(lambda array: array[jnp.nanargmax(log_densities)], draws)

    def regime_distributions(self, draws: Parameters) -> RegimeMixture | None:
        return super().regime_distributions(draws) if self._layout.plain else None

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: Request
    ) -> Prediction:
        future = coming_regressors(sample, request)
        if (distributions := self.regime_distributions(draws)) is not None:
            moves = interpreted(_transition).each(self, draws)
            return regime_only.predict(distributions, moves, today, request)
        return forecasting.predict(self.function, self._seen, future, draws, today, request)


def _by_parameter(values: Mapping[str, object]) -> dict[str, object]:
    return {program.parameter_name(name): value for name, value in values.items()} | dict(values)


def _transition(model: Custom, parameters: Parameters) -> Float[Array, "regime regime"]:
    return model.transition(parameters, None)
