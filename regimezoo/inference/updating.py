"""Taking in new dates without starting over."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy.special import logsumexp, softmax

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision, random_key
from regimezoo._utils.types import Table
from regimezoo._utils.words import counted
from regimezoo.data.extending import dates_text, extended
from regimezoo.data.frames import date_text
from regimezoo.data.sample import Sample
from regimezoo.distributions.observations import Observations, from_date
from regimezoo.errors import FitError
from regimezoo.inference.engine import engine_of
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.progress import wants_progress
from regimezoo.models.model import Model, Parameters, described
from regimezoo.models.protocols import held, is_cut, recursion_state, sharing_held, summarised
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Arrays, Posterior, origins_of, pooled

_OPTIMISERS = ("em", "vi")
_REFRESH_BELOW = 0.5  # of the effective draws, as they were last sampled
_CHUNK = 8  # new dates per pass; longer stretches are padded to a power of two
_NOTE = "Updated "


class _Step(NamedTuple):
    """Each draw's view of the new dates."""

    log_likelihood: Float[np.ndarray, " draw"]
    today: Float[np.ndarray, "draw state"]
    change: Float[np.ndarray, " draw"]  # the chance of another regime than on the old last date
    recursion_state: Float[np.ndarray, "draw entry"] | None

    def carried(self, rows: np.ndarray | slice = slice(None)) -> Arrays:
        """By their names in a saved fit."""
        state = {} if self.recursion_state is None else {"memory": self.recursion_state[rows]}
        return {"today": self.today[rows]} | state


@double_precision
def update(
    fit: Fit,
    new_returns: Table,
    exog: Table | None,
    progress: bool | None,
    accept_revisions: bool,
    realized: Table | None = None,
) -> Fit:
    sample, revised = extended(
        fit.sample, new_returns, exog, realized, accept_revisions=accept_revisions
    )
    return updated_to(fit, sample, revised, progress)


@double_precision
def updated_to(fit: Fit, sample: Sample, revised: pd.Index, progress: bool | None) -> Fit:
    """`sample` extends the fit's, and differs from it on the `revised` dates."""
    old, moved, change, notes = len(fit.sample.dates), fit, 0.0, []
    if len(revised):
        moved = refitted(fit, sample.rows(0, old), progress)
        notes.append(f"{_NOTE}with the revised values of {dates_text(revised)}.")
    if count := len(sample.dates) - old:
        moved, change, how = _with_new_dates(moved, sample, progress)
        notes.append(f"{_NOTE}with {counted(count, f'new {sample.period}')}, by {how}.")
    else:
        notes.append(f"{_NOTE}with no new date: the last is still {date_text(sample.dates[-1])}.")
    before = np.bincount(fit.model.regime_of_state, fit.last_filtered.mean(0))
    details = {
        "regime_change": np.array(change),
        "previous_probabilities": fit.probabilities("filtered").to_numpy()[-1]
        if moved is fit
        else before,
        "new_dates": np.array(count),
        "revised_rows": sample.dates.get_indexer(revised),
    }
    earlier = [text for text in moved.posterior.notes if not text.startswith(_NOTE)]
    details = moved.posterior.details | details
    posterior = replace(moved.posterior, details=details, notes=(*earlier, *notes))
    return replace(moved, posterior=posterior, level=fit.level)


def refitted(fit: Fit, sample: Sample, progress: bool | None) -> Fit:
    """From a warm start; given values are only filtered again."""
    if fit.method == "given":
        return Fit(fit.model.bind(sample), sample, fit.prior, Posterior("given", fit.estimates))
    engine = engine_of(fit).continued()
    refit = run_engine(fit.model, sample, engine, fit.seed, fit, wants_progress(progress))
    return replace(refit, posterior=replace(refit.posterior, options=fit.posterior.options))


