"""What a practitioner would use instead: GJR-GARCH from `arch`, EWMA, history, and DCC."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo._runtime import double_precision
from regimezoo.backtesting import outcomes
from regimezoo.data.sample import Sample
from regimezoo.distributions.correlation import Correlated, Dynamic
from regimezoo.distributions.garch import Heteroskedastic, Recursion
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.observations import observe, padded_length
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.inference.executors import attempt
from regimezoo.inference.progress import progress_bar
from regimezoo.models.correlation import first_steps, forecasting
from regimezoo.models.parts import recursive_prediction
from regimezoo.models.parts.prediction import Prediction, Request
from regimezoo.results.forecast import Forecast

GJR, EWMA, HISTORY, DCC = "GJR-GARCH", "EWMA", "historical", "DCC"

_FEWEST_DATES, _HISTORY_DATES, _PATHS = 100, 250, 10_000
_DECAY, _EWMA_DATES, _EWMA_ASSETS = 0.94, 600, 16  # RiskMetrics'; it weighs about 32 dates
_ONE_STATE = np.ones((1, 1, 1))

Returns = Float[np.ndarray, "date asset"]
Law = TypeVar("Law", Heteroskedastic, Correlated)


class Garch(NamedTuple):
    """`arch`'s estimates, and the state of the recursion entering the next date."""

    recursion: Recursion
    mean: np.ndarray
    shock: UnitShock
    state: np.ndarray
    shocks: Returns

    @classmethod
    def fitted(cls, returns: Returns, errors: str, kind: str = "gjr") -> "Garch":
        """Each column on its own, over the dates that it has."""
        from arch import arch_model  # slow to import

        power, rows, shocks = 1 if kind == "tgarch" else 2, [], returns.copy()
        for column, seen, own in zip(returns.T, ~np.isnan(returns.T), shocks.T, strict=True):
            unit = column[seen].std()
            model = arch_model(column[seen] / unit, o=1, power=power, dist=errors, rescale=False)  # type: ignore[arg-type]
            with warnings.catch_warnings(action="ignore"):
                result = model.fit(disp="off", show_warning=False)
            mean, omega, *rest = result.params
            last = (unit * result.conditional_volatility[-1]) ** power, unit * result.resid[-1]
            rows.append([*last, unit * mean, unit**power * omega, *rest])
            own[seen] = result.std_resid
        state, residual, mean, omega, alpha, gamma, beta, *shape = np.array(rows).T
        halves = [np.full(len(mean), half) for half in UnitShock().losses()]
        recursion = Recursion(kind, omega, alpha, gamma, beta, *halves)
        return cls(recursion, mean, UnitShock(*shape), recursion.step(state, residual, np), shocks)

    def after(self, returns: Float[np.ndarray, " asset"]) -> "Garch":
        law, residuals = self.recursion, returns - self.mean
        expected = law.omega + law.persistence * self.state
        moved = np.where(np.isnan(returns), expected, law.step(self.state, residuals, np))
        return self._replace(state=moved)

    def predict(self, request: Request) -> Prediction:
        law = Heteroskedastic(self.recursion, self.mean[0], self.mean, np.ones(1), self.shock, (0,))
        arrays = _one_draw(law), [_ONE_STATE], _ONE_STATE[0], self.state[None]
        process = recursive_prediction.Paths(*arrays, request.horizon)
        return recursive_prediction.predict(process, np.zeros(1, int), request)


class Correlations(NamedTuple):
    """Engle's DCC with Student t shocks, on margins of GJR-GARCH with Student t shocks."""

    margins: Garch
    law: Dynamic
    degrees_of_freedom: float
    state: Float[np.ndarray, "asset asset"]

    @classmethod
    @double_precision
    def fitted(cls, returns: Returns) -> "Correlations":
        margins, ones = Garch.fitted(returns, "t"), np.ones(1)
        shocks = observe(margins.shocks, pad_to=padded_length(len(returns)))
        target = first_steps.target_of(shocks)
        news, decay, tails = first_steps.dynamics(shocks, target, student=True)
        law = Dynamic(target, news, decay, np.ones(len(target)), ones, ones)
        return cls(margins, law, tails, first_steps.last_state(shocks, law))

    def after(self, returns: Float[np.ndarray, " asset"]) -> "Correlations":
        shocks = (returns - self.margins.mean) / np.sqrt(self.margins.state)
        target, news, decay = self.law[:3]
        outer = target if np.isnan(shocks).any() else np.outer(shocks, shocks)
        state = (1 - news - decay) * target + news * outer + decay * self.state
        return self._replace(margins=self.margins.after(returns), state=state)

    def predict(self, request: Request) -> Prediction:
        margins, tails = self.margins, np.array([self.degrees_of_freedom])
        law = _one_draw(Correlated(margins.recursion, margins.mean, self.law, tails))
        memory = np.append(margins.state, self.state)[None]
        return forecasting.predict(law, _ONE_STATE, _ONE_STATE[0], memory, request)


