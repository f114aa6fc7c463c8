"""Taking in new dates without starting over."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from regimezoo._runtime import double_precision, random_key
from regimezoo.data.extending import extended
from regimezoo.data.sample import Sample, date_text
from regimezoo.distributions.observations import from_date
from regimezoo.errors import FitError
from regimezoo.inference.engine import engine_of, wants_progress
from regimezoo.inference.fitting import run_engine
from regimezoo.models.model import Model, Parameters
from regimezoo.results.averaging import over_draws
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Posterior, pooled

_OPTIMISERS = ("em", "vi")
_REFRESH_BELOW = 0.5  # the effective share of the draws last sampled
_CHUNK = 8  # new dates per compiled pass; longer stretches are padded to a power of two
_BATCH_DATES = 16_000
_NOTE = "Updated "


class _Step(NamedTuple):
    """Each draw's view of the new dates."""

    log_likelihood: np.ndarray  # (draw,)
    today: np.ndarray  # (draw, state)
    change: np.ndarray  # (draw,) the chance of another regime than on the old last date


@double_precision
def update(fit: Fit, new_returns: Any, exog: Any, progress: bool | None) -> Fit:
    sample = extended(fit.sample, new_returns, exog)
    step, count = _advance(fit, sample), len(sample.dates) - len(fit.returns)
    if not np.isfinite(step.log_likelihood).any():
        raise FitError("this fit gives the new returns no probability; check their units")
    weights = softmax(np.nan_to_num(step.log_likelihood, nan=-np.inf))
    origins = fit.posterior.details.get("origins", np.arange(len(weights))).ravel()
    effective = 1 / (np.bincount(origins, weights) ** 2).sum()

    if fit.method == "given":
        posterior, how = _carried(fit, step.today), "filtering"
    elif fit.method in _OPTIMISERS or effective < _REFRESH_BELOW * len(weights):
        engine = engine_of(fit).continued()
        refit = run_engine(fit.model, sample, engine, fit.seed, fit, wants_progress(progress))
        posterior, how = replace(refit.posterior, options=fit.posterior.options), "a warm refit"
        if posterior.draws:
            how += f", as only {effective:.0f} effective draws were left"
            step = _advance(replace(refit, sample=fit.sample), sample)
            weights = np.full(len(step.change), 1 / len(step.change))
        fit = refit
    else:
        posterior = _resampled(fit, step, weights, origins, len(sample.dates))
        how = f"reweighting, with {effective:.0f} effective draws of {len(weights)}"

    change = float(np.clip(weights @ np.nan_to_num(step.change), 0, 1))
    note = (
        f"{_NOTE}with {count} date(s) by {how}. The chance that the regime has changed since "
        f"{date_text(sample.dates[-count - 1])} is {change:.0%}."
    )
    posterior = replace(
        posterior,
        details=posterior.details | {"regime_change": np.array(change)},
        notes=(*(text for text in posterior.notes if not text.startswith(_NOTE)), note),
    )
    return Fit(fit.model, sample, fit.prior, posterior, fit.seed)


@double_precision
def filtered_on(fit: Fit, sample: Sample) -> Fit:
    """`fit` with its parameters held and its regime filtered through `sample`, which extends it."""
    posterior = _carried(fit, _advance(fit, sample).today)
    return replace(fit, sample=sample, posterior=posterior)


def _carried(fit: Fit, today: np.ndarray) -> Posterior:
    details = fit.posterior.details | {"today": today}
    return replace(fit.posterior, draws=fit.draws, probabilities={}, details=details)


def _resampled(
    fit: Fit, step: _Step, weights: np.ndarray, origins: np.ndarray, stream: int
) -> Posterior:
    """Systematic resampling, which keeps the draws in order. `origins` tracks the repeats."""
    offset = np.random.default_rng(random_key(fit.seed, 2, stream)).random()
    positions = (offset + np.arange(len(weights))) / len(weights)
    chosen = np.minimum(np.searchsorted(weights.cumsum(), positions), len(weights) - 1)
    flat, shape = pooled(fit.draws), fit.draws["mean"].shape[:2]
    stats = pooled(fit.posterior.sample_stats) if fit.posterior.sample_stats else {}
    return replace(
        fit.posterior,
        estimates={name: np.einsum("d,d...->...", weights, array) for name, array in flat.items()},
        draws={name: array[chosen.reshape(shape)] for name, array in flat.items()},
        sample_stats={name: array[chosen.reshape(shape)] for name, array in stats.items()},
        details={"today": step.today[chosen], "origins": origins[chosen]},
    )


def _advance(fit: Fit, sample: Sample) -> _Step:
    """Filter the new dates alone, from where each draw had got to."""
    whole, old = fit.model.observations(sample), len(fit.returns)
    first = max(old - 1 - fit.model.lookback, 0)
    size = max(_CHUNK, 1 << (len(sample.dates) - old - 1).bit_length())
    tail = from_date(whole, first, old - first + size)
    draws = pooled(fit.model.free(fit.draws_or_point)) | {"today": fit.last_filtered}
    batch = max(_BATCH_DATES // (size * len(fit.sample.assets)), 50)
    return _Step(*over_draws(_new_dates, fit.model, draws, (tail, np.zeros(size)), batch)[1])


def _new_dates(model: Model, draw: Parameters, arguments: Any) -> tuple[None, tuple[Array, ...]]:
    tail, new = arguments[0], len(arguments[1])
    _, transition, emissions, _ = model.chain_arrays(model.free(draw), tail)
    moves = jnp.broadcast_to(transition, (len(emissions) - 1, *transition.shape[-2:]))[-new:]
    inside = (jnp.arange(len(emissions)) < tail.length)[-new:]
    emissions = jnp.where(tail.present[:, None], emissions, 0)[-new:]

    def advance(joint: Array, inputs: tuple) -> tuple[Array, Array]:
        """`joint` is the law of (regime on the old last date, state now)."""
        logs = jnp.log(joint @ inputs[0]) + inputs[1]
        moved = jnp.exp(logs - logs.max())
        term = jnp.where(inputs[2], logs.max() + jnp.log(moved.sum()), 0)
        return jnp.where(inputs[2], moved / moved.sum(), joint), term

    members = np.eye(len(model.regime_names))[:, model.regime_of_state]
    joint, terms = jax.lax.scan(advance, members * draw["today"], (moves, emissions, inside))
    return None, (terms.sum(), joint.sum(0), (joint * (1 - members)).sum())
