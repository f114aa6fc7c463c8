"""`Risk`: what `risk` found, as tables and in words."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from regimezoo import _html
from regimezoo._tables import as_text
from regimezoo._words import counted, figure, listed, over
from regimezoo.backtesting import verdicts
from regimezoo.backtesting.racing import POOL, Race
from regimezoo.data.frames import date_text
from regimezoo.data.sample import Sample
from regimezoo.results.fit import Fit
from regimezoo.risk_management import tables
from regimezoo.risk_management.holdings import Holdings
from regimezoo.risk_management.stresses import Stresses

_MOST_SHOWN = 15


class _StressField:
    """A field that reads as a table, though it may be set to `Stresses` not yet simulated."""

    def __set__(self, risk: "Risk", given: pd.DataFrame | Stresses) -> None:
        vars(risk)["stress"] = given

    def __get__(self, risk: "Risk | None", owner: type) -> "pd.DataFrame | _StressField":
        if risk is None:
            return self
        given = vars(risk)["stress"]
        return given.table if isinstance(given, Stresses) else given


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """A portfolio's risk, in percent simple returns and in money. Losses are negative.

    Attributes:
        table: `value_at_risk` and `expected_shortfall` by horizon and confidence.
        contributions: the same by asset too, adding up to `table`, with each one's `share` of the
            shortfall.
        stress: the same by model and regime, supposing that today's regime is that one, beside its
            `probability`.
        fits: by name. Their forecasts are pooled equally.
        backtest: the forecasts of one date ahead, at the highest confidence, beside the rivals'.
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    stress: pd.DataFrame
    fits: dict[str, Fit]
    backtest: Race | None
    holdings: Holdings

    @property
    def weights(self) -> pd.Series:
        return self.holdings.weights

    @property
    def sample(self) -> Sample:
        return next(iter(self.fits.values())).sample

    @cached_property
    def verdict(self) -> list[str]:
        """The backtest in words: the verdict, the traffic light, coverage, shortfall and GARCH."""
        if (run := self.backtest) is None:
            return ["No backtest was run."]
        return verdicts.on_risk(run.forecasts, self.scores, run.level, 1, self.sample.period)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The backtest's, as in `Backtest.scores`. The first row is the model's or the pool's."""
        if self.backtest is None:
            return pd.DataFrame()
        run = self.backtest
        if len(self.fits) == 1:  # a pool of one says nothing more
            run = replace(run, forecasts={n: t for n, t in run.forecasts.items() if n != POOL})
        return run.scores()

    def title(self) -> str:
        basis = f", on {self.holdings.basis}" if self.holdings.basis else ""
        return f"Risk of {self.sample.title} after {date_text(self.sample.dates[-1])}{basis}"

    def headline(self) -> str:
        (horizon, confidence), row = self._headline, self.table.loc[self._headline]
        risk, shortfall = (
            figure(row[name], "percent")
            + (f" ({row[f'{name}_money']:,.0f})" if self.holdings.value else "")
            for name in tables.MEASURES
        )
        return (
            f"{over(horizon, self.sample.period)}, the {_percent(confidence)} value "
            f"at risk is {risk}, and the expected shortfall {shortfall}."
        )

    def facts(self) -> dict[str, str]:
        models = listed(repr(fit.model) for fit in self.fits.values())
        held = self.weights.sort_values(key=abs, ascending=False)
        held = held.set_axis([self.sample.title]) if len(held) == 1 else held
        named = [f"{name} {figure(100 * weight)}%" for name, weight in held[:_MOST_SHOWN].items()]
        named += [counted(len(held) - _MOST_SHOWN, "other")] if len(held) > _MOST_SHOWN else []
        return {
            "Model": f"the equal pool of {models}" if len(self.fits) > 1 else models,
            "Held": ", ".join(named),
            "Figures": "percent simple returns from holding; a loss is negative",
        }

    def sections(self) -> dict[str, pd.DataFrame]:
        """The tables as they are shown, by heading."""
        period, (horizon, confidence) = self.sample.period, self._headline
        table = self.table.rename(lambda count: counted(count, period), level="horizon")
        found = {"Value at risk and expected shortfall": table.rename(_percent, level="confidence")}
        case = f"{_percent(confidence)} over {counted(horizon, period)}"
        if len(self.weights) > 1:
            parts = self.contributions.loc[horizon, confidence]
            found[f"Contributions, at {case}"] = parts.sort_values("expected_shortfall")
        if len(stress := self._headline_stress) > len(self.fits):
            stress = stress if len(self.fits) > 1 else stress.droplevel("model")
            found[f"Supposing today's regime, at {case}"] = stress
        return found

    @property
    def _headline(self) -> tuple[int, float]:
        return self.table.index.unique("horizon").min(), self.table.index.unique("confidence").max()

    @cached_property
    def _headline_stress(self) -> pd.DataFrame:
        given = vars(self)["stress"]
        table = given.at([self._headline[0]]) if isinstance(given, Stresses) else given
        return table.xs(self._headline, level=(2, 3))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from regimezoo.reports.risk import write_risk  # a later layer

        write_risk(self, path)

    def __repr__(self) -> str:
        facts = (f"{name}: {text}" for name, text in self.facts().items())
        shown = (f"{heading}\n{as_text(table)}" for heading, table in self.sections().items())
        return "\n\n".join(["\n".join([self.title(), *facts]), *shown, "\n".join(self.verdict)])

    def _repr_html_(self) -> str:
        return _html.card(
            "\n".join([self.title(), *self.verdict]), next(iter(self.sections().values()))
        )


# Set after the class is made, so that `stress` stays a plain field to `dataclass` and to users.
Risk.stress = _StressField()  # type: ignore[assignment]


def _percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"
