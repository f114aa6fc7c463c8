"""Estimating each margin alone, and then the correlations of their shocks, as Engle (2002) does."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import optimize, special

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import on_threads, random_key
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.types import Key, Parameters, Scalar
from regimezoo.data.sample import Sample
from regimezoo.distributions import elliptical
from regimezoo.distributions.correlation import Dynamic, to_correlation
from regimezoo.distributions.observations import Observations, observe, padded_length
from regimezoo.distributions.skewed_t import log_kernel
from regimezoo.errors import FitError
from regimezoo.models.correlation.dependence import leading_portfolio
from regimezoo.models.garch import SwitchingGARCH
from regimezoo.models.model import Problem
from regimezoo.models.parts import starts, statistics
from regimezoo.models.parts.realized import usual_values

_STARTS, _EM_STEPS, _USUAL_TAILS = 8, 40, 8.0
_PRIOR_DATES = 2  # for each asset, at the pooled correlations
_RIDGE = 1e-10  # against rounding alone; more would add risk to a tight hedge


def margins(
    model: SwitchingGARCH, sample: Sample, gaps: Collection[int] = ()
) -> tuple[Parameters, Observations]:
    """Each column's posterior mode under `model`, and the shocks that they leave.

    The prior expects a market's swings in volatility. So a column among the `gaps` between two
    assets has a constant one, unless BIC asks for more.
    """
    from regimezoo.inference.optimisers.gradient_search import posterior_mode  # a later layer

    length = padded_length(len(sample.dates))

    def fitted(place: int) -> tuple[Parameters, np.ndarray]:
        own = sample.columns(sample.assets[[place]])
        prior, data = model.resolve_prior(own), model.observations(own, length)
        problem = Problem(model, own, prior, data)
        usual = {"alpha": 0.05, "gamma": 0.05, "beta": 0.9, "omega": 0.025 * prior["unit"][0] ** 2}
        usual |= {"mean": [np.nanmean(own.values)], "degrees_of_freedom": _USUAL_TAILS}
        guess = {n: np.array([usual.get(n, [1.0])]) for n in model.parameter_names}
        guess |= usual_values(prior) if model.reads_realized else {}
        if (values := posterior_mode(problem, guess)) is None:
            raise FitError(f"no GARCH fits column {own.assets[0]!r}; look for wild values")
        shocks, volatilities = interpreted(_shocks)(model, values, data)
        if place in gaps and not _clusters(shocks[data.present], volatilities[data.present]):
            steady = {n: 0 * values[n] for n in values.keys() & {"alpha", "gamma", "beta"}}
            values = values | steady | {"omega": np.nanvar(own.values, 0)}
            shocks = interpreted(_shocks)(model, values, data)[0]
        return values, shocks

    by_asset, shocks = zip(*on_threads(fitted, range(len(sample.assets))), strict=True)
    values = {name: np.array([one[name].item() for one in by_asset]) for name in by_asset[0]}
    seen = np.hstack(shocks)[: len(sample.dates)] + 0 * sample.values
    return values, observe(seen, pad_to=length)


def _shocks(model: SwitchingGARCH, values: Parameters, data: Observations) -> tuple[Array, Array]:
    distribution = model.emission(values, data)
    return (data.values - distribution.centre) / distribution.volatilities(
        data
    ), distribution.volatilities(data)


def _clusters(shocks: np.ndarray, volatilities: np.ndarray) -> bool:
    """By the normal likelihood, with two parameters more than a constant volatility has."""
    moving = np.log(volatilities**2).mean() + np.log((shocks**2).mean())
    gain = len(shocks) * (np.log(((shocks * volatilities) ** 2).mean()) - moving)
    return bool(gain > 2 * np.log(len(shocks)))


def target_of(shocks: Observations) -> Float[np.ndarray, "asset asset"]:
    """The shocks' correlation, by EM over any gaps. A crash counts as ten deviations at most."""
    shocks = shocks._replace(values=shocks.values.clip(-10, 10))
    target = np.eye(shocks.values.shape[1])
    for _ in range(1 if shocks.gaps is None else 25):
        target = to_correlation(interpreted(_scatter)(None, shocks, target))
    return (1 - _RIDGE) * target + _RIDGE * np.eye(len(target))


def _scatter(_: None, shocks: Observations, target: Array) -> Array:
    weights, centre = shocks.present[:, None].astype(float), jnp.zeros((1, len(target)))
    return statistics.expected_statistics(shocks, weights, centre, target[None]).scatter[0]


