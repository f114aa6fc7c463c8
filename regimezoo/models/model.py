"""What every model provides, and what it gets in return."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jaxtyping import Array, Float

from regimezoo import limits
from regimezoo._backend import internals
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled, result_shapes
from regimezoo._backend.runtime import double_precision, eagerly, is_traced, random_key
from regimezoo._utils import html
from regimezoo._utils.options import require_count
from regimezoo._utils.types import AnyArray, ChainArrays, Key, Parameters, Prior, Scalar, Table
from regimezoo.chain._loops import either
from regimezoo.data.collinearity import warn_if_collinear
from regimezoo.data.frames import as_frame, default_names, has_row_labels
from regimezoo.data.sample import Sample, as_sample, require_informative
from regimezoo.distributions.emissions import Emission, RegimeMixture, WithMoments
from regimezoo.distributions.hidden_markov import HiddenMarkov
from regimezoo.distributions.observations import (
    Observations,
    observe,
    observe_traced,
    padded_length,
)
from regimezoo.errors import InputError
from regimezoo.models import batched_likelihood, released_names
from regimezoo.models.forecasting import regime_only
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.models.protocols import NamingColumns, ReadingTraced, is_cut, sharing_held
from regimezoo.models.specification import Specification
from regimezoo.models.tables import as_matrix, sample_of


class Problem(NamedTuple):
    """A model tied to one sample: what an engine works on."""

    model: Model
    sample: Sample
    prior: Prior
    data: Observations

    def program(self) -> Callable[..., None]:
        model, _, prior, data = self
        require_uncut(model, "NumPyro program")

        def program(observed: bool = True) -> None:
            parameters = model.draw_parameters(prior, data)
            sites = model.sites(parameters, prior)
            for name, value in model.describe(parameters).items():
                if name not in sites:
                    numpyro.deterministic(name, value)
            series = model.hidden_markov(parameters, data)
            seen = np.where(data.observed, data.values, np.nan)
            numpyro.sample("returns", series, obs=seen if observed else None)

        return program


@dataclass(frozen=True, eq=False, repr=False)
class Model(Specification, ABC):
    """A hidden Markov chain over returns, with a prior.

    Use `program`, `log_likelihood` and `simulate`, and hand the model to `regimezoo.fit`. The other
    methods are what every engine reads; `Composed` derives them from parts, and `protocols` has
    what single engines need. Those taking `parameters`, `prior` or `data` are pure JAX and run
    compiled, with the model as a static argument.
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        released_names.adopt(cls)

    if not TYPE_CHECKING:
        __getattr__ = released_names.renamed_attribute

    @property
    def engines(self) -> tuple[str, ...]:
        """The engines that suit this model; the first is its default."""
        return ("nuts", "svi", "smc")

    def program(
        self,
        returns: Table,
        *,
        units: str | None = None,
        periods_per_year: float | None = None,
        exog: Table | None = None,
        realized: Table | None = None,
    ) -> Callable[..., None]:
        """The NumPyro program for these returns, a function without required arguments.

        Its observed site is "returns"; call it with `observed=False` to simulate that site too.
        Under a NumPyro handler it runs at once, so `MCMC(NUTS(model.program)).run(key, returns)`
        equals `MCMC(NUTS(model.program(returns))).run(key)`.

        Args:
            returns: a DataFrame, Series or array, oldest first, with NaN where missing.
            units: "percent" or "decimal". Default: inferred from the volatility.
            periods_per_year: such as 252 or 12. Default: what the dates imply.
            exog: regressors on the same dates, for a model that takes them.
            realized: a measure of each date's volatility, as in `regimezoo.fit`.

        Returns:
            The program, for NumPyro's `MCMC`, `SVI` or `Predictive`.
        """
        if internals.is_tracer(returns):
            raise InputError("the prior needs concrete returns; call model.program outside of jit")
        # Whether they are log returns is of no account to a density.
        sample = as_sample(returns, units, exog, False, periods_per_year, realized)
        program = self.problem(sample).program()
        if internals.active_handlers():
            program()
        return program

    def log_likelihood(
        self,
        values: Mapping[str, object],
        returns: Table | Observations,
        *,
        exog: Table | None = None,
        realized: Table | None = None,
    ) -> Scalar:
        """The log likelihood by Hamilton's filter. It works under `jit`, `grad` and `vmap`.

        Traced, it computes in JAX's current precision. Otherwise it computes in float64.

        Args:
            values: named as in `Fit.estimates`. Those that follow from others are not read.
            returns: a frame, or a (date, asset) or (date,) array, with NaN where missing.
            exog: the regressors, likewise.
            realized: a measure of each date's volatility, as in `regimezoo.fit`. It is not traced.

        Returns:
            log p(returns | values), a scalar, with the regimes summed out.
        """
        if isinstance(returns, Observations):  # as the engines hold them
            return batched_likelihood.log_likelihood(self, dict(values), returns)
        if is_traced(values, returns, exog):
            return _likelihood_of(self, values, returns, exog, realized)
        with eagerly():
            total = np.float64(_likelihood_of(self, values, returns, exog, realized))
            if np.isnan(total):
                # This names a bad value.
                bound_to(self, returns, exog, realized)[0].parameters_from(values)
                raise InputError("the likelihood is not defined at these values")
        return total  # type: ignore[return-value]

    @double_precision
    def simulate(
        self, values: Mapping[str, object], length: int, seed: int = 0, *, exog: Table | None = None
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Simulate a series from the model.

        Args:
            values: the parameters, named as in `Fit.estimates`.
            length: how many periods.
            seed: of the random numbers. The same seed gives the same result.
            exog: the regressors of those periods, for a model that has any.

        Returns:
            The returns, by date and asset, and each date's regime as a position in `regime_names`.
        """
        require_count("length", length, maximum=limits.MAX_DATES)
        model, regressors = self, None
        if exog is not None:
            frame = as_frame(exog, "exog", "x")
            if len(frame) != length:
                raise InputError(f"exog has {len(frame)} rows but length is {length}")
            unread = np.ones(length) if getattr(self, "reads_realized", False) else None
            model = self.bind(as_sample(frame.iloc[:, 0], "other", frame, realized=unread))
            regressors = frame.to_numpy()
        elif needed := [
            name for name in ("transition_exog", "volatility_exog") if getattr(self, name, ())
        ]:
            raise InputError(f"{needed[0]} needs exog to simulate from")
        if model.lookback is None:
            raise InputError(f"{self!r} reads the returns, so it cannot simulate from nothing")
        parameters = model.parameters_from(values)
        assets = asset_names(model, parameters)
        regressors = np.zeros((length, 0)) if regressors is None else regressors
        unseen = np.full((length, len(assets)), np.nan)
        data = observe(np.zeros(unseen.shape), np.asarray(model.arrange(unseen, regressors)[1]))
        returns, states = compiled(_simulate)(model, random_key(seed), parameters, data)
        return pd.DataFrame(returns, columns=assets), self.regime_of_state[states]

    def _repr_html_(self) -> str:
        equation = (type(self).__doc__ or "").strip().partition("\n")[0]
        regimes, engines = ", ".join(self.regime_names), ", ".join(self.engines)
        return html.card(f"{self!r}\n{equation}\nRegimes: {regimes}\nEngines: {engines}")

    # Labels

    @property
    @abstractmethod
    def regime_names(self) -> tuple[str, ...]:
        """The regimes, in the order that every draw keeps."""

    @property
    def markets(self) -> dict[str, tuple[int, ...]]:
        """Named groups of regimes, by position."""
        return {name: (position,) for position, name in enumerate(self.regime_names)}

    @property
    def regime_of_state(self) -> np.ndarray:
        """The regime behind each state of the chain, where the chain is an expanded one."""
        return np.arange(len(self.regime_names))

    @property
    def distribution_count(self) -> int:
        """How many densities each date is scored under, as a measure of work."""
        return len(self.regime_of_state)

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """The axes of each value in `describe`."""
        return {
            "mean": ("regime", "asset"),
            "volatility": ("regime", "asset"),
            "cov": ("regime", "asset", "other_asset"),
            "transition": ("from", "to"),
        }

    def coordinates(self, sample: Sample) -> dict[str, Sequence[object]]:
        """The labels along each axis; an axis left out is numbered."""
        regimes, assets = list(self.regime_names), sample.assets.tolist()
        return {
            "regime": regimes,
            "from": regimes,
            "to": regimes,
            "asset": assets,
            "other_asset": assets,
        }

    # From a sample to a problem

    def problem(self, sample: Sample, pad_to: int | None = None) -> Problem:
        """Check that `sample` can be fitted and resolve the prior on it."""
        model = self.bind(sample)
        require_informative(sample, model.minimum_dates(sample))
        prior = model.resolve_prior(sample)
        warn_if_collinear(sample.frame)
        return Problem(model, sample, prior, model.observations(sample, pad_to))

    def bind(self, sample: Sample) -> Model:
        """Refuse a sample of the wrong form; return the model specialised to its columns."""
        if sample.exog is not None:
            raise InputError(
                f"{type(self).__name__} takes no exog; use SwitchingVAR or SwitchingGARCH"
            )
        refuse_realized(self, sample)
        return self

    def minimum_dates(self, sample: Sample) -> int:
        return 10 * len(self.regime_names)

    @abstractmethod
    def resolve_prior(self, sample: Sample) -> Prior:
        """Every hyperparameter as a NumPy array, computed from `sample` alone."""

    @property
    def proper(self) -> bool:
        """Whether the prior is one fixed, normalised density, so that an evidence exists."""
        return True

    @property
    def stateful(self) -> bool:
        """Whether recursions carry the whole past into each date; see `protocols.Stateful`."""
        return hasattr(self, "recursion_state")

    @property
    def lookback(self) -> int | None:
        """How many earlier dates the density of a date depends on, given its regime.

        None means the whole sample, so that the model must be bound again to any other.
        """
        return 0

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The (date, asset) returns to score, NaN elsewhere, and what their density reads."""
        return values, exog

    def observations(self, sample: Sample, pad_to: int | None = None) -> Observations:
        exog = sample.values[:, :0] if sample.exog is None else sample.exog.to_numpy()
        values, exog = map(np.asarray, self.arrange(sample.values, exog))
        realized = None if sample.realized is None else sample.realized.to_numpy()
        return observe(values, exog, None if self.lookback is None else pad_to, realized)

    # The joint density

    @abstractmethod
    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        """The prior as `numpyro.sample` statements, normalised and on fixed supports."""

    @abstractmethod
    def sites(self, parameters: Parameters, prior: Prior) -> Parameters:
        """The value of each sample site that makes `draw_parameters` return `parameters`."""

    @abstractmethod
    def emission(self, parameters: Parameters, data: Observations | None) -> Emission:
        """The returns given the regime. A `RegimeMixture` that ignores `data` forecasts too."""

    def initial(self, parameters: Parameters, data: Observations) -> Float[Array, " state"]:
        regimes = len(self.regime_names)
        return jnp.full(regimes, 1 / regimes)

    def transition(
        self, parameters: Parameters, data: Observations
    ) -> Float[Array, "*date state state"]:
        return parameters["transition"]

    def hidden_markov(self, parameters: Parameters, data: Observations) -> HiddenMarkov:
        return HiddenMarkov(
            self.initial(parameters, data),
            self.transition(parameters, data),
            self.emission(parameters, data),
            data=data,
        )

    def chain_arrays(self, parameters: Parameters, data: Observations) -> ChainArrays:
        """(initial, transition, log_emissions, mask) for the `regimezoo.chain` recursions."""
        return self.hidden_markov(parameters, data).chain_arrays(data.values)

    # Naming values

    def describe(self, parameters: Parameters) -> Parameters:
        """`parameters` together with `mean`, `volatility`, `cov` and `transition`."""
        distribution = self.emission(parameters, None)
        assert isinstance(distribution, WithMoments)
        mean, cov = distribution.moments()
        volatility = jnp.sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1))
        core = {"mean": mean, "volatility": volatility, "cov": cov}
        return core | {"transition": parameters["transition"]} | parameters

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]:
        """The keys of `Parameters`: those values of `describe` that determine the rest."""

    def free(self, values: Mapping[str, object]) -> Parameters:
        return {name: values[name] for name in self.parameter_names}

    @abstractmethod
    def parameters_from(self, values: Mapping[str, object]) -> Parameters:
        """Validate a user's values, named as in `describe`, into NumPy `Parameters`."""

    @abstractmethod
    def parameter_count(self, sample: Sample) -> int:
        """The number of free parameters, for information criteria."""

    def relabel(self, parameters: Parameters) -> Parameters:
        """Put labels that the prior treats alike in their documented order."""
        return parameters

    @property
    def label_permutations(self) -> int:
        """How many equally probable labellings `relabel` folds into one."""
        return 1

    # Sampling

    @abstractmethod
    def start(self, key: Key, prior: Prior, data: Observations) -> Parameters:
        """A random starting point inside the prior's support, on the scale of the data."""

    # Forecasting

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: Request
    ) -> Prediction:
        """The forecast given `draws` (draw, ...) and today's probabilities (draw, state)."""
        if request.exog is not None:
            raise InputError(f"{type(self).__name__} takes no exog")
        distributions = self.regime_distributions(draws)
        assert distributions is not None
        return regime_only.predict(distributions, draws["transition"], today, request)

    def regime_distributions(self, draws: Parameters) -> RegimeMixture | None:
        """The `RegimeMixture` of each draw, or None if returns depend on more than the regime."""
        return interpreted(_emission).each(self, draws)


