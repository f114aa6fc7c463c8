"""The pages of a fit, and of what is drawn from one: a forecast, responses or a comparison."""

import os
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from regimezoo import plots
from regimezoo._utils.words import sentence
from regimezoo.analysis import reasons
from regimezoo.analysis.comparison import verdict
from regimezoo.analysis.estimation_tables import estimation_table, suits_a_table
from regimezoo.analysis.structural import StructuralShocks
from regimezoo.reports.pages import Item, Named, Page, Sections
from regimezoo.results import answers
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

_FEWEST_ITERATIONS = 4
_ON_TESTS = "Two shocks can be told apart only if the data reject that they change alike."


def write_fit(
    fit: Fit, path: str | os.PathLike[str], level: float = 0.05, warnings: Sequence[str] = ()
) -> None:
    lines, ahead = [], list[Item]()
    if fit.previous_regime is not None:
        lines.append(answers.change_of_call(fit))
    if len(fit.returns):
        lines += [*answers.today(fit), *reasons.why(fit)]
    if fit.sample.exog is None:  # otherwise a forecast needs the coming regressors
        lines.append(answers.coming_risk(fit.forecast(), level))
        ahead.append(partial(plots.fan, fit))
    sections = {"Regimes": _regimes(fit), "What comes next": ahead, **_estimates(fit)}
    title = f"Which regime is {fit.sample.title} in?"
    if fit.last_state is not None:
        title = f"The volatility of {fit.sample.title}"
    elif len(fit.sample.assets) > 1:
        title = f"The regime of {fit.sample.title}"
    Page(title, lines, doubts(fit, warnings), sections | about(fit)).write(path)


def write_forecast(
    fit: Fit,
    distribution: Forecast,
    path: str | os.PathLike[str],
    level: float,
    warnings: Sequence[str],
) -> None:
    lines = [answers.coming_risk(distribution, level), answers.coming_regime(distribution)]
    sections: Sections = {"By series": [distribution.summary(level)], "Regimes": _regimes(fit)}
    Page(
        answers.forecast_title(distribution), lines, doubts(fit, warnings), sections | about(fit)
    ).write(path)


def write_responses(
    fit: Fit,
    responses: pd.DataFrame,
    shares: pd.DataFrame,
    path: str | os.PathLike[str],
    description: Sequence[str],
    warnings: Sequence[str],
    shocks: StructuralShocks | None,
) -> None:
    paths = {"stays": "While the regime lasts", "switches": "Allowing for switches"}
    if np.allclose(*(responses["estimate"].xs(path) for path in paths)):  # the lags do not switch
        paths = {"stays": "Responses"}
    sections: Sections = {}
    if shocks is not None:
        sections |= {heading: [Named(table)] for heading, table in shocks.sections().items()}
        sections["Are the shocks identified?"] = [_ON_TESTS, shocks.tests] * (len(shocks.tests) > 0)
    sections |= {
        heading: [partial(plots.impulse_responses, responses, name)]
        for name, heading in paths.items()
    }
    sections["Shares of the forecast variance"] = [partial(plots.variance_decomposition, shares)]
    sections |= _estimates(fit) | about(fit)
    Page(description[0], description[1:], doubts(fit, warnings), sections).write(path)


def write_comparison(
    table: pd.DataFrame, best: Fit, path: str | os.PathLike[str], warnings: Sequence[str]
) -> None:
    ranking: list[Item] = [table.drop(columns="flags")]
    ranking += [partial(plots.comparison, table)] if len(table) > 1 else []
    flags = {str(name): text for name, text in table["flags"].items() if text}
    sections: Sections = {
        "Ranking": ranking,
        "To refit one with regimezoo fit": [flags] if flags else [],
    }
    sections[f"The regimes of {table.index[0]}"] = _regimes(best)
    title = f"Which model of {best.sample.title} should I believe?"
    Page(title, [verdict(table)], doubts(best, warnings), sections | about(best)).write(path)


def doubts(fit: Fit, warnings: Sequence[str], cautions: Sequence[str] | None = None) -> list[str]:
    cautions = fit.cautions if cautions is None else cautions
    others = [text for text in warnings if f"{fit.model!r} has not converged" not in text]
    problems = [f"Not converged: {problem}" for problem in fit.problems]
    return [sentence(text) for text in (*problems, *cautions, *others)]


def about(fit: Fit) -> Sections:
    facts = {
        "Data": answers.sample_text(fit.sample),
        "Model": repr(fit.model),
        "Engine": fit.method,
    }
    return {"About this fit": [facts, *fit.notes, *([fit.modes] if len(fit.modes) > 1 else [])]}


def _regimes(fit: Fit) -> list[Item]:
    names = fit.model.regime_names
    items: list[Item] = [f"{answers.regime_caption(fit)}.", answers.regime_table(fit)]
    if len(names) > 1:
        items += [partial(plots.regimes, fit)] if len(fit.returns) else []
        moves = pd.DataFrame(fit.means["transition"], names, names).rename_axis("from")
        items += [f"The probability of each move in one {fit.sample.period}:", Named(moves)]
    if fit.sample.is_return or len(fit.sample.assets) == 1:
        items.append(partial(plots.densities, fit))
    if len(fit.sample.assets) > 2:
        items.append(partial(plots.correlations, fit))
    return items


def _estimates(fit: Fit) -> Sections:
    if suits_a_table(fit):
        table = estimation_table(fit)
        sections: Sections = {name: [Named(cells)] for name, cells in table.side_by_side().items()}
        return sections | {"Likelihood": [table.criteria, *table.notes]}
    sections = {"Estimates": [fit.summary()]}
    if fit.method in ("gibbs", "nuts"):
        sections["Convergence"] = [partial(plots.traces, fit)]
    elif fit.elbo is not None and len(fit.elbo) >= _FEWEST_ITERATIONS:
        sections["Convergence"] = [partial(plots.elbo, fit)]
    return sections
