"""The 40 industries: Tables 8, 10 and 18, and Figures 17 and 20."""

import warnings

import numpy as np
import pandas as pd

import regimezoo as rz
from replication.pages import Sections
from replication.samples import Samples
from replication.vu import methods, panels


def sections(samples: Samples) -> Sections:
    returns = samples.industries()
    yield f"""# Vu: the 40 industries

French's equal-weighted industries with no gap, 1926-07 to 2022-10, in percent a month. The paper's
leave out dividends. The prior is `"paper"`, the methods are [those of the
simulations](vu_simulations.md), and the paper's figures are in brackets.

{panels.COLUMNS}"""
    with warnings.catch_warnings(action="ignore"):  # short chains, and a bear that gains
        runs = yield from panels.study("IP40", returns)
        yield from tangency(returns, samples.industries("Value"), runs)
    yield from fees(runs["normal, VI"])


def tangency(
    equal: pd.DataFrame, by_value: pd.DataFrame, runs: dict[str, methods.Exercise]
) -> Sections:
    yield """## The tangency portfolio

The formula divides by the sum of its unscaled weights. With 40 noisy means that sum comes near zero
or passes it, and a few such months decide the Sharpe ratio. The paper's is 0.213 for normal VI."""
    model, fast = rz.models.MultivariateSwitching, "normal, VI"
    tried = {
        "the paper's prior": runs[fast],
        "our default prior": methods.exercise(model(), equal),
        "no restriction": methods.exercise(model(restricted=False, prior="paper"), equal),
        "one regime": methods.exercise(model(1, prior="paper"), equal),
        "value-weighted industries": methods.exercise(model(prior="paper"), by_value),
    }
    rows = {}
    for name, run in tried.items():
        earned, gross = (
            run.result.returns["tangency"],
            run.result.weights["tangency"].abs().sum(axis=1),
        )
        calm = earned[gross < gross.quantile(0.95)]
        rows[name] = {
            "Sharpe": earned.mean() / earned.std(),
            "its standard error": np.sqrt(1 / len(earned)),
            "median gross weight": gross.median(),
            "largest": gross.max(),
            "Sharpe without the five largest": calm.mean() / calm.std(),
        }
    yield pd.DataFrame(rows).T.round(2).rename_axis("normal VI, with")


def fees(run: methods.Exercise) -> Sections:
    yield "## The fee's sign"
    rows = {
        name: [run.fee(name), run.result.weights[name].sum(axis=1).mean()]
        for name in ("threshold", "proportional", "cash")
    }
    yield pd.DataFrame(rows, ["fee to leave it for the index", "mean share in the index"]).T.round(
        4
    )