def working_bytes(model: Model, dates: int, assets: int) -> int:
    """What one batch member needs: some copies of the data and of each regime's covariance."""
    moves = 2 if model.stateful else model.distribution_count  # which rarely vary by date
    return 8 * model.distribution_count * (4 * dates * (assets + moves) + 24 * assets**2)


def described(model: Model, parameters: Parameters) -> Parameters:
    return interpreted(describe)(model, parameters)


def described_in_order(model: Model, points: Parameters) -> Parameters:
    """Of (point, ...) parameters, each relabelled."""
    return interpreted(_describe_in_order).each(model, sharing_held(model, model.free(points)))


def _describe_in_order(model: Model, parameters: Parameters) -> Parameters:
    return model.describe(model.relabel(parameters))


def describe(model: Model, parameters: Parameters) -> Parameters:
    return model.describe(parameters)


def scored(model: Model, parameters: Parameters, data: Observations) -> Scalar:
    return model.log_likelihood(parameters, data)


def refuse_realized(model: Model, sample: Sample) -> None:
    if sample.realized is not None:
        raise InputError(
            f"{model!r} takes no realized measure; SwitchingGARCH, Multifractal and "
            "SwitchingCorrelation do, with volatility 'garch', 'gjr' or 'tgarch'"
        )


def require_uncut(model: Model, what: str) -> None:
    if is_cut(model):
        raise InputError(
            f"{model!r} has a cut posterior, which follows from no joint density, and so has no "
            f"{what}; compare its forecasts by regimezoo.race"
        )


