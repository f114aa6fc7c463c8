"""A switching VAR's structural shocks, and whether the data identify them."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._backend.blas import blas_for
from regimezoo._utils import html
from regimezoo._utils.options import require_count, require_coverage
from regimezoo._utils.tables import as_text, formatted
from regimezoo._utils.words import counted, listed, p_text
from regimezoo.analysis import heteroskedasticity
from regimezoo.analysis.heteroskedasticity import Decomposition
from regimezoo.analysis.likelihood_inference import draws_for_bands
from regimezoo.errors import DataWarning, InputError
from regimezoo.results.cautions import DATES_PER_REGIME
from regimezoo.results.fit import Fit

_SIZE, _TEST_DRAWS, _MOST_SERIES, _MOST_NAMED = 0.05, 4000, 20, 3
_EQUAL = 1e-3  # a gap in log relative variances, where there is no test


@dataclass(frozen=True, eq=False, repr=False)
class StructuralShocks:
    """Shocks identified by the change in volatility. Printing it gives a summary.

    Attributes:
        impact: by (shock, response), the `estimate` of what one standard deviation does at once in
            the last regime, with its `lower` and `upper` band.
        relative_variances: likewise by (regime, shock), each variance over the last regime's.
        tests: for each pair of shocks, the Wald `statistic`, `degrees_of_freedom` and `p_value` of
            equal relative variances. With three regimes or more, a last row tests that they all
            share one impact matrix. Given parameters have no tests, and no bands.
        problems: why the shocks should not be interpreted, at the 5% level; empty if they can be.
    """

    impact: pd.DataFrame
    relative_variances: pd.DataFrame
    tests: pd.DataFrame
    problems: tuple[str, ...]

    def sections(self) -> dict[str, pd.DataFrame]:
        """The estimates with a column for each shock, under their headings."""
        variances = self.relative_variances["estimate"].unstack("shock", sort=False)
        last = variances.index[-1]
        # Each series has its own units, and so its own decimals.
        impact = formatted(self.impact["estimate"].unstack("response", sort=False), titled=False).T
        return {
            f"Impact of one standard deviation in {last}": impact,
            f"Variances relative to {last}": variances[:-1],
        }

    def __repr__(self) -> str:
        parts = [f"{title}:\n{as_text(t, titled=False)}" for title, t in self.sections().items()]
        parts += [f"Tests:\n{as_text(self.tests)}"] if self.tests["p_value"].notna().any() else []
        return "\n\n".join([*parts, *(f"Caution: {problem}." for problem in self.problems)])

    def _repr_html_(self) -> str:
        return html.element("pre", repr(self))


def structural_shocks(
    fit: Fit, *, interval: float = 0.9, draws: int = 500, seed: int = 0
) -> StructuralShocks:
    """Identify a switching VAR's shocks by the change in volatility between its regimes.

    This is the method of Lanne, Lütkepohl and Maciejowska (2010). "shock 1" has the largest
    relative variance in the first regime. Each shock raises the series that it moves most, in that
    series' standard deviations. A `DataWarning` says if the data do not identify them.

    Args:
        fit: of a model whose covariance switches, such as `SwitchingVAR(lags=1)`.
        interval: what the bands cover.
        draws: how many give the bands; 0 for none.
        seed: of those draws, after maximum likelihood.

    Returns:
        The impact matrix, the relative variances and the tests of identification.
    """
    require_coverage("interval", interval)
    require_count("draws", draws, minimum=0, maximum=100_000)
    identified = ByVolatility(fit, seed)
    fit.warn_unless_converged()
    covariances = draws_for_bands(fit, draws, seed).get("cov", ()) if draws else ()
    with blas_for(len(fit.sample.assets)):
        drawn = [identified.of(cov) for cov in covariances]

    def table(estimate: np.ndarray, others: list[np.ndarray], **axes: object) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        columns = {"estimate": estimate.ravel()}
        if others:
            tails = [(1 - interval) / 2, (1 + interval) / 2]
            columns["lower"], columns["upper"] = np.quantile(others, tails, axis=0).reshape(2, -1)
        return pd.DataFrame(columns, index)

    own, names, regimes = identified.estimate, identified.names, fit.model.regime_names
    identified.warn()
    return StructuralShocks(
        table(own.impact.T, [d.impact.T for d in drawn], shock=names, response=fit.sample.assets),
        table(own.variances, [d.variances for d in drawn], regime=regimes, shock=names),
        identified.tests,
        identified.problems,
    )


class ByVolatility:
    """One fit's shocks at its estimates, which fix their order and signs in every draw."""

    def __init__(self, fit: Fit, seed: int) -> None:
        if not isinstance(fit, Fit) or fit.model.stateful or "cov" not in fit.estimates:
            raise InputError(
                "structural shocks need a fit of a SwitchingVAR, such as one with lags=1"
            )
        self._fit, self._seed, self._cov = fit, seed, fit.estimates["cov"]
        if np.allclose(self._cov, self._cov[0], 1e-12, 0):
            raise InputError(
                "identification by heteroskedasticity needs two regimes or more, with "
                "'covariance' among what switches"
            )
        limits.require_at_most(len(fit.sample.assets), _MOST_SERIES, "series", "use fewer")
        self.names = [f"shock {n}" for n in range(1, len(fit.sample.assets) + 1)]
        self._shares = np.full(len(self._cov), 1 / len(self._cov))
        if len(fit.sample.dates):
            self._shares = fit.probabilities().mean().to_numpy()
        self.estimate = heteroskedasticity.decomposed(self._cov, self._shares)

    def of(self, cov: np.ndarray) -> Decomposition:
        return heteroskedasticity.decomposed_like(self.estimate, cov, self._shares)

    @cached_property
    def tests(self) -> pd.DataFrame:
        rows = {f"{self._named(pair)} change alike": test for pair, test in self._pairs.items()}
        if self._constancy is not None:
            rows["one impact matrix in all regimes"] = self._constancy
        table = pd.DataFrame(list(rows.values()), list(rows), heteroskedasticity.Wald._fields)
        return table.rename_axis("hypothesis")

    @cached_property
    def problems(self) -> tuple[str, ...]:
        logs, alike, problems = np.log(self.estimate.variances), [], self._doubts_of_regimes()
        for pair, test in sorted(self._pairs.items(), key=lambda item: item[1].statistic):
            if test.p_value > _SIZE:
                alike.append(f"{self._named(pair)} ({p_text(test.p_value)})")
            elif np.abs(logs[:, pair[0]] - logs[:, pair[1]]).max() < _EQUAL:
                alike.append(self._named(pair))
        if alike:
            more = [f"{len(alike) - _MOST_NAMED} more pairs"] * (len(alike) > _MOST_NAMED)
            problems.append(
                "some shocks are not identified, since the data cannot tell apart the relative "
                f"variances of {listed(alike[:_MOST_NAMED] + more)}; any mix of such a pair fits "
                "as well, so do not read their responses or bands separately"
            )
        if self._constancy is not None and self._constancy.p_value < _SIZE:
            problems.append(
                "the data reject one impact matrix for all regimes "
                f"({p_text(self._constancy.p_value)}), on which this identification rests"
            )
        return tuple(problems)

    def _doubts_of_regimes(self) -> list[str]:
        """The tests take the regimes as real, though a fit finds some in mere noise."""
        fit = self._fit
        if fit.method == "given":
            return []
        sizes = self._shares * len(fit.sample.dates)
        if not fit.identified:
            why = "the data cannot tell the regimes apart"
        elif sizes.min() < DATES_PER_REGIME:
            smallest = fit.model.regime_names[sizes.argmin()]
            why = f"{smallest} has only about {counted(round(sizes.min()), 'observation')}"
        else:
            return []
        return [
            f"the shocks may not be identified, whatever the tests say, since {why}; a few "
            "outliers can pass for a regime, so try errors='student' or a Cholesky order"
        ]

    def warn(self) -> None:
        for problem in self.problems:
            warnings.warn(problem, DataWarning, stacklevel=4)

    @cached_property
    def _draws(self) -> np.ndarray:
        return draws_for_bands(self._fit, _TEST_DRAWS, self._seed).get("cov", self._cov[None][:0])

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], heteroskedasticity.Wald]:
        return heteroskedasticity.equal_change_tests(self.estimate, self._cov, self._draws)

    @cached_property
    def _constancy(self) -> heteroskedasticity.Wald | None:
        if len(self._cov) < 3 or len(self.names) < 2:
            return None
        return heteroskedasticity.constant_impact_test(self.estimate, self._cov, self._draws)

    @staticmethod
    def _named(pair: tuple[int, int]) -> str:
        return f"shocks {pair[0] + 1} and {pair[1] + 1}"