Fitter = Callable[[Returns], Garch | Correlations]


@dataclass(frozen=True, eq=False)
class Rivals:
    """On a backtest's schedule. They are fitted when their tables are first read."""

    sample: Sample
    first: int
    window: int | None
    refit_every: int
    horizon: int
    level: float
    progress: bool = False
    weights: Float[np.ndarray, " asset"] | None = None  # of the portfolio; by default equal

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """With several assets, those that take one series forecast the portfolio's."""
        assets = len(self.sample.assets)
        held = np.full(assets, 1 / assets) if self.weights is None else self.weights
        index = replace(self.sample, frame=(self.sample.frame @ held).to_frame("portfolio"))
        whole = assets <= _EWMA_ASSETS and not np.isnan(index.values).all()
        rows = {
            GJR: self.refitted(index, lambda returns: Garch.fitted(returns, "skewt")),
            EWMA: self._weighted(self.sample if whole else index),
            HISTORY: self._historical(index.values),
        } | ({DCC: self.refitted(self.sample, Correlations.fitted)} if assets > 1 else {})
        dates, tables = self.sample.dates[self.first :], {}
        with progress_bar(len(rows) * len(dates), "Rivals", self.progress, "date") as bar:
            for name, own in rows.items():
                found = []
                for row in own:
                    found.append(row)
                    bar.update()
                table = pd.DataFrame(found, dates).reindex(columns=[*outcomes.COLUMNS, "rank"])
                if assets > 1 and (name == GJR or (name == EWMA and not whole)):
                    table[["log_score", "squared_error"]] = np.nan
                tables[name] = table
        return tables

    def refitted(self, sample: Sample, fit: Fitter) -> Iterator[dict[str, float]]:
        """A date has no row where the window is too short, or the fit fails."""
        values, held = sample.values, None
        for date in range(self.first, len(values)):
            known = self._known(values, date)
            if held is not None and (date - self.first) % self.refit_every:
                held = held.after(known[-1])
            elif (~np.isnan(known)).sum(0).min() >= max(_FEWEST_DATES, 2 * values.shape[1]):
                held = None if isinstance(found := attempt(fit, known), Exception) else found
            else:
                held = None
            yield {} if held is None else self._row(sample, date, held.predict)

    def _weighted(self, sample: Sample) -> Iterator[dict[str, float]]:
        """RiskMetrics: a normal law of mean zero, whose variance grows with the horizon."""
        for date in range(self.first, len(sample.dates)):
            known = self._known(sample.values, date)[-_EWMA_DATES:]
            known = known[~np.isnan(known).any(1)]
            weights = _DECAY ** np.arange(len(known))[::-1]
            cov = self.horizon * (known.T * weights @ known) / max(weights.sum(), 1)
            law = Mixture.of(np.ones(1), np.zeros(len(cov)), cov)
            prediction = Prediction(law.means[0], cov, np.ones(1), law)
            enough = len(known) > 2 * len(cov) and cov.diagonal().all()
            yield self._row(sample, date, lambda _, own=prediction: own) if enough else {}

    def _historical(self, index: Returns) -> Iterator[dict[str, float]]:
        """The last 250 returns, each times the root of the horizon around their mean."""
        for date in range(self.first, len(index)):
            known = self._known(index, date)[:, 0]
            known = known[~np.isnan(known)][-_HISTORY_DATES:]
            if (len(known) + 1) * min(self.level, 1 - self.level) < 1:
                yield {}
                continue
            draws = self.horizon * known.mean() + np.sqrt(self.horizon) * (known - known.mean())
            edge = np.quantile(draws, self.level, method="weibull")  # breached at the right rate
            realised = outcomes.summed(index, date, self.horizon).item()
            yield {
                "realised": realised,
                "mean": draws.mean(),
                "volatility": draws.std(),
                "value_at_risk": edge,
                "expected_shortfall": edge - np.maximum(edge - draws, 0).mean() / self.level,
                "rank": (np.heaviside(realised - draws, 0.5).sum() + 0.5) / (len(draws) + 1),
            }

    def _known(self, values: Returns, date: int) -> Returns:
        return values[max(date - (self.window or date), 0) : date]

    def _row(
        self, sample: Sample, date: int, predict: Callable[..., Prediction]
    ) -> dict[str, float]:
        request = Request(self.horizon, True, paths=_PATHS)

        def row() -> dict[str, float]:
            forecast = Forecast.of(predict(request), request, sample.rows(0, 0), ("one regime",))
            outcome = outcomes.summed(sample.values, date, self.horizon)
            weights = self.weights if sample is self.sample else None
            return outcomes.judged(forecast, outcome, self.level, weights=weights)

        return {} if isinstance(found := attempt(row), Exception) else found


def _one_draw(law: Law) -> Law:
    return jax.tree.map(lambda array: np.asarray(array)[None], law)
