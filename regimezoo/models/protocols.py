"""What an engine or a check needs of a model beyond its density.

Methods that take `parameters`, `prior` or `data` are pure JAX.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from regimezoo import chain
from regimezoo._utils.types import ChainArrays, Key, Parameters, Prior, Scalar
from regimezoo._utils.words import listed
from regimezoo.data.sample import Sample
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Distributions, Stream

State = TypeVar("State")


@runtime_checkable
class Sweeping(Protocol):
    """For Gibbs sampling."""

    def sweep(
        self, key: Key, parameters: Parameters, prior: Prior, data: Observations
    ) -> Parameters:
        """A move that leaves p(parameters | data) invariant."""


@runtime_checkable
class Updating(Protocol):
    """For Gibbs sampling, where the engine is left to draw the path of regimes."""

    def chain_arrays(self, parameters: Parameters, data: Observations) -> ChainArrays: ...

    def update(
        self,
        key: Key,
        parameters: Parameters,
        regimes: Int[Array, " date"],
        prior: Prior,
        data: Observations,
    ) -> Parameters:
        """A move that leaves p(parameters | regimes, data) invariant."""


@runtime_checkable
class HasMStep(Protocol):
    """For EM. Without it, maximum likelihood is by the gradient method alone."""

    def m_step(
        self,
        parameters: Parameters,
        smoothed: Float[Array, "date state"],
        moves: Float[Array, "*date state state"],
        prior: Prior,
        data: Observations,
    ) -> Parameters:
        """The closed-form step, given smoothed probabilities and expected transition counts."""


@runtime_checkable
class Variational(Protocol[State]):
    """For coordinate-ascent VI, over a state that is the model's own pytree."""

    def variational_start(
        self, key: Key, number: Int[Array, ""], prior: Prior, data: Observations
    ) -> State: ...

    def variational_restart(
        self, parameters: Parameters, prior: Prior, data: Observations
    ) -> State: ...

    def variational_step(
        self, state: State, prior: Prior, data: Observations
    ) -> tuple[State, Scalar, ChainArrays]:
        """The next state, the bound at this one, and the chain's arrays under its factors."""

    def variational_leap(self, state: State) -> State:
        """A longer step, which the engine keeps only if the bound rises."""

    def variational_result(
        self, state: State, prior: Prior
    ) -> tuple[dict[str, Array], Parameters, Int[Array, " regime"]]:
        """The family's arrays and its means, with the regimes in order, and that order."""

    def approximation_draw_count(self, family: Mapping[str, np.ndarray]) -> int: ...

    def draw_approximation(self, family: Mapping[str, np.ndarray], seed: int) -> Parameters:
        """(chain, draw, ...) draws of `describe` from the family."""


@runtime_checkable
class Ordinates(Protocol):
    """For Chib's evidence."""

    @property
    def ordinate_blocks(self) -> int: ...

    def ordinate_sweep(
        self,
        key: Key,
        block: Int[Array, ""],
        parameters: Parameters,
        point: Parameters,
        prior: Prior,
        data: Observations,
    ) -> tuple[Parameters, Float[Array, "2"]]:
        """A sweep with the blocks before `block` at `point`; its log numerator and denominator."""


class Stateful(Protocol):
    """For updates and forecasts of a model that is `stateful`."""

    def recursion_state(self, parameters: Parameters, data: Observations) -> Float[Array, " entry"]:
        """After the last date. Later dates go on from it, as `data.recursion_state`."""

    def doubts(self, sample: Sample) -> tuple[str, ...]:
        """What in these returns would mislead the recursions, such as a stale price."""

    def collapsed(self, parameters: Parameters, data: Observations) -> Array:
        """Whether a regime sits on a few dates, where the likelihood is unbounded."""


def recursion_state(model: Any, parameters: Parameters, data: Observations) -> Array | None:
    """After the last date; None for a model without recursions."""
    return model.recursion_state(parameters, data) if model.stateful else None


def as_stateful(model: Any) -> Stateful | None:
    return model if model.stateful else None


def is_cut(model: object) -> bool:
    """Whether some columns are kept from informing the regimes, so that Bayes' rule fails."""
    return getattr(model, "cut", False)


def monitored(model: Any, draws: Parameters) -> Parameters:
    """The draws that convergence is judged on: the free ones, unless the model chooses."""
    return getattr(model, "monitored", model.free)(draws)