def _with_new_dates(fit: Fit, sample: Sample, progress: bool | None) -> tuple[Fit, float, str]:
    """The new fit, the chance that the regime has changed, and how it was found."""
    model = fit.model.bind(sample)
    # Where the density of past dates changes with the sample, draws cannot be reweighted.
    model = model if None in (model.lookback, fit.model.lookback) else fit.model
    step = _advance(fit, model, sample)
    if not np.isfinite(step.log_likelihood).any():
        raise FitError("this fit gives the new returns no probability; check their units")
    weights = softmax(np.nan_to_num(step.log_likelihood, nan=-np.inf))
    origins, at_first = _origins(fit)
    effective = _effective(origins, weights)
    reweighable = fit.method not in _OPTIMISERS and model == fit.model and not is_cut(model)

    if fit.method == "given":
        posterior = _carried(fit, {} if model.lookback is None else step.carried())
        how = "filtering"
        if model != fit.model:
            posterior = replace(posterior, estimates=described(model, model.free(fit.estimates)))
    elif not reweighable or effective < _REFRESH_BELOW * at_first:
        refit = refitted(fit, sample, progress)
        posterior, how = refit.posterior, "a warm refit"
        if posterior.draws:
            if reweighable:
                how += f", as the effective draws had fallen to {effective:.0f}"
            step = _advance(replace(refit, model=fit.model, sample=fit.sample), model, sample)
            weights = np.full(len(step.change), 1 / len(step.change))
        fit, model = refit, refit.model
    else:
        posterior = _resampled(fit, step, weights, origins, len(sample.dates))
        kept = posterior.details | {"first_effective": np.array(at_first)}
        posterior = replace(posterior, details=kept)
        how = f"reweighting, with {effective:.0f} effective draws of {len(weights)}"

    change = float(np.clip(weights @ np.nan_to_num(step.change), 0, 1))
    return Fit(model, sample, fit.prior, posterior, fit.seed), change, how


def _origins(fit: Fit) -> tuple[np.ndarray, float]:
    """Equal numbers for the draws that repeat one; and how many were effective when sampled."""
    details = fit.posterior.details
    if "origins" in details:
        origins = details["origins"].ravel()
        return origins, float(details.get("first_effective", len(origins)))
    origins = origins_of(pooled(fit.model.free(fit.draws_or_point)))
    return origins, _effective(origins, np.full(len(origins), 1 / len(origins)))


def _effective(origins: np.ndarray, weights: np.ndarray) -> float:
    return 1 / (np.bincount(origins, weights) ** 2).sum()


@double_precision
def filtered_on(fit: Fit, sample: Sample) -> Fit:
    """`fit` with its parameters held and its regime filtered through `sample`, which extends it."""
    model = fit.model if fit.model.lookback is not None else fit.model.bind(sample)
    carried = {} if model.lookback is None else _advance(fit, model, sample).carried()
    return standing_at(fit, sample, carried, model)


def standing_at(fit: Fit, sample: Sample, carried: Arrays, model: Model | None = None) -> Fit:
    """`fit` with its parameters held, given where each draw stands at the end of `sample`."""
    return replace(fit, model=model or fit.model, sample=sample, posterior=_carried(fit, carried))


def refiltered(fit: Fit, sample: Sample) -> Fit:
    """`fit` with its parameters held, on other returns of much the same distribution."""
    details = {n: v for n, v in _carried(fit, {}).details.items() if n != "memory"}
    return replace(fit, sample=sample, posterior=replace(fit.posterior, details=details))


def _carried(fit: Fit, carried: Arrays) -> Posterior:
    details = {
        n: v for n, v in fit.posterior.details.items() if "evidence" not in n and n != "today"
    }
    return replace(fit.posterior, draws=fit.draws, probabilities={}, details=details | carried)


def _resampled(
    fit: Fit, step: _Step, weights: np.ndarray, origins: np.ndarray, stream: int
) -> Posterior:
    """Systematic resampling, which keeps the draws in order. `origins` tracks the repeats."""
    offset = np.random.default_rng(random_key(fit.seed, 2, stream)).random()
    positions = (offset + np.arange(len(weights))) / len(weights)
    chosen = np.minimum(np.searchsorted(weights.cumsum(), positions), len(weights) - 1)
    flat, shape = pooled(fit.draws), fit.draws["mean"].shape[:2]
    stats = pooled(fit.posterior.sample_stats) if fit.posterior.sample_stats else {}
    modes, heaviest = {}, weights
    if "mode" in stats:
        before = fit.posterior.details["modes_weight"]
        shares = np.bincount(stats["mode"], weights, len(before))
        undrawn = np.where(np.bincount(stats["mode"], minlength=len(before)), 0, before)
        modes = {"modes_weight": undrawn + (1 - undrawn.sum()) * shares}
        heaviest = weights * (stats["mode"] == shares.argmax())
    means = {name: np.average(array, 0, heaviest) for name, array in flat.items()}
    return replace(
        fit.posterior,
        estimates=fit.estimates if fit.posterior.has_partial_estimates else means,
        draws={name: array[chosen.reshape(shape)] for name, array in flat.items()},
        sample_stats={name: array[chosen.reshape(shape)] for name, array in stats.items()},
        details=step.carried(chosen)
        | {"origins": origins[chosen]}
        | modes
        | _evidence_after(fit, step, weights, origins),
    )


