"""Why today's regime was called: its log odds, split by what in the returns gave them."""

import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree
from scipy import special

from regimezoo import chain
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Parameters
from regimezoo._utils.words import figure, listed
from regimezoo.distributions.autoregression import Autoregression
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.errors import InputError
from regimezoo.models.model import Model
from regimezoo.models.protocols import is_cut
from regimezoo.results.fit import Fit

_RECENT_DATES, _TINY = 500, 1e-300
_PARTS = ["direction", "volatility", "dispersion", "usual"]


@double_precision
def explain_regime(fit: Fit) -> pd.Series:
    """Say why today's likeliest regime is the likeliest.

    Earlier dates count as far as the filter still remembers them. The parts are found at
    `fit.estimates`, and scaled to the odds of `fit.probabilities`, which average over the
    posterior.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.

    Returns:
        Parts that add up to that regime's log odds against the others. "volatility" is what the
        size of the equally weighted index's moves gives, had all regimes one mean, and "direction"
        what their means add. "dispersion" is how far the assets spread around that index, and in
        what pattern. "usual" is the prior odds.
    """
    names, length = fit.model.regime_names, len(fit.sample.dates)
    if len(names) == 1 or not length:
        raise InputError("this needs a fit to returns, with more than one regime")
    today = fit.probabilities("filtered").to_numpy()[-1]
    call = int(today.argmax())
    called, point = fit.model.regime_of_state == call, fit.model.free(fit.estimates)
    predicted, logs, index = compiled(_pieces)(fit.model, point, fit.data)
    rows = slice(max(length - _RECENT_DATES, 0), length)
    usual = _log_odds(np.log(predicted[:length].mean(0) + _TINY), called)
    before, seen = np.log(predicted[rows] + _TINY), fit.data.observed[rows].all(1, keepdims=True)
    centred, own = _index_densities(index, fit.data.values.mean(1), predicted, rows)
    whole = logs[rows] * fit.data.present[rows, None]
    ladder = np.array(
        [_log_odds(before + rung, called) for rung in (0, centred * seen, own * seen, whole)]
    )
    volatility, direction, dispersion = np.diff(ladder, axis=0)
    if len(fit.sample.assets) == 1:  # what the index's symmetric distribution leaves out is shape
        volatility, dispersion = volatility + dispersion, 0 * dispersion
    parts, last = np.zeros(3), usual
    for date, news in enumerate(np.column_stack([direction, volatility, dispersion])):
        kept = (ladder[0, date] - usual) / (last - usual) if abs(last - usual) > 1e-9 else 0.0
        parts, last = np.clip(kept, -1, 1) * parts + news, ladder[-1, date]
    odds = pd.Series([*parts, last - parts.sum()], _PARTS, name=names[call])
    if (others := np.delete(today, call).sum()) > _TINY:
        odds += (np.log(today[call] / others) - last) * odds.abs() / (odds.abs().sum() or 1)
    return odds.drop("dispersion") if len(fit.sample.assets) == 1 else odds


def parts_if_any(fit: Fit) -> pd.Series | None:
    try:
        return explain_regime(fit) if fit.identified else None
    except InputError:
        return None


def why(fit: Fit) -> list[str]:
    """`explain_regime` in a sentence; none where the model does not allow it."""
    if (parts := parts_if_any(fit)) is None:
        return []
    members = "assets" if fit.sample.is_return else "series"
    words = {"dispersion": f"dispersion among the {members}", "usual": "the prior odds"}
    named = {words.get(str(name), name): figure(round(value, 1)) for name, value in parts.items()}
    return [
        f"Why {parts.name}: mostly {list(named)[parts.argmax()]}. Its log odds of "
        f"{figure(round(parts.sum(), 1))} are {listed(f'{v} from {n}' for n, v in named.items())}."
    ]


def _log_odds(logs: np.ndarray, called: np.ndarray) -> np.ndarray:
    return special.logsumexp(logs[..., called], -1) - special.logsumexp(logs[..., ~called], -1)


def _index_densities(
    distribution: tuple, index: np.ndarray, predicted: Float[np.ndarray, "date state"], rows: slice
) -> list[Float[np.ndarray, "date state"]]:
    """The index's log density in each state: around the mean of all states, and around its own."""
    shares, *arrays = distribution
    means, scales, tails = (
        np.broadcast_to(np.inf if array is None else array, (shares.size, len(index)))
        .T[rows]
        .reshape(-1, *shares.shape)
        for array in arrays
    )
    centres = (shares * means).sum(-1)
    offsets = centres - (predicted[rows] * centres).sum(-1, keepdims=True)
    shape, errors = SkewedT.of(tails, None), index[rows, None, None] - means
    return [
        special.logsumexp(shape.log_density(gaps / scales) - np.log(scales), -1, shares)
        for gaps in (errors + offsets[..., None], errors)
    ]


def _pieces(model: Model, point: Parameters, data: Observations) -> PyTree:
    """Predicted probabilities, log densities, and the index's distribution by (cell, date)."""
    arrays, distribution = model.chain_arrays(point, data), model.emission(point, data)
    if (
        data.values.shape[1] > 1 and not isinstance(distribution, RegimeMixture | Autoregression)
    ) or is_cut(model):
        raise InputError(
            f"the odds of {model!r} cannot be split: that needs regimes which are dated by all the "
            "columns, and in which their average has a closed-form distribution"
        )
    shares, means, scales, tails, *_ = distribution.marginals(data)
    spreads = scales[..., 0]
    if isinstance(distribution, RegimeMixture | Autoregression):
        spreads = distribution.cells(data).scales.mean((1, 2))[:, None] ** 0.5
    index = shares, means.mean(-1), spreads, None if tails is None else tails[..., 0]
    return chain.forward(*arrays).predicted, arrays[2], index
