"""Running a user's NumPyro program, and refusing what a fit could not reproduce."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro import handlers

from regimezoo._backend.programs import own_handlers
from regimezoo._utils.types import AnyArray
from regimezoo.distributions.hidden_markov import HiddenMarkov
from regimezoo.errors import InputError

Program = Callable[..., object]
Message = dict  # NumPyro's record of one site

_FILL_GAPS = "where it reads missing returns, as lags or in a statistic, use jnp.nan_to_num"
_RESERVED = ("mean", "volatility", "cov", "transition")


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a program is called with. Equal inputs hash alike, and so share compiled code."""

    returns: Float[AnyArray, "date asset"]
    exog: Float[AnyArray, "date regressor"] | None = None

    @classmethod
    def invented(cls, dates: int, assets: int) -> "Inputs":
        return cls(np.random.default_rng(dates).standard_normal((dates, assets)))

    @property
    def arguments(self) -> tuple[AnyArray, ...]:
        series = self.returns[:, 0] if self.returns.shape[1] == 1 else self.returns[:]
        return (series,) if self.exog is None else (series, self.exog[:])

    @cached_property
    def _digest(self) -> bytes:
        arrays = [repr(a.shape).encode() + np.asarray(a).tobytes() for a in self.arguments]
        return hashlib.sha256(b"".join(arrays)).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inputs) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


class Run(NamedTuple):
    """One call of a program. The dicts are by the names that the estimates use."""

    latent: dict[str, Message]
    deterministic: dict[str, Array]
    penalties: list[Message]  # observed sites other than the series, such as `numpyro.factor`
    series: Message
    constants: list[str]  # `numpyro.param` sites, which stay at their first values

    @property
    def distribution(self) -> HiddenMarkov:
        return self.series["fn"]

    @property
    def normalised(self) -> bool:
        """Whether the prior is one that can be drawn from, site by site."""
        return not self.penalties and not any(
            site["scale"] is not None
            or isinstance(_inner(site["fn"]), dist.ImproperUniform)
            or isinstance(site["fn"], dist.MaskedDistribution)
            for site in self.latent.values()
        )

    def numbers(self) -> list[np.ndarray]:
        """All that the joint density and the estimates rest on, apart from the observed values."""
        terms = [
            (1 if site["scale"] is None else site["scale"]) * site["fn"].log_prob(site["value"])
            for site in (*self.latent.values(), *self.penalties)
        ]
        values, distribution = [site["value"] for site in self.latent.values()], self.distribution
        arrays = (
            terms,
            values,
            self.deterministic,
            distribution.initial,
            distribution.transition,
            distribution.emission,
        )
        return [np.asarray(leaf, float) for leaf in jax.tree.leaves(arrays)]


def parameter_name(site: str) -> str:
    return f"{site}_site" if site in _RESERVED else site


def run(function: Program, inputs: Inputs, values: Mapping[str, object] | int) -> Run:
    """At `values`, by parameter name, or at arbitrary ones that a number picks."""
    random = np.random.default_rng(values if isinstance(values, int) else 0)

    def value_of(site: Message) -> object:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        name, distribution = site["name"], site["fn"]
        if isinstance(_inner(distribution), HiddenMarkov):
            raise InputError(f"the HiddenMarkov site {name!r} needs the returns as its obs")
        if distribution.support.is_discrete:
            raise InputError(f"site {name!r} is discrete; HiddenMarkov sums out regimes")
        shape = distribution.shape(site["kwargs"]["sample_shape"])
        if not isinstance(values, int):
            if (value := values.get(parameter_name(name))) is None:
                raise InputError(f"a value for {parameter_name(name)!r} is needed")
            return jnp.asarray(value, float).reshape(shape)
        transform = dist.biject_to(distribution.support)
        return transform(jnp.asarray(random.uniform(-1, 1, transform.inverse_shape(shape))))

    try:
        inspect.signature(function).bind(*inputs.arguments)
    except TypeError as error:
        wanted = "(returns)" if inputs.exog is None else "(returns, exog)"
        raise InputError(f"the program is called as function{wanted}: {error}") from error
    with own_handlers(), handlers.trace() as trace, handlers.substitute(substitute_fn=value_of):
        function(*inputs.arguments)
    named = {parameter_name(name): site for name, site in trace.items()}
    samples = {name: site for name, site in named.items() if site["type"] == "sample"}
    series = [site for site in samples.values() if isinstance(_inner(site["fn"]), HiddenMarkov)]
    if len(series) != 1:
        raise InputError(f"the program needs one HiddenMarkov site, and has {len(series)}")
    return Run(
        {name: site for name, site in samples.items() if not site["is_observed"]},
        {
            n: jnp.asarray(s["value"], float)
            for n, s in named.items()
            if s["type"] == "deterministic"
        },
        [site for site in samples.values() if site["is_observed"] and site is not series[0]],
        series[0],
        [name for name, site in trace.items() if site["type"] == "param"],
    )