def asset_names(model: Model, parameters: Parameters) -> list[object]:
    """For values that come without returns."""
    return _column_names(model, result_shapes(describe, model, parameters)["mean"].shape[-1])


def bound_to(
    model: Model, returns: Table, exog: Table | None, realized: Table | None = None
) -> tuple[Model, Sample]:
    sample = sample_of(returns, exog, partial(_column_names, model), partial(_exog_names, model))
    if is_traced(realized):
        raise InputError("realized cannot be traced; close over it, as a NumPy or pandas table")
    if realized is not None and not has_row_labels(returns):
        realized = np.asarray(realized)
    sample = sample.with_realized(realized)
    return model.bind(sample), sample


def named_arrays(model: Model, values: Mapping[str, object]) -> Parameters:
    """`parameters_from` without the checks, which cannot look at traced values."""
    if absent := [name for name in model.parameter_names if name not in values]:
        raise InputError(f"a value for {absent[0]!r} is needed")
    return {name: jnp.asarray(values[name], float) for name in model.parameter_names}


def _column_names(model: Model, count: int) -> list[object]:
    if isinstance(model, NamingColumns):
        return model.column_names(count)
    return list(default_names(count, "asset"))


def _exog_names(model: Model, count: int) -> list[object]:
    bound = list(getattr(model, "exog_columns", ()))
    return bound if len(bound) == count else list(default_names(count, "x"))