def dynamics(shocks: Observations, target: np.ndarray, student: bool) -> tuple[float, float, float]:
    """The news, decay and degrees of freedom of one regime's DCC, by maximum likelihood."""
    rows, data = shocks.present, jax.device_put(shocks)
    sizes, tails = shocks.observed.sum(1)[rows], {}

    def weights_at(point: np.ndarray) -> tuple[float, float]:
        news, share = special.expit(point)
        return news, share * (1 - news)

    def loss(point: np.ndarray) -> float:
        distance, *_, logs = (
            a[rows, 0] for a in compiled(_summary)(None, target, *weights_at(point), data)[0]
        )

        def at(tails: float) -> float:
            shrink, degrees = 1 - 2 / tails, np.array(tails)
            terms = log_kernel(distance / shrink, sizes, degrees) - sizes / 2 * np.log(shrink)
            return float(logs.sum() / 2 - terms.sum())

        if not student:
            tails[point.tobytes()] = np.inf
            return at(np.inf)
        best = optimize.minimize_scalar(
            lambda x: at(2 + np.exp(x)), bounds=(-2, 6), options={"xatol": 1e-3}
        )
        tails[point.tobytes()] = 2 + np.exp(best.x)
        return best.fun

    start = special.logit([0.1 / len(target) ** 0.7, 0.985])
    options = {"initial_tr_radius": 0.7, "final_tr_radius": 0.01}
    end = optimize.minimize(
        loss, start, method="COBYQA", bounds=[(-10, 0), (-3, 8)], options=options
    )
    if end.x.tobytes() not in tails:
        loss(end.x)
    return *weights_at(end.x), tails[end.x.tobytes()]


def _summary(_: None, target: Array, news: Scalar, decay: Scalar, shocks: Observations) -> tuple:
    distribution = Dynamic(target, news, decay, leading_portfolio(target), jnp.ones(1), jnp.ones(1))
    return distribution.summarise(shocks, distribution.level)


def last_state(shocks: Observations, distribution: Dynamic) -> Float[np.ndarray, "asset asset"]:
    return compiled(_summary)(None, *distribution[:3], shocks)[1].reshape(distribution.target.shape)


def regime_correlations(
    shocks: Observations, target: np.ndarray, regimes: int, student: bool
) -> Float[np.ndarray, "regime asset asset"]:
    """Pelletier's EM from several starts, most correlated first. It shrinks each to `target`."""

    def from_start(number: int) -> tuple[np.ndarray, np.ndarray]:
        return compiled(_em_from_start)((regimes, student), random_key(0, number), target, shocks)

    ends = on_threads(from_start, range(_STARTS if regimes > 1 else 1))
    best = max(ends, key=lambda end: np.nan_to_num(end[1], nan=-np.inf))[0]
    return best[np.argsort(-best.sum((1, 2)))]


def _em_from_start(
    static: tuple[int, bool], key: Key, target: Array, shocks: Observations
) -> tuple[Array, Scalar]:
    regimes, student = static
    centres, sizes = jnp.zeros((regimes, len(target))), shocks.observed.sum(1)[:, None]
    tails = jnp.full(regimes, _USUAL_TAILS) if student else None
    shrink = 1 - 2 / _USUAL_TAILS if student else 1

    def step(_: Array, state: tuple) -> tuple:
        matrices, weights, precisions, moves, _ = state
        sums = statistics.expected_statistics(shocks, weights, centres, matrices, None, precisions)
        matrices = to_correlation(sums.scatter + _PRIOR_DATES * len(target) * target)
        distance, logs = elliptical.mahalanobis(shocks, centres, shrink * matrices)
        densities = elliptical.from_distances(distance, logs, sizes, tails)
        log_likelihood, smoothed, counts = chain.forward_backward(
            chain.ergodic(moves), moves, densities, shocks.present, length=shocks.length
        )
        if student:
            precisions = (_USUAL_TAILS + sizes) / (_USUAL_TAILS + distance) / shrink
        counts = counts + 0.1
        moves = counts / counts.sum(1, keepdims=True)
        return matrices, smoothed * shocks.present[:, None], precisions, moves, log_likelihood

    split = starts.varied_weights(quick_key(key), regimes, shocks)
    sticky = 0.95 * jnp.eye(regimes) + 0.05 / regimes
    first = jnp.stack([target] * regimes), split, jnp.ones_like(split), sticky, jnp.zeros(())
    matrices, *_, log_likelihood = jax.lax.fori_loop(0, _EM_STEPS, step, first)
    return matrices, log_likelihood