@runtime_checkable
class NamingColumns(Protocol):
    def column_names(self, count: int) -> list[object]:
        """For returns that come without names."""


@runtime_checkable
class ReadingTraced(Protocol):
    def traced_parameters(self, values: Mapping[str, object]) -> Parameters:
        """`parameters_from` without the checks, which cannot look at traced values."""


@runtime_checkable
class Streaming(Protocol):
    """For scoring many parameter values at once, with the densities fused into the chain's loop."""

    def stream(self, data: Observations) -> Stream | None:
        """None where the model or these data do not allow it."""

    def streamed_distributions(self, parameters: Parameters) -> Distributions: ...


def stream_of(model: object, data: Observations) -> Stream | None:
    return model.stream(data) if isinstance(model, Streaming) else None


@runtime_checkable
class Staged(Protocol):
    """For a model that estimates some values first, and holds them while an engine runs."""

    @property
    def held(self) -> tuple[str, ...]: ...

    def summarised(self, values: Parameters, data: Observations) -> Observations:
        """`data` with the work done that depends on the held `values` alone."""


@runtime_checkable
class Adapting(Protocol):
    """For a model to which some returns give further parameters, when it is fitted."""

    def suiting(self, values: Mapping[str, object], sample: Sample) -> Self:
        """The form that has these values."""


def held(model: object) -> tuple[str, ...]:
    return model.held if isinstance(model, Staged) else ()


def sharing_held(model: object, draws: Parameters) -> Parameters:
    """With one row for each held value, which an interpreted function then works on once."""
    names = held(model)
    return {n: np.broadcast_to(a[:1], a.shape) if n in names else a for n, a in draws.items()}


def summarised(model: object, values: Parameters, data: Observations) -> Observations:
    return model.summarised(values, data) if isinstance(model, Staged) and model.held else data


@runtime_checkable
class Hopping(Protocol):
    """For the search for modes, where a model knows which changes lead to another."""

    def hop(self, random: np.random.Generator, point: Parameters, sample: Sample) -> Parameters:
        """A start near `point`, in NumPy."""


class Claim(NamedTuple):
    """What a name or restriction promises: the sign of a portfolio's mean in some regimes."""

    name: str
    regimes: tuple[int, ...]
    weights: np.ndarray  # (asset,)
    sign: int
    slight: bool = False  # a mean so small that its sign is often wrong by chance


@runtime_checkable
class Restricted(Protocol):
    """For checking the dates given to each regime."""

    def claims(self, sample: Sample) -> list[Claim]: ...


class FarCaution(str):
    """A caution that concerns only the forecasts beyond its `horizon`."""

    horizon: int

    @classmethod
    def beyond(cls, horizon: int, text: str) -> "FarCaution":
        caution = cls(text)
        caution.horizon = horizon
        return caution

    def at(self, horizons: Sequence[int]) -> str:
        """With what it means for those asked for."""
        affected = [horizon for horizon in horizons if horizon > self.horizon]
        named = affected or horizons
        which = f"horizons {listed(named)} are" if len(named) > 1 else f"horizon {named[0]} is"
        return f"{self}. Here {which} {'' if affected else 'not '}affected"


@runtime_checkable
class Cautious(Protocol):
    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        """What to warn of when these estimates are reported or forecast from."""


class Hints(NamedTuple):
    """What helps an engine but changes no target. A model states one as an attribute."""

    mixes_slowly: bool = False  # so Gibbs adds moves with the regimes summed out
    many_modes: bool = False  # so samplers search for them before they begin
    exact_m_step: bool = False  # so EM needs no gradient method to reach a maximum


def hints(model: object) -> Hints:
    return Hints(*(getattr(model, name, usual) for name, usual in Hints._field_defaults.items()))  # type: ignore[arg-type]


def sweep(
    model: object, key: Key, parameters: Parameters, prior: Prior, data: Observations
) -> Parameters:
    """One Gibbs sweep of a model that is `Sweeping` or `Updating`."""
    if isinstance(model, Sweeping):
        return model.sweep(key, parameters, prior, data)
    if not isinstance(model, Updating):
        raise NotImplementedError(f"{type(model).__name__} has no Gibbs kernel")
    path_key, update_key = jax.random.split(key)
    regimes = chain.sample_path(path_key, *model.chain_arrays(parameters, data))
    return model.update(update_key, parameters, regimes, prior, data)