def _evidence_after(fit: Fit, step: _Step, weights: np.ndarray, origins: np.ndarray) -> Arrays:
    """An evidence that the engine found, times the new dates' predictive density."""
    before = fit.posterior.details
    if "log_evidence" not in before:
        return {}
    gain = logsumexp(np.nan_to_num(step.log_likelihood, nan=-np.inf)) - np.log(len(weights))
    variance = (np.bincount(origins, weights - 1 / len(weights)) ** 2).sum()
    return {
        "log_evidence": np.array(before["log_evidence"] + gain),
        "log_evidence_se": np.array(np.sqrt(before["log_evidence_se"] ** 2 + variance)),
    }


def _advance(fit: Fit, model: Model, sample: Sample) -> _Step:
    """Filter the new dates alone, from where each draw had got to. `model` suits `sample`."""
    size = len(sample.dates) - len(fit.sample.dates)
    size = size if model.lookback is None else stretch_size(size)
    draws, tail = later_dates(fit, model, sample, size)
    arguments = tail, np.zeros(size)
    return _Step(*interpreted(_new_dates).each(model, sharing_held(model, draws), arguments))


def stretch_size(dates: int) -> int:
    """What some new dates are padded to."""
    return max(_CHUNK, 1 << (dates - 1).bit_length())


def later_dates(
    fit: Fit, model: Model, sample: Sample, size: int
) -> tuple[Parameters, Observations]:
    """Each draw with its "today" and any "memory"; and the dates after the fit's, padded to `size`.

    Those begin earlier where their densities read earlier returns.
    """
    tail, old = model.observations(sample), len(fit.sample.dates)
    draws = pooled(fit.model.free(fit.draws_or_point)) | {"today": fit.last_filtered}
    if model.lookback is not None:
        first = old if model.stateful else max(old - 1 - model.lookback, 0)
        tail = from_date(tail, first, old - first + size)
    if (states := fit.last_state) is not None:
        # Held values give every draw the same one.
        draws["memory"] = np.broadcast_to(states[:1], states.shape) if held(model) else states
        tail = summarised(model, fit.estimates, tail._replace(recursion_state=states[0]))
    return draws, tail


def moves_into(model: Model, parameters: Parameters, tail: Observations) -> Array:
    """Transitions that vary, into each of `later_dates`. A chain's own leave out the first."""
    if tail.recursion_state is not None:
        tail = tail._replace(exog=jnp.concatenate([tail.exog[:1], tail.exog]))
    return model.transition(parameters, tail)


def _new_dates(
    model: Model, draw: Parameters, arguments: tuple[Observations, np.ndarray]
) -> tuple[Array | None, ...]:
    tail, new = arguments[0], len(arguments[1])
    parameters, tail = model.free(draw), tail._replace(recursion_state=draw.get("memory"))
    _, transition, emissions, _ = model.chain_arrays(parameters, tail)
    moves = moves_into(model, parameters, tail)[-new:] if transition.ndim == 3 else None
    inside = (jnp.arange(len(emissions)) < tail.length)[-new:]
    emissions = jnp.where(tail.present[:, None], emissions, 0)[-new:]

    def advance(joint: Array, inputs: tuple) -> tuple[Array, Array]:
        """`joint` is the distribution of (regime on the old last date, state now)."""
        logs = jnp.log(joint @ (transition if moves is None else inputs[0])) + inputs[1]
        moved = jnp.exp(logs - logs.max())
        term = jnp.where(inputs[2], logs.max() + jnp.log(moved.sum()), 0)
        return jnp.where(inputs[2], moved / moved.sum(), joint), term

    members = np.eye(len(model.regime_names))[:, model.regime_of_state]
    joint, terms = jax.lax.scan(advance, members * draw["today"], (moves, emissions, inside))
    change = (joint * (1 - members)).sum()
    return terms.sum(), joint.sum(0), change, recursion_state(model, parameters, tail)
