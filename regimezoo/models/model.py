"""What every model provides, and what it gets in return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array

from regimezoo import _html, chain, limits
from regimezoo._options import require_count
from regimezoo._runtime import double_precision, random_key, to_numpy
from regimezoo.data.sample import Sample, as_frame, as_sample, default_names, require_informative
from regimezoo.distributions.hidden_markov import HiddenMarkov
from regimezoo.distributions.observations import Observations, observe
from regimezoo.errors import InputError
from regimezoo.models.parts import prediction
from regimezoo.models.specification import Specification

Parameters = dict[str, Any]  # one value of the free parameters, named as in `Fit.estimates`
Prior = dict[str, Any]  # hyperparameters as arrays, resolved for one sample


class Problem(NamedTuple):
    """A model tied to one sample: what an engine works on."""

    model: "Model"
    sample: Sample
    prior: Prior
    data: Observations


@dataclass(frozen=True, eq=False, repr=False)
class Model(Specification, ABC):
    """A hidden Markov chain over returns, with a prior.

    Use `program` and `simulate`, and hand the model to `regimezoo.fit`. The other methods are what
    a subclass fills in for the engines. Those taking `parameters`, `prior` or `data` are pure JAX
    and run compiled, with the model as a static argument.
    """

    @property
    def engines(self) -> tuple[str, ...]:
        """The engines that suit this model; the first is its default."""
        return ("nuts", "svi", "smc")

    def program(self, returns: Any, *, units: str | None = None, exog: Any = None) -> Callable:
        """The NumPyro program for these returns, a function without required arguments.

        Its observed site is "returns"; call it with `observed=False` to simulate that site too.
        Under a NumPyro handler it runs at once, so `MCMC(NUTS(model.program)).run(key, returns)`
        equals `MCMC(NUTS(model.program(returns))).run(key)`.
        """
        if isinstance(returns, jax.core.Tracer):
            raise InputError("the prior needs concrete returns; call model.program outside of jit")
        model, _, prior, data = self.problem(as_sample(returns, units, exog))

        def program(observed: bool = True) -> None:
            parameters = model.draw_parameters(prior, data)
            sites = model.sites(parameters, prior)
            for name, value in model.describe(parameters).items():
                if name not in sites:
                    numpyro.deterministic(name, value)
            series = model.hidden_markov(parameters, data)
            numpyro.sample("returns", series, obs=data.values if observed else None)

        if numpyro.primitives._PYRO_STACK:
            program()
        return program

    @double_precision
    def simulate(
        self, values: Mapping[str, Any], length: int, seed: int = 0, *, exog: Any = None
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Returns (date x asset) and regimes (date,) at `values`, named as in `Fit.estimates`."""
        require_count("length", length, maximum=limits.MAX_DATES)
        model, regressors = self, None
        if exog is not None:
            frame = as_frame(exog, "exog", "x")
            if len(frame) != length:
                raise InputError(f"exog has {len(frame)} rows but length is {length}")
            model, regressors = self.bind(as_sample(frame.iloc[:, 0], exog=frame)), frame.to_numpy()
        parameters = model.parameters_from(values)
        assets = model.asset_names(parameters)
        data = observe(np.zeros((length, len(assets))), regressors)
        returns, states = to_numpy(_simulate(model, random_key(seed), parameters, data))
        return pd.DataFrame(returns, columns=assets), self.regime_of_state[states]

    def _repr_html_(self) -> str:
        equation = (type(self).__doc__ or "").strip().partition("\n")[0]
        regimes, engines = ", ".join(self.regime_names), ", ".join(self.engines)
        return _html.card(f"{self!r}\n{equation}\nRegimes: {regimes}\nEngines: {engines}")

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
    def law_count(self) -> int:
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

    def coordinates(self, sample: Sample) -> dict[str, Sequence[Any]]:
        """The labels along each axis; an axis left out is numbered."""
        regimes, assets = list(self.regime_names), sample.assets.tolist()
        return {
            "regime": regimes,
            "from": regimes,
            "to": regimes,
            "asset": assets,
            "other_asset": assets,
        }

    def asset_names(self, parameters: Parameters) -> list[Any]:
        """Column names for returns simulated from `parameters`."""
        return default_names(jax.eval_shape(self.describe, parameters)["mean"].shape[-1], "asset")

    # From a sample to a problem

    def problem(self, sample: Sample, pad_to: int | None = None) -> Problem:
        """Check that `sample` can be fitted and resolve the prior on it."""
        model = self.bind(sample)
        require_informative(sample, model.minimum_dates(sample))
        return Problem(
            model, sample, model.resolve_prior(sample), model.observations(sample, pad_to)
        )

    def bind(self, sample: Sample) -> "Model":
        """Refuse a sample of the wrong form; return the model specialised to its columns."""
        if sample.exog is not None:
            raise InputError(f"{type(self).__name__} takes no exog; use SwitchingVAR")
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
    def lookback(self) -> int:
        """How many earlier dates the density of a date depends on, given its regime."""
        return 0

    def observations(self, sample: Sample, pad_to: int | None = None) -> Observations:
        exog = None if sample.exog is None else sample.exog.to_numpy()
        return observe(sample.values, exog, pad_to)

    # The joint density

    @abstractmethod
    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        """The prior as `numpyro.sample` statements, normalised and on fixed supports."""

    @abstractmethod
    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        """The value of each sample site that makes `draw_parameters` return `parameters`."""

    @abstractmethod
    def emission(self, parameters: Parameters, data: Observations | None) -> Any:
        """The `Emission` law. A `RegimeMixture` that ignores `data` gets forecasts for free."""

    def initial(self, parameters: Parameters, data: Observations) -> Array:
        regimes = len(self.regime_names)
        return jnp.full(regimes, 1 / regimes)

    def transition(self, parameters: Parameters, data: Observations) -> Array:
        return parameters["transition"]

    def hidden_markov(self, parameters: Parameters, data: Observations) -> HiddenMarkov:
        return HiddenMarkov(
            self.initial(parameters, data),
            self.transition(parameters, data),
            self.emission(parameters, data),
            data=data,
        )

    def chain_arrays(self, parameters: Parameters, data: Observations) -> tuple[Array, ...]:
        """(initial, transition, log_emissions, mask) for the `regimezoo.chain` recursions."""
        return self.hidden_markov(parameters, data).chain_arrays(data.values)

    def log_likelihood(self, parameters: Parameters, data: Observations) -> Array:
        initial, transition, emissions, present = self.chain_arrays(parameters, data)
        # Empty dates have finite densities here, and a product vectorises where a mask does not.
        return chain.log_likelihood(initial, transition, emissions * present[:, None])

    # Naming values

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        """`parameters` together with `mean`, `volatility`, `cov` and `transition`."""
        mean, cov = self.emission(parameters, None).moments()
        volatility = jnp.sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1))
        core = {"mean": mean, "volatility": volatility, "cov": cov}
        return core | {"transition": parameters["transition"]} | parameters

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]:
        """The keys of `Parameters`: those values of `describe` that determine the rest."""

    def free(self, values: Mapping[str, Any]) -> Parameters:
        return {name: values[name] for name in self.parameter_names}

    @abstractmethod
    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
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
    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        """A random starting point inside the prior's support, on the scale of the data."""

    @property
    def mixes_slowly(self) -> bool:
        """Whether the default Gibbs sampler should add moves with the regimes summed out."""
        return False

    @property
    def pilot_runs(self) -> int:
        """How many starts each chain tries briefly, keeping the best, if poor modes abound."""
        return 1

    def monitored(self, draws: Mapping[str, Any]) -> dict[str, Any]:
        """The draws that convergence is judged on."""
        return self.free(draws)

    def sweep(
        self, key: Array, parameters: Parameters, prior: Prior, data: Observations
    ) -> Parameters:
        """One Gibbs sweep: the path of regimes given the parameters, then the reverse."""
        path_key, update_key = jax.random.split(key)
        regimes = chain.sample_path(path_key, *self.chain_arrays(parameters, data))
        return self.update(update_key, parameters, regimes, prior, data)

    def update(
        self, key: Array, parameters: Parameters, regimes: Array, prior: Prior, data: Observations
    ) -> Parameters:
        """A move that leaves p(parameters | regimes, data) invariant."""
        raise NotImplementedError(f"{type(self).__name__} has no Gibbs kernel")

    def maximise(
        self,
        parameters: Parameters,
        smoothed: Array,
        moves: Array,
        prior: Prior,
        data: Observations,
    ) -> Parameters:
        """EM's closed-form step, given smoothed probabilities and expected transition counts.

        A model that offers "em" without this step is maximised by the gradient method alone.
        """
        raise NotImplementedError(f"{type(self).__name__} has no closed-form EM step")

    @property
    def maximises_exactly(self) -> bool:
        """Whether repeating `maximise` reaches a maximum, with no need of a gradient method."""
        return False

    def draw_approximation(self, family: Mapping[str, Any], seed: int) -> dict[str, Any]:
        """(chain, draw, ...) draws of `describe` from this model's own variational family."""
        raise NotImplementedError(f"{type(self).__name__} has no variational family")

    # Forecasting

    def cautions(self, estimates: Mapping[str, Any]) -> tuple[str, ...]:
        """What to warn of when these estimates are reported or forecast from."""
        return ()

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: prediction.Request
    ) -> prediction.Prediction:
        """The predictive law given `draws` (draw, ...) and today's probabilities (draw, state)."""
        if request.exog is not None:
            raise InputError(f"{type(self).__name__} takes no exog")
        laws = to_numpy(self.regime_laws(draws))
        return prediction.predict(laws, draws["transition"], today, request)

    def regime_laws(self, draws: Parameters) -> Any:
        """The `RegimeMixture` of each draw, or None if returns depend on more than the regime."""
        return _emissions(self, draws)


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        found = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise InputError(f"model must be a model such as regimezoo.models.BullBear(), not {found}")


@partial(jax.jit, static_argnums=0)
def _simulate(
    model: Model, key: Array, parameters: Parameters, data: Observations
) -> tuple[Array, Array]:
    return model.hidden_markov(parameters, data).sample_with_regimes(key)


@partial(jax.jit, static_argnums=0)
def _emissions(model: Model, draws: Parameters) -> Any:
    return jax.vmap(lambda parameters: model.emission(parameters, None))(draws)
