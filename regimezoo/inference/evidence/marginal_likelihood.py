"""The evidence p(returns | model), with a standard error."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from regimezoo._backend.blas import blas_for
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision, on_threads
from regimezoo._utils.options import require_choice, require_count
from regimezoo._utils.types import Prior
from regimezoo.distributions.observations import Observations
from regimezoo.errors import ConvergenceWarning, InputError
from regimezoo.inference.engines.gibbs import Gibbs
from regimezoo.inference.engines.marginal_moves import ordered_log_posterior
from regimezoo.inference.evidence import chib
from regimezoo.inference.evidence.bridge import Vectors, bridged, proposal_for, split_for_bridge
from regimezoo.inference.over_points import over_points
from regimezoo.inference.pareto import smooth_log_weights
from regimezoo.inference.proposal import Proposal
from regimezoo.models import target
from regimezoo.models.model import Model, Problem, described_in_order, require_uncut
from regimezoo.models.protocols import held
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_EXACT_SAMPLERS = ("gibbs", "nuts", "smc")
_MAX_DIMENSION, _SWEEPS, _BLOCK = 2000, 1500, 64
_DOUBTFUL_ERROR = 0.5


class Evidence(NamedTuple):
    """The log marginal likelihood of the returns in their own units, and its Monte Carlo error."""

    log: float
    se: float
    method: str


@double_precision
def evidence(
    fit: Fit, method: str | None = None, *, draws: int = 10_000, seed: int = 0
) -> Evidence:
    """Estimate the log marginal likelihood, counting restricted prior mass and label permutations.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        method: "bridge" (the default after Gibbs or NUTS), "importance" (the default after a
            variational fit), "chib" (for `BullBear`), or "smc" (the default after SMC, which
            computed it along the way). A fit with several modes adds up theirs, as "modes".
        draws: how many proposals to evaluate, or sweeps to run for each of Chib's blocks.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        A named tuple: the `log` marginal likelihood of the returns in their own units, its Monte
        Carlo error `se`, and the `method`.

    Examples:
        >>> import regimezoo as rz
        >>> returns = rz.datasets.sp500()
        >>> one, two = (rz.fit(rz.models.BullBear(k), returns) for k in (1, 2))
        >>> rz.evidence(two).log > rz.evidence(one).log
        True
    """
    if not isinstance(fit, Fit):
        raise InputError(f"evidence takes a Fit, not {type(fit).__name__}")
    require_uncut(fit.model, "evidence")
    if not fit.model.proper:
        raise InputError(f"{fit.model!r} has an improper prior, so no evidence; use prior='auto'")
    if held(fit.model):
        raise InputError(
            f"{fit.model!r} holds values estimated from the same returns, so has no evidence; use "
            "estimation='joint', or compare by 'lfo'"
        )
    if not fit.draws:
        raise InputError(
            f"the evidence needs posterior draws, and a fit by {fit.method!r} has none; refit with "
            "method='gibbs' or 'nuts', or compare by 'bic'"
        )
    suitable = ["bridge", "importance", "chib"] if fit.method in _EXACT_SAMPLERS else ["importance"]
    suitable = ["smc", *suitable] if "log_evidence" in fit.posterior.details else suitable
    suitable = ["modes", *suitable] if "modes_log_evidence" in fit.posterior.details else suitable
    method = suitable[0] if method is None else method
    require_choice(f"after a fit by {fit.method}, method", method, suitable)
    require_count("draws", draws, minimum=200, maximum=10**7)
    require_count("seed", seed, minimum=0)
    fit.warn_unless_converged()
    if method not in ("smc", "modes"):
        fit = _with_every_parameter_drawn(fit, seed)
    if method == "modes":
        log = special.logsumexp(fit.modes["log_evidence"])
        se = math.hypot(*fit.modes["weight"] * fit.modes["log_evidence_se"].clip(upper=10))
    elif method == "smc":
        log, se = (
            float(fit.posterior.details[name]) for name in ("log_evidence", "log_evidence_se")
        )
    elif method == "chib":
        log, se = chib.estimate(fit, _vectors(fit), draws, seed)
    else:
        estimator = _bridge if method == "bridge" else _importance
        log, se = estimator(fit, _vectors(fit), draws, np.random.default_rng(seed))
        # Both integrate over one labelling only.
        log += math.log(fit.model.label_permutations)
    if not se < _DOUBTFUL_ERROR:
        _doubt(fit, f"its standard error is {se:.2g}")
    return Evidence(float(log), float(se), method)


def _with_every_parameter_drawn(fit: Fit, seed: int) -> Fit:
    """A model's own variational family may hold some fixed, so Gibbs sweeps on from it."""
    count = fit.model.parameter_count(fit.sample)
    if count > _MAX_DIMENSION:
        raise InputError(
            f"the evidence of {count:,} parameters cannot be estimated from draws (the limit is "
            f"{_MAX_DIMENSION:,}); compare by 'loo' or 'lfo'"
        )
    if not fit.posterior.approximation:
        return fit
    problem = Problem(fit.model, fit.sample, fit.prior, fit.data)
    sampled = Gibbs(draws=_SWEEPS, warmup=_SWEEPS // 5).run(problem, seed, fit.posterior, False)
    return replace(fit, posterior=sampled)


def _vectors(fit: Fit) -> Vectors:
    """The draws as unconstrained vectors."""
    chains, length = fit.draws["mean"].shape[:2]
    if chains * length < 100 or length < 16:
        raise InputError(f"{chains * length} draws are too few for the evidence; fit with more")
    draws = pooled(fit.model.free(fit.draws))
    if fit.model.label_permutations > 1:  # their labels may be matched rather than sorted
        draws = described_in_order(fit.model, draws)
    problem = Problem(fit.model, fit.sample, fit.prior, fit.data)
    return target.vectors_of(problem, draws).reshape(chains, length, -1)


def _log_ratios(
    fit: Fit, proposal: Proposal, vectors: Float[np.ndarray, "draw dimension"]
) -> Float[np.ndarray, " draw"]:
    """Log of the unnormalised posterior over the proposal."""
    series = jax.device_put((fit.prior, fit.data))
    blocks = np.resize(vectors, (-(-len(vectors) // _BLOCK), _BLOCK, vectors.shape[1]))
    with blas_for(len(fit.sample.assets)):
        by_block = on_threads(
            lambda block: compiled(_log_posteriors)(fit.model, block, *series), blocks
        )
    posterior = np.concatenate(by_block)[: len(vectors)]
    parts = np.array_split(vectors, -(-vectors.size // 500_000))
    return posterior - np.concatenate([proposal.log_density(part) for part in parts])


def _log_posteriors(
    model: Model, vectors: Float[Array, "draw dimension"], prior: Prior, data: Observations
) -> Float[Array, " draw"]:
    return over_points(ordered_log_posterior, model, vectors, prior, data)[1]


def _importance(
    fit: Fit, vectors: Vectors, draws: int, random: np.random.Generator
) -> tuple[float, float]:
    proposal = proposal_for(vectors, random)
    ratios = _log_ratios(fit, proposal, proposal.sample(draws, random))
    log = special.logsumexp(ratios) - math.log(draws)
    if (shape := smooth_log_weights(ratios)[1]) > 0.7:
        _doubt(fit, f"its importance weights have Pareto k = {shape:.2f}")
    return log, np.exp(ratios - log).std() / math.sqrt(draws)


def _bridge(
    fit: Fit, vectors: Vectors, draws: int, random: np.random.Generator
) -> tuple[float, float]:
    proposal, kept = split_for_bridge(vectors, random)
    own = _log_ratios(fit, proposal, kept.reshape(-1, kept.shape[-1])).reshape(kept.shape[:2])
    proposed = _log_ratios(fit, proposal, proposal.sample(draws, random))
    log, se = bridged(own, proposed)
    if math.isinf(se):
        _doubt(fit, "its proposal hardly overlaps the posterior")
    return log, se


def _doubt(fit: Fit, reason: str) -> None:
    warnings.warn(
        f"the evidence of {fit.model!r} is unreliable, as {reason}; use more draws in the fit and "
        "here, or compare by 'loo'",
        ConvergenceWarning,
        stacklevel=4,
    )
