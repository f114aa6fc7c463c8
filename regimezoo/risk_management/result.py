"""`Risk`: what `risk` found, as tables and in words."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from regimezoo._utils import html
from regimezoo._utils.glossary import title_of
from regimezoo._utils.tables import MARGINS, NOISE, as_text, formatted, matters
from regimezoo._utils.types import Table
from regimezoo._utils.words import counted, figure, listed, over
from regimezoo.backtesting import verdicts
from regimezoo.backtesting.racing import POOL, Race
from regimezoo.data.frames import date_text
from regimezoo.data.sample import ByLabel, Sample
from regimezoo.data.units import UNITS
from regimezoo.models.parts.realized import FEWEST_MEASURES
from regimezoo.models.protocols import FarCaution
from regimezoo.results.fit import Fit
from regimezoo.risk_management import ledger, tables
from regimezoo.risk_management.forecasts import Assessed, assess, ready
from regimezoo.risk_management.holdings import Book, Holdings
from regimezoo.risk_management.stresses import Stresses

_MOST_SHOWN = 15


class _StressField:
    """A field that reads as a table, though it may be set to `Stresses` not yet simulated."""

    def __set__(self, risk: Risk, given: pd.DataFrame | Stresses) -> None:
        vars(risk)["stress"] = given

    def __get__(self, risk: Risk | None, owner: type) -> pd.DataFrame | _StressField:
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
        fits: by name. Those of the assets count equally in the pool. Any of the book's own return
            share half of it.
        backtest: the forecasts of one date ahead, at the highest confidence, beside the rivals'.
        errors: the 95% margin of Monte Carlo error of each figure in `table`.
        limit: in money, on the value at risk over one date at the highest confidence.
        nights: after `update`, each date's `profit`, `previous_value_at_risk_money`, `breached`,
            new `value_at_risk_money` and `over_limit`; also the shortfall, and all in percent.
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    stress: pd.DataFrame
    fits: dict[str, Fit]
    backtest: Race | None
    holdings: Holdings
    errors: pd.DataFrame | None = None
    limit: float | None = None
    nights: pd.DataFrame | None = None
    book: Book = field(default_factory=Book)

    @classmethod
    def of(
        cls,
        assessed: Assessed,
        backtest: Race | None,
        holdings: Holdings,
        book: Book,
        limit: float | None,
        *,
        progress: bool = False,
    ) -> Risk:
        fits, *blocks, requests = assessed
        units = next(iter(fits.values())).sample.units
        table, contributions, errors = (
            tables.joined(by_horizon, ["horizon"], units, holdings.value) for by_horizon in blocks
        )
        stresses: Any = Stresses(
            fits, holdings, table.index.unique("confidence").tolist(), requests, progress
        )
        return cls(
            table, contributions, stresses, fits, backtest, holdings, errors, limit, None, book
        )

    def update(
        self,
        new_returns: Table,
        *,
        realized: Table | None = None,
        positions: ByLabel | None = None,
        weights: ByLabel | None = None,
        prices: ByLabel | None = None,
        value: float | None = None,
        limit: float | None = None,
        accept_revisions: bool = False,
        progress: bool | None = None,
    ) -> Risk:
        """Carry the book through each new date, and assess it after the last.

        Positions in money stay as they are, and positions in shares are revalued by their returns.

        Args:
            new_returns: they may repeat known dates, and need have no new one. An asset that is new
                to the book needs its history too. Read several markets with `align="all"`, so that
                one's holiday is a night of its own.
            realized: for the same dates, if the book was assessed with it.
            positions, weights, prices, value: as in `regimezoo.risk`. They replace the whole book
                at the last close, so that date's profit is still of the old one.
            limit: in place of the saved one.
            accept_revisions: take known dates whose returns differ, and refit. Past nights stand.
            progress: show a bar on standard error. Default: in a terminal or a notebook.

        Returns:
            A new `Risk`, with a row in `nights` for each new date.

        Examples:
            >>> import regimezoo as rz
            >>> returns = rz.datasets.sp500("daily").loc["2014":]
            >>> book = rz.risk(returns.iloc[:-3], value=1_000_000, backtest=0)
            >>> len(book.update(returns).nights)
            3
        """
        from regimezoo.risk_management import nightly

        trade = nightly.Trade(positions, weights, prices, value)
        return nightly.update(self, new_returns, realized, trade, limit, accept_revisions, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the book, its fits and its nights to `path`, atomically, for `regimezoo.load`.

        Args:
            path: the file to write.
        """
        from regimezoo.risk_management import storage

        storage.save(self, path)

    @property
    def over_limit(self) -> bool | None:
        """Whether the value at risk over one date exceeds `limit`; None if there is none."""
        return None if self.limit is None else self.next_date.exceeds(self.limit)

    @property
    def breaches(self) -> ledger.Breaches | None:
        """How many `nights` were `breached`, and Basel's `traffic_light`; None before any."""
        if self.nights is None:
            return None
        return ledger.breaches(self.nights, self.backtest, 1 - self._headline[1])

    @cached_property
    def next_date(self) -> ledger.OneDate:
        """What the next date's profit, and the limit, are held against."""
        if 1 not in self.horizons:
            return one_date(self.fits, self.holdings, self.confidences, self.book.seed)
        figures = self.table.loc[(1, self._headline[1]), tables.MEASURES]
        return ledger.OneDate(*figures, self.holdings.value)  # type: ignore[call-arg]

    @property
    def confidences(self) -> list[float]:
        return self.table.index.unique("confidence").tolist()

    def news(self) -> list[str]:
        """The last night and the limit, in words."""
        lines = (
            []
            if self.limit is None
            else [ledger.on_limit(self.next_date, self.limit, self.sample.period)]
        )
        if self.nights is None or (record := self.breaches) is None:
            return lines
        *day, so_far = ledger.news(
            self.nights, record, _percent(self._headline[1]), self.sample.period
        )
        return [*lines, *day, so_far] if self.over_limit else [*day, *lines, so_far]

    def copy_with(self, **changes: Any) -> Risk:
        """As `dataclasses.replace`, without simulating the stresses."""
        return replace(self, stress=vars(self)["stress"], **changes)

    @property
    def weights(self) -> pd.Series:
        """Each asset's share of the portfolio."""
        return self.holdings.weights

    @property
    def sample(self) -> Sample:
        return next(iter(self.fits.values())).sample

    @cached_property
    def verdict(self) -> list[str]:
        """The backtest in words: the verdict, the traffic light, coverage, shortfall and GARCH."""
        if (run := self.backtest) is None:
            return ["No backtest was run."]
        period = self.sample.period
        verdict, *grounds = verdicts.on_risk(run.forecasts, self.scores, run.level, 1, period)
        if (end := run.weights.index[-1]) < self.sample.dates[-1]:
            verdict += f" It ran until {date_text(end)}."
        if further := [horizon for horizon in self.horizons if horizon > 1]:
            spans = listed(counted(horizon, period) for horizon in further)
            verdict += f" Figures over {spans} were not tested."
        return [verdict, *grounds]

    @property
    def horizons(self) -> list[int]:
        return self.table.index.unique("horizon").tolist()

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
        horizon, confidence = self._headline
        cells = formatted(self._with_errors(self.table)).loc[self._headline]
        risk, shortfall = (
            "infinite"
            if (text := cells[title_of(name)]) == "infinite"
            else f"{text}%"
            + (f" ({cells[title_of(f'{name}_money')]})" if self.holdings.value else "")
            for name in tables.MEASURES
        )
        return (
            f"{over(horizon, self.sample.period)}, the {_percent(confidence)} value "
            f"at risk is {risk}, and the expected shortfall {shortfall}."
        )

    def held(self) -> str:
        """The largest weights, in words."""
        by_size = self.weights.sort_values(key=abs, ascending=False)
        by_size = by_size.set_axis([self.sample.title]) if len(by_size) == 1 else by_size
        named = [
            f"{name} {figure(100 * weight)}%" for name, weight in by_size[:_MOST_SHOWN].items()
        ]
        named += (
            [counted(len(by_size) - _MOST_SHOWN, "other")] if len(by_size) > _MOST_SHOWN else []
        )
        return ", ".join(named)

    def facts(self) -> dict[str, str]:
        return (
            {
                "Model": self._models(),
                "Held": self.held(),
                "Figures": "percent simple returns from holding; a loss is negative"
                + "; ± is the 95% margin of simulation error" * self._shows_errors,
            }
            | self._on_measure()
            | self._on_regimes()
        )

    def _models(self) -> str:
        def pool(fits: list[Fit]) -> str:
            return "the equal pool of " * (len(fits) > 1) + listed(repr(fit.model) for fit in fits)

        own = [fit for fit in self.fits.values() if len(fit.sample.assets) < len(self.weights)]
        of_assets = pool([fit for fit in self.fits.values() if fit not in own])
        return (
            f"half {of_assets}, and half {pool(own)} on the book's own return" if own else of_assets
        )

    def _on_measure(self) -> dict[str, str]:
        if (realized := self.sample.realized) is None:
            return {}
        measured = realized.columns[realized.count() >= FEWEST_MEASURES]
        whose = (
            ""
            if len(measured) == realized.shape[1]
            else f", for {len(measured)} of {realized.shape[1]} assets"
        )
        return {"Data": f"the returns, and {self.book.measure or 'a realized measure'}{whose}"}

    def _on_regimes(self) -> dict[str, str]:
        if not (vague := [name for name, fit in self.fits.items() if not fit.identified]):
            return {}
        return {
            "Regimes": f"the data cannot tell those of {listed(vague)} apart, so today's is not "
            "named; the figures allow for that"
        }

    @property
    def _shows_errors(self) -> bool:
        return self.errors is not None and bool(matters(self.errors, self.table).any(axis=None))

    def _with_errors(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` has the rows of the main one."""
        table = table.copy(deep=False)
        if self.errors is not None:
            table.attrs[MARGINS] = self.errors.to_dict("list")
        return table

    def _rounded_like_the_headline(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.copy(deep=False)
        if self.errors is not None:
            table.attrs[NOISE] = self.errors.loc[self._headline].to_dict()
        return table

    def sections(self, *, stress: bool = True) -> dict[str, pd.DataFrame]:
        """The tables as they are shown, by heading."""
        period, (horizon, confidence) = self.sample.period, self._headline
        table = self.table.rename(lambda count: counted(count, period), level="horizon")
        table = self._with_errors(table.rename(_percent, level="confidence"))
        by_title = {"Value at risk and expected shortfall": table}
        case = f"{_percent(confidence)} over {counted(horizon, period)}"
        if len(self.weights) > 1:
            parts = self.contributions.loc[horizon, confidence].sort_values("expected_shortfall")
            by_title[f"Contributions, at {case}"] = self._rounded_like_the_headline(parts)
        if stress and len(supposed := self._headline_stress) > len(self.fits):
            supposed = supposed if len(self.fits) > 1 else supposed.droplevel("model")
            by_title[f"Stress by regime, at {case}"] = self._rounded_like_the_headline(supposed)
        return by_title

    @property
    def _headline(self) -> tuple[int, float]:
        return self.table.index.unique("horizon").min(), self.table.index.unique("confidence").max()

    @cached_property
    def _headline_stress(self) -> pd.DataFrame:
        given = vars(self)["stress"]
        table = given.at([self._headline[0]]) if isinstance(given, Stresses) else given
        return table.xs(self._headline, level=(2, 3))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page.

        Args:
            path: the file to write.
        """
        from regimezoo.reports.risk import write_risk  # a later layer

        write_risk(self, path)

    def __repr__(self) -> str:
        facts = (f"{name}: {text}" for name, text in self.facts().items())
        shown = (f"{heading}\n{as_text(table)}" for heading, table in self.sections().items())
        paragraphs = ["\n".join([self.title(), *facts]), "\n".join(self.news()), *shown]
        return "\n\n".join(filter(None, [*paragraphs, "\n".join(self.verdict)]))

    def _repr_html_(self) -> str:
        return html.card(
            "\n".join([self.title(), *self.news(), *self.verdict]),
            next(iter(self.sections(stress=False).values())),
        )


# Set after the class is made, so that `stress` stays a plain field to `dataclass` and to users.
Risk.stress = _StressField()  # type: ignore[assignment]


def one_date(
    fits: dict[str, Fit], holdings: Holdings, confidences: list[float], seed: int
) -> ledger.OneDate:
    """Just as a table with that horizon has it."""
    weights, scale = holdings.weights.to_numpy(), UNITS[next(iter(fits.values())).units]
    totals = assess(ready(fits), weights, [max(confidences)], [1], seed, in_full=False).totals[1]
    risk, shortfall = totals.iloc[0] * (100 / scale)
    return ledger.OneDate(risk, shortfall, holdings.value)


def cautions_at(fit: Fit, horizons: list[int]) -> list[str]:
    """Those that bear on risk figures, with whether these horizons are among the far ones."""
    return [
        one.at(horizons) if isinstance(one, FarCaution) else one for one in fit.estimate_cautions
    ]


def _percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"
