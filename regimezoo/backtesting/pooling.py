"""The linear pool of several models' forecasts, date by date."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from regimezoo.analysis.combination import mixed
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.one_ahead import OneAhead
from regimezoo.backtesting.windows import Outlook, Plan

_PRIOR_DATES, _EM_STEPS = 25, 3  # each model's in the learned weights; steps a date

Columns = dict[str, float]


class Pool:
    """Its `shares` are as given, or else learned from the forecasts whose outcomes were known.

    `plan` is the first model's. Others may forecast its portfolio's return alone.
    """

    def __init__(self, plan: Plan, models: int, shares: Sequence[float] | None) -> None:
        self._plan, self._learned = plan, shares is None
        dates = len(plan.sample.dates) - plan.schedule.first
        self.shares = np.full((dates, models), 1 / models if shares is None else shares)
        self._columns = {
            name: np.full((dates, models), np.nan)
            for name in ("log_score", "value_at_risk", "rank")
        }
        self._rows: list[Columns] = []
        self._to_score: dict[int, list[OneAhead]] = {}  # at once, by the date's place

    def add(self, rows: Sequence[Columns], outlooks: Sequence[Outlook | None]) -> None:
        """Each model's forecast of the next date."""
        plan, place = self._plan, len(self._rows)
        if self._learned:
            known = self._columns["log_score"][: max(place + 1 - plan.schedule.horizon, 0)]
            self.shares[place] = _improved(self.shares[place - 1], known)
        for name, table in self._columns.items():
            table[place] = [row.get(name, np.nan) for row in rows]
        self._rows.append({})
        if len(made := [outlook for outlook in outlooks if outlook]) < len(outlooks):
            return
        if len(made) == 1:
            self._rows[place] = {name: rows[0][name] for name in (*outcomes.COLUMNS, "rank")}
        elif len(aheads := [one.ahead for one in made if one.ahead]) == len(made):
            self._to_score[place] = aheads
        else:
            forecasts = {str(number): one.forecast() for number, one in enumerate(made)}
            self._rows[place] = outcomes.judged(
                mixed(forecasts, self.shares[place]),
                outcomes.summed(
                    plan.sample.values, plan.schedule.first + place, plan.schedule.horizon
                ),
                plan.level,
                near_quantile=self._averaged("value_at_risk")[place],
                weights=plan.portfolio,
            )

    def rows(self) -> list[Columns]:
        plan, places = self._plan, np.array(list(self._to_score), int)
        if not len(places):
            return self._rows
        portfolio = outcomes.weights_of(plan.portfolio, len(plan.sample.assets))
        parts = [OneAhead.joined(own) for own in zip(*self._to_score.values(), strict=True)]
        returns = plan.sample.values[plan.schedule.first + places]
        parts = [
            part
            if part.means.shape == returns.shape
            else parts[0].with_portfolio_of(part, portfolio, returns)
            for part in parts
        ]
        scored = OneAhead.pooled(parts, self.shares[places], portfolio).judged(
            returns,
            plan.level,
            portfolio,
            *(self._averaged(name)[places] for name in ("value_at_risk", "rank")),
        )
        by_place = dict(zip(places.tolist(), scored, strict=True))
        return [by_place.get(place, row) for place, row in enumerate(self._rows)]

    def _averaged(self, name: str) -> Float[np.ndarray, " date"]:
        return (self.shares * self._columns[name]).sum(1)


def _improved(
    weights: Float[np.ndarray, " model"], log_scores: Float[np.ndarray, "date model"]
) -> Float[np.ndarray, " model"]:
    """A few steps of EM from the last date's weights, which one more date moves little."""
    densities = softmax(log_scores[np.isfinite(log_scores).all(1)], axis=1)
    for _ in range(_EM_STEPS):
        counts = weights * (densities / (densities @ weights)[:, None]).sum(0) + _PRIOR_DATES
        weights = counts / counts.sum()
    return weights