def _likelihood_of(
    model: Model,
    values: Mapping[str, object],
    returns: Table,
    exog: Table | None,
    realized: Table | None,
) -> Scalar:
    model, sample = bound_to(model, returns, exog, realized)
    parameters = (
        model.traced_parameters(values)
        if isinstance(model, ReadingTraced)
        else named_arrays(model, values)
    )
    if (assets := len(asset_names(model, parameters))) != len(sample.assets):
        raise InputError(
            f"the values describe {assets} assets, but the returns have {len(sample.assets)} "
            "columns; use jax.vmap for several series"
        )
    if not is_traced(returns, exog):
        return _scored_given(model, parameters, sample)
    if type(model).observations is not Model.observations:
        raise InputError(f"{type(model).__name__} prepares its returns in NumPy, so not traced")
    series = as_matrix(returns)
    exog = exog if is_traced(exog) else sample.exog
    regressors = series[:, :0] if exog is None else as_matrix(exog)
    measures = None if sample.realized is None else sample.realized.fillna(0).to_numpy()
    return _scored_traced(model, parameters, series, regressors, measures)


def _scored_given(model: Model, parameters: Parameters, sample: Sample) -> Scalar:
    """Of returns that are not traced."""
    if is_traced(parameters):
        return compiled(scored)(model, parameters, model.observations(sample))
    data = model.observations(sample, padded_length(len(sample.dates)))
    return compiled(scored)(model, parameters, data)


@partial(jax.jit, static_argnums=0)
def _scored_traced(
    model: Model, parameters: Parameters, values: Array, exog: Array, realized: Array | None
) -> Scalar:
    data = observe_traced(*map(jnp.asarray, model.arrange(values, exog)))
    data = data._replace(realized=realized)
    whole = partial(model.log_likelihood, parameters, data._replace(gaps=None))
    if values.shape[1] == 1:
        return whole()
    no_gaps = (data.observed == data.present[:, None]).all()
    return either(no_gaps, whole, partial(model.log_likelihood, parameters, data))


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        described_as = (
            f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        )
        raise InputError(
            f"model must be a model such as regimezoo.models.BullBear(), not {described_as}"
        )


def _simulate(
    model: Model, key: Key, parameters: Parameters, data: Observations
) -> tuple[Array, Array]:
    return model.hidden_markov(parameters, data).sample_with_regimes(key)


def _emission(model: Model, parameters: Parameters) -> RegimeMixture:
    return cast(RegimeMixture, model.emission(parameters, None))
