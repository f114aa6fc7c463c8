"""The 40 industries: Tables 8, 10 and 18, and Figures 17 and 20."""

import warnings

import numpy as np
import pandas as pd

import regimezoo as rz
from regimezoo.backtesting.performance import performance_fee
from replication.pages import Sections
from replication.samples import Samples
from replication.vu import methods, panels


def sections(samples: Samples) -> Sections:
    returns = samples.industries()
    yield f"""# Vu: the 40 industries

French's equal-weighted industries with no gap, 1926-07 to 2022-10, in percent a month. The paper
calls them IP40, and leaves out dividends. The prior is `"paper"`, the methods are [those of the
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

The paper's Sharpe ratio for normal VI is 0.213. None of the variants below reaches it, so the gap
is not settled. It is under two standard errors of a ratio from 100 months. It opens only after
2019. The paper's returns are far less volatile than ours (4.5 against 8), though it forecasts a
least variance over twice ours. Its covariances may be shrunk more than its stated prior implies."""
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
        calm = earned[:"2019"]
        rows[name] = {
            "Sharpe": earned.mean() / earned.std(),
            "its standard error": np.sqrt(1 / len(earned)),
            "median gross weight": gross.median(),
            "largest": gross.max(),
            "Sharpe to the end of 2019": calm.mean() / calm.std(),
        }
    yield pd.DataFrame(rows).T.round(2).rename_axis("normal VI, with")


def fees(run: methods.Exercise) -> Sections:
    yield """## The fee's sign

We follow the paper's note: the fee is what an investor pays to leave a rule for the index, so it is
positive where the index is better. The paper's figures appear to have the other sign. Turned round,
our fees for rule 2 under the normal distribution are its -0.007 and -0.005, to within 0.002.
Its text also reverses rule 3, which we show as printed too. For normal VI:"""
    earned = run.result.returns / 100
    earned["proportional, as printed"] = earned["equal"] - earned["proportional"]
    index, paper = earned["equal"].to_numpy(), [-0.005, 0.001, 0.001, np.nan]
    names = ["threshold", "proportional", "proportional, as printed", "cash"]
    ours = [performance_fee(index, earned[name].to_numpy(), 2) for name in names]
    yield pd.DataFrame({"fee to leave it": ours, "paper": paper}, names).round(4)
