"""Kupiec's and Christoffersen's tests of a value at risk, with exact p-values."""

from typing import NamedTuple

import numpy as np
from scipy import special

_TIE = 1e-9  # ratios this close are the same outcome
_NEGLECTED = 1e-15  # chance of a number of breaches whose sequences are not told apart
_ASYMPTOTIC_PAIRS = 25  # expected breaches in a row, from which the chi-squared distribution serves


class _Patterns(NamedTuple):
    """The sequences with one number of breaches, grouped by their transition counts."""

    ratios: np.ndarray
    shares: np.ndarray

    def tail(self, ratio: float) -> float:
        return float(self.shares[self.ratios >= ratio - _TIE].sum())


def coverage_tests(breaches: np.ndarray, level: float) -> tuple[dict[str, float], str]:
    """P-values of three likelihood ratios of (date,) breaches, and why any is missing.

    Kupiec's tests the breach rate. Christoffersen's "independence" test asks whether breaches
    cluster, given their number, and his joint one adds the two ratios. Breaches are too rare for
    the chi-squared distribution, so each p-value sums the sequences whose ratio is at least as
    large.
    """
    hits = breaches.astype(int)
    dates, count = len(hits), int(hits.sum())
    names = "breach_rate", "kupiec_p", "independence_p", "christoffersen_p"
    columns = {"coverage_dates": dates} | dict.fromkeys(names, np.nan)
    if not dates:
        return columns, "no coverage tests: no forecast has an outcome"

    counts = np.arange(dates + 1)
    expected = special.xlogy(counts, level) + special.xlogy(dates - counts, 1 - level)
    chances = special.softmax(_log_choose(dates, counts) + expected)
    rates = 2 * (_fitted(counts, dates - counts) - expected)
    clustering = float(_clustering(*np.bincount(2 * hits[:-1] + hits[1:], minlength=4)))
    joint = rates[count] + clustering
    if dates * min(level, 1 - level) ** 2 >= _ASYMPTOTIC_PAIRS:
        joint_p = special.chdtrc(2, joint)
    else:
        # Elsewhere the rate alone is as extreme, or the chance is too small to matter.
        open_counts = (rates < joint - _TIE) & (chances > _NEGLECTED)
        joint_p = chances[~open_counts].sum() + sum(
            chances[other] * _patterns(dates, other).tail(joint - rates[other])
            for other in counts[open_counts]
        )
    columns |= {
        "breach_rate": count / dates,
        "kupiec_p": min(chances[rates >= rates[count] - _TIE].sum(), 1.0),
        "christoffersen_p": min(joint_p, 1.0),
    }
    if min(count, dates - count) < 2:
        return columns, f"no independence test: {count} of {dates} dates had a breach"
    return columns | {"independence_p": min(_patterns(dates, count).tail(clustering), 1.0)}, ""


def _patterns(dates: int, count: int) -> _Patterns:
    """A sequence's transitions follow from its runs of breaches, and its first and last dates."""
    if count in (0, dates):
        return _Patterns(np.zeros(1), np.ones(1))
    runs, first, last = np.meshgrid(np.arange(1, count + 1), [0, 1], [0, 1])
    calm_runs, calm = runs + 1 - first - last, dates - count
    possible = (calm_runs >= 1) & (calm_runs <= calm)
    runs, calm_runs, first, last = (array[possible] for array in (runs, calm_runs, first, last))
    ways = _log_choose(count - 1, runs - 1) + _log_choose(calm - 1, calm_runs - 1)
    ratios = _clustering(calm - calm_runs, runs - first, runs - last, count - runs)
    return _Patterns(ratios, special.softmax(ways))


def _clustering(
    stay_calm: np.ndarray, enter: np.ndarray, leave: np.ndarray, repeat: np.ndarray
) -> np.ndarray:
    """The likelihood ratio of a Markov chain to independent dates."""
    chain = _fitted(enter, stay_calm) + _fitted(repeat, leave)
    return 2 * (chain - _fitted(enter + repeat, stay_calm + leave))


def _fitted(hits: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """The Bernoulli log likelihood at the observed rate."""
    total = np.maximum(hits + misses, 1)
    return special.xlogy(hits, hits / total) + special.xlogy(misses, misses / total)


def _log_choose(total: int, chosen: np.ndarray) -> np.ndarray:
    return -np.log(total + 1) - special.betaln(total - chosen + 1, chosen + 1)
