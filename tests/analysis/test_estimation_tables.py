import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import regimezoo as rz
from regimezoo.models import SwitchingVAR

MACRO = rz.datasets.macro()[["growth", "rate"]]


def test_the_table_of_one_regime_has_the_errors_of_least_squares():
    fit, peer = rz.fit(SwitchingVAR(1, 2), MACRO), VAR(MACRO.to_numpy()).fit(2)
    table = rz.analysis.estimation_table(fit)
    rows = table.coefficients.loc["Equation for rate"].droplevel("regime")
    terms = ["intercept", *(f"{name}, lag {lag}" for lag in (1, 2) for name in MACRO)]
    assert_allclose(rows.loc[terms, "estimate"], peer.params[:, 1], atol=1e-5)
    errors = peer.stderr[:, 1] * np.sqrt(peer.df_resid / peer.nobs)
    assert_allclose(rows.loc[terms, "se"], errors, rtol=1e-3)
    assert_allclose(rows.loc[terms, "z"], peer.params[:, 1] / errors, rtol=1e-3, atol=1e-3)
    assert table.statistics["log_likelihood"] == pytest.approx(peer.llf)
    assert len(table.coefficients) == table.statistics["parameters"]


@pytest.fixture(scope="module")
def table():
    frame = MACRO.set_axis(["<b>GDP_%", "rate & $ \u0394\u03c0"], axis=1)
    return rz.analysis.estimation_table(rz.fit(SwitchingVAR(2, 1), frame, units="other"))


def test_shared_coefficients_stand_once_and_names_stay_text(table):
    rows = table.coefficients.reset_index()
    assert len(rows) == table.statistics["parameters"]
    assert set(rows.loc[rows["term"].str.contains("lag"), "regime"]) == {"all"}
    assert pd.Series(rows["lower"] < rows["estimate"]).all()
    assert "&lt;b&gt;GDP_%" in table.to_html()
    assert r"$<$b$>$GDP\_\%" in table.to_latex()
    assert r"rate \& \$" in table.to_latex()


def test_regimes_stand_side_by_side_over_their_errors(table):
    lines = table.to_text().splitlines()
    row = next(n for n, line in enumerate(lines) if line.startswith("variance"))
    own = table.coefficients.xs("variance", level="term")[:2]
    assert lines[row].split()[1:] == [f"{value:.3f}" for value in own["estimate"]]
    assert lines[row + 1].split() == [f"({value:.3f})" for value in own["se"]]
    assert "Markov-switching VAR(1) with two regimes" in table.title


def test_a_posterior_has_its_means_over_its_intervals(weekly):
    fit = rz.fit(rz.models.BullBear(2), weekly)
    table, draws = rz.analysis.estimation_table(fit, interval=0.9), fit.draws["mean"][..., 0, 0]
    lower, upper = np.quantile(draws, [0.05, 0.95])
    assert f"[{lower:.3f}, {upper:.3f}]" in table.to_text()
    assert table.coefficients["estimate"].iloc[0] == pytest.approx(draws.mean())
    assert len(table.coefficients) == table.statistics["parameters"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
@pytest.mark.parametrize(("preamble", "pages"), [(r"\usepackage{longtable}", 2), ("", 1)])
def test_latex_sets_it_within_the_margins(table, tmp_path, preamble, pages):
    table.save(tmp_path / "table.tex")
    filler = r"\rule{1pt}{0.6\textheight}\par" * (pages - 1)
    body = rf"\begin{{document}}{filler}\input{{table}}\end{{document}}"
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}{preamble}{body}")
    for _ in range(2):
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"]
        log = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout
    assert r"Overfull \hbox" not in log
    assert f"({pages} page" in log


def test_awkward_names_keep_their_rows_and_fit_the_page():
    long = "Market Yield on U.S. Treasury Securities at 10-Year Constant Maturity, Quoted Daily"
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(len(MACRO), 2)), MACRO.index)
    fit = rz.fit(
        SwitchingVAR(1),
        MACRO.set_axis([long, "\u5229\u7387"], axis=1),
        exog=exog.set_axis(["variance", "intercept"], axis=1),
        units="other",
    )
    table = rz.analysis.estimation_table(fit)
    assert len(table.coefficients) == table.statistics["parameters"]
    with pytest.warns(rz.DataWarning, match="pdfLaTeX cannot set"):
        rows = [row for row in table.to_latex().splitlines() if " & " in row]
    assert max(len(row.partition(" & ")[0]) for row in rows) < 60


def test_a_coefficient_on_its_bound_has_no_standard_error_anywhere():
    fit = rz.fit(rz.models.SwitchingGARCH(1, "gjr", "normal"), rz.datasets.sp500(), "em")
    assert fit.estimates["alpha"] < 1e-6  # as in `arch`
    assert np.isnan(rz.analysis.standard_errors(fit, "sandwich")["alpha"]).all()
    assert fit.summary(["alpha", "beta"])["sd"].isna().tolist() == [True, False]
    assert "at the edge of its range" in " ".join(
        rz.analysis.estimation_table(fit).to_text().split()
    )
