"""`fit`: one verb for every model and engine."""

from __future__ import annotations

from contextlib import suppress
from typing import TypeAlias

import jax

from regimezoo import limits
from regimezoo._backend.programs import make_room_to_compile
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.data.sample import Sample, as_sample
from regimezoo.distributions.observations import padded_length
from regimezoo.errors import InputError
from regimezoo.inference.engine import Engine, choose_engine
from regimezoo.inference.progress import wants_progress
from regimezoo.models.model import Model, Problem, require_model, working_bytes
from regimezoo.results.fit import Fit

Device: TypeAlias = str | jax.Device | None

_SMALL_FIT = 2e7  # dates times assets squared; an accelerator would wait on its launches


def fit(
    model: Model,
    returns: Table,
    method: str | Engine | None = None,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    exog: Table | None = None,
    realized: Table | None = None,
    progress: bool | None = None,
    start: Fit | None = None,
    device: Device = None,
) -> Fit:
    """Fit `model` to `returns`, and warn if the result has not converged.

    Args:
        model: a model from `regimezoo.models`, such as `BullBear()`.
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        method: "gibbs", "vi", "em", "nuts", "svi", "smc" or "importance", or the object from
            `regimezoo.inference` that holds that engine's options. Default: the model's best.
        draws, warmup, chains: per chain, in place of the engine's own.
        seed: of the random numbers. The same seed gives the same result.
        units: "percent" or "decimal"; inferred from the volatility if omitted. "other" declares a
            series that is not a return, such as growth, which then has no price or value at risk.
        log: whether these are log returns. Default: as `read_returns` noted, else simple.
        periods_per_year: in place of what the dates imply.
        exog: regressors on the same dates, for a model that takes them.
        realized: a positive measure of each date's volatility, known at its close, in any units,
            such as `read_ranges` gives. It may have gaps. The GARCH models read it.
        progress: show a bar on standard error. Default: in a terminal or a notebook.
        start: an earlier fit of the same model to the same assets, to start from.
        device: "cpu", "gpu" or a JAX device. Default: the CPU for a small fit, else JAX's.

    Returns:
        A `Fit`. Print it for a summary, then see its `summary`, `probabilities`, `forecast` and
        `plot`.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
        >>> fit.converged, fit.probabilities().columns.tolist()
        (True, ['bear', 'bull'])
    """
    require_model(model)
    engine = choose_engine(model, method, draws=draws, warmup=warmup, chains=chains)
    sample = as_sample(returns, units, exog, log, periods_per_year, realized)
    with jax.default_device(find_device(device)):
        result = run_engine(model, sample, engine, seed, start, wants_progress(progress))
    result.warn_unless_converged()
    result.warn_of_cautions()
    return result


@double_precision
def run_engine(
    model: Model,
    sample: Sample,
    engine: Engine,
    seed: int,
    start: Fit | None = None,
    progress: bool = False,
    pad_to: int | None = None,
) -> Fit:
    """`fit` on validated arguments, without the warning. Equal `pad_to` shares compiled code."""
    require_count("seed", seed, minimum=0)
    problem = checked_problem(model, sample, engine, pad_to or padded_length(len(sample.dates)))
    if start is not None and not (
        isinstance(start, Fit)
        and start.sample.assets.equals(sample.assets)
        and start.model.bind(sample) in (problem.model, model.bind(sample))
    ):
        raise InputError("start must be a fit of the same model to the same columns")
    if start is not None and (
        start.model.bind(sample) != problem.model
        or (start.sample.realized is None) != (sample.realized is None)
    ):
        start = None  # these returns gave the model other parameters
    make_room_to_compile((problem.model, engine.name, problem.data.values.shape))
    with jax.default_device(device_for(sample)):
        posterior = engine.run(problem, seed, None if start is None else start.posterior, progress)
    return Fit(problem.model, sample, problem.prior, posterior, seed, pad_to)


def find_device(device: Device) -> jax.Device | None:
    """The JAX device that `device` names; the current default for None."""
    if device is None:
        return jax.default_device.value
    if isinstance(device, jax.Device):
        return device
    try:
        return jax.devices(device)[0]
    except (RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"JAX has no device {device!r} here, only {jax.default_backend()!r}; for an NVIDIA "
            "GPU install the 'cuda' extra"
        ) from error


def device_for(sample: Sample) -> jax.Device | str | None:
    """The device that was asked for; or else the CPU, if the fit is small."""
    asked, small = jax.default_device.value, sample.frame.size * len(sample.assets) < _SMALL_FIT
    if asked is None and small and jax.default_backend() != "cpu":
        with suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
            return jax.local_devices(backend="cpu")[0]
    return asked


def checked_problem(model: Model, sample: Sample, engine: Engine, pad_to: int) -> Problem:
    """Refuse a fit that is huge, or whose prior does not suit the engine."""
    (dates, assets), bound = sample.frame.shape, model.bind(sample)
    needed = working_bytes(bound, dates, assets)
    if needed > limits.MAX_FIT_BYTES:
        raise InputError(
            f"{dates:,} dates of {assets:,} assets in {bound.distribution_count} regimes need "
            f"about {needed / 2**30:,.0f} GiB, past the limit of {limits.MAX_FIT_BYTES >> 30} "
            "GiB; use fewer assets or regimes, or a lower frequency"
        )
    if engine.needs_proper_prior and not bound.proper:
        raise InputError(
            f"method {engine.name!r} starts from draws of the prior, and {bound!r} has no "
            "proper prior to draw from; use method='nuts'"
        )
    return model.problem(sample, pad_to)
