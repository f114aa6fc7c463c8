"""Taking in new dates without starting over."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import softmax

from regimezoo._runtime import double_precision, random_key
from regimezoo.data.sample import Sample, as_frame, as_sample, date_text
from regimezoo.distributions.observations import observe
from regimezoo.errors import DataWarning, FitError, InputError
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
    sample = _extended(fit, new_returns, exog)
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
    values = np.where(whole.observed, whole.values, np.nan)[first:]
    size = max(_CHUNK, 1 << (len(sample.dates) - old - 1).bit_length())
    tail = observe(values, whole.exog[first:], old - first + size)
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


def _check_scale(sample: Sample, new: pd.DataFrame, log: bool | None) -> None:
    if {log, sample.log} == {True, False}:
        raise InputError(
            f"the fit is of {'log' if sample.log else 'simple'} returns, but the new ones are not"
        )
    ratio = np.nanmean(np.abs(new.fillna(0))) / np.nanmean(np.abs(sample.values))
    if ratio > 25 or (0 < ratio < 1 / 25 and new.count().sum() >= 3):
        message = f"the new returns are {ratio:.2g} times the usual size; use {sample.units} units"
        warnings.warn(message, DataWarning, stacklevel=6)


def _extended(fit: Fit, new_returns: Any, exog: Any) -> Sample:
    old, assets = fit.returns, fit.sample.assets
    if not len(old):
        raise InputError("this fit has no returns to extend; pass them to from_parameters")
    labelled = isinstance(new_returns, pd.DataFrame | pd.Series)
    if isinstance(new_returns, pd.Series) and len(assets) > 1:
        new_returns = new_returns.to_frame().T  # one date's row
    elif not labelled and np.ndim(new_returns) < 2 and not isinstance(new_returns, str):
        new_returns = np.reshape(new_returns, (1, -1) if len(assets) > 1 else (-1, 1))
    new = as_frame(new_returns, "the new returns", "asset")
    if new.shape[1] == len(assets) and not (labelled and len(assets) > 1):
        new.columns = assets
    if len(odd := assets.symmetric_difference(new.columns, sort=False)):
        raise InputError(f"the new returns must have the fit's columns, but differ in {odd[0]!r}")

    dated = [isinstance(f.index, pd.DatetimeIndex | pd.PeriodIndex) for f in (old, new)]
    if not dated[1] and (not labelled or new.index[0] == 0):
        if dated[0]:
            raise InputError("the fit has dates, so the new returns need a date index too")
        new.index = new.index + old.index[-1] + 1
    try:
        overlap = new.index <= old.index[-1]
    except TypeError as error:
        raise InputError("the new returns' dates are of another kind than the fit's") from error
    # A longer download repeats the known dates, which is fine if it agrees with them.
    repeated = new.loc[overlap & (new.index >= old.index[0]), assets]
    same = np.isclose(repeated, old.reindex(repeated.index), 1e-4, 1e-4 * old.std(), equal_nan=True)
    if not same.all():
        revised = date_text(repeated.index[~same.all(1)][0])
        raise InputError(
            f"the new returns differ from the fit's at {revised}; "
            f"pass only dates after {date_text(old.index[-1])}, or fit afresh"
        )
    if overlap.all():
        raise InputError(f"the new returns have no date after {date_text(old.index[-1])}")
    new = new.loc[~overlap, assets]
    _check_scale(fit.sample, new, getattr(new_returns, "attrs", {}).get("log"))
    if (exog is None) != (fit.sample.exog is None):
        raise InputError("pass exog for the new dates if, and only if, the fit has regressors")
    regressors = None
    if fit.sample.exog is not None:
        added: Any = as_sample(new, fit.units, exog).exog
        if not added.columns.equals(fit.sample.exog.columns):
            raise InputError(f"exog must have the columns {fit.sample.exog.columns.tolist()}")
        regressors = pd.concat([fit.sample.exog, added])
    frame = pd.concat([old, new]).rename_axis(old.index.name)
    return replace(fit.sample, frame=frame, exog=regressors)