def checked_run(function: Program, inputs: Inputs) -> Run:
    """At arbitrary values. The chain's recursions must see the very density that NumPyro does."""
    try:
        traced = run(function, inputs, 0)
    except ValueError as error:
        if isinstance(error, InputError) or not np.isnan(inputs.returns).any():
            raise
        raise InputError(f"the program fails, perhaps on NaN ({error}); {_FILL_GAPS}") from error
    site, name = traced.series, traced.series["name"]
    if site["scale"] is not None and np.any(np.asarray(site["scale"]) != 1):
        raise InputError(
            f"site {name!r} is under handlers.scale, so it is no distribution of the returns"
        )
    if isinstance(site["fn"], dist.MaskedDistribution):
        raise InputError(f"site {name!r} is masked; mark missing returns with NaN instead")
    if not isinstance(site["fn"], HiddenMarkov) or site["fn"].batch_shape:
        raise InputError(
            f"site {name!r} is a batch of series, and a fit has one chain of regimes; run such a "
            "program under NumPyro itself"
        )
    observed = np.asarray(site["value"], float).reshape(len(site["value"]), -1)
    ending = np.asarray(inputs.returns)[-len(observed) :]
    if observed.shape != ending.shape or not np.allclose(observed, ending, 1e-6, 0, equal_nan=True):
        raise InputError(
            f"the obs of site {name!r} must be the returns, or returns[lags:], but is transformed; "
            "transform them before fitting"
        )
    if any(np.isnan(array).any() for array in traced.numbers()):
        raise InputError(
            f"the program's density is NaN at site {name!r} or before it; {_FILL_GAPS}"
        )
    return traced


def runs_alike(function: Program, first: Inputs, second: Inputs) -> bool:
    """Whether the inputs enter as the observed values alone, as far as these two show."""
    for number in range(2):
        one = run(function, first, number)
        try:
            other = run(function, second, number)
        except Exception:  # the user's code may fail in any way on invented returns
            return False
        ours, theirs = one.numbers(), other.numbers()
        whole = len(one.series["value"]) == len(first.returns)
        if not whole or [a.shape for a in ours] != [a.shape for a in theirs]:
            return False
        if not all(np.allclose(a, b, 1e-12, 0) for a, b in zip(ours, theirs, strict=True)):
            return False
    return True


def chain_from_first_date(
    distribution: HiddenMarkov, dates: int
) -> Float[Array, "*date regime regime"]:
    """The transitions over all `dates`. The regime rests until the series begins."""
    length, regimes = distribution.event_shape[0], distribution.initial.shape[0]
    if length == dates and "transition" not in distribution.by_date:
        return distribution.transition
    resting = jnp.broadcast_to(jnp.eye(regimes), (dates - length, regimes, regimes))
    return jnp.concatenate(
        [resting, jnp.broadcast_to(distribution.transition, (length - 1, regimes, regimes))]
    )


def _inner(distribution: dist.Distribution) -> dist.Distribution:
    while isinstance(
        distribution, dist.MaskedDistribution | dist.ExpandedDistribution | dist.Independent
    ):
        distribution = distribution.base_dist
    return distribution
