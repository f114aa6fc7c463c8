from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo import plots
from tests.kit.series import several_assets, simulate

NAMES = ["<script>alert(1)</script>", r"_$\oops$ & <b>"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def marked_up():
    values = several_assets(2, 3)
    returns = simulate(values, 160)[0].set_axis(NAMES, axis=1)
    return rz.from_parameters(rz.models.SwitchingVAR(), returns, **values)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts += [text.strip()] * bool(text.strip())


def assert_names_stay_text(html):
    page = Page(html)
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert any(NAMES[0] in text for text in page.texts)
    return page


def test_the_fitted_band_is_two_volatilities_wide(marked_up):
    band = plots.fitted(marked_up, asset=NAMES[1]).collections[0].get_paths()[0].vertices[:, 1]
    mean, volatility = marked_up.fitted().xs(NAMES[1], axis=1, level="asset").T.to_numpy()
    assert band.max() == pytest.approx((mean + 2 * volatility).max())


def test_a_regime_keeps_its_colour_and_its_density_integrates_to_one(marked_up):
    given = pyplot.subplots()[1]
    assert plots.densities(marked_up, ax=given) is given
    areas = plots.regimes(marked_up)[1].collections
    curves = plots.frontiers(rz.portfolio.frontiers_by_regime(marked_up)).lines
    assert curves[0].axes.get_xlabel() == "Volatility per week"
    for density, area, curve in zip(given.lines[:2], areas, curves[:2], strict=True):
        assert (
            to_rgb(density.get_color())
            == tuple(area.get_facecolor()[0, :3])
            == to_rgb(curve.get_color())
        )
        assert np.trapezoid(density.get_ydata(), density.get_xdata()) == pytest.approx(1, abs=0.01)


def test_heat_maps_and_the_fan_show_the_fits_numbers(marked_up):
    assert_allclose(
        plots.transitions(marked_up).images[0].get_array(), marked_up.estimates["transition"]
    )
    assert_allclose(plots.correlations(marked_up)[1].images[0].get_array(), [[1, 0.3], [0.3, 1]])
    lowest = plots.fan(marked_up, 4).collections[0].get_paths()[0].vertices[:, 1].min()
    assert lowest == pytest.approx(marked_up.forecast(4, compound=True).value_at_risk(0.05))


def test_diagnostics(two_regime_fit):
    line = plots.traces(two_regime_fit)[1].lines[0]
    assert_allclose(line.get_ydata(), two_regime_fit.draws["volatility"][..., 0, 0].ravel())
    table = pd.DataFrame({"loo": [-5, -9], "difference": [0, 4], "difference_se": [0, 1]}, NAMES)
    ax = plots.comparison(table)
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[0].get_xdata().astype(float), [0, 4])
    with pytest.raises(rz.InputError, match="no ELBO"):
        plots.elbo(two_regime_fit)


def test_the_report_opens_with_the_answer_and_needs_no_other_file(marked_up, tmp_path):
    marked_up.report(tmp_path / "fit.html")
    page = assert_names_stay_text((tmp_path / "fit.html").read_text("utf-8"))
    first = page.texts.index(f"The regime of {marked_up.sample.title}") + 2
    assert page.texts[first].startswith("Regime on 1953-01-21: regime")
    assert page.texts[first + 1].startswith("Why regime")
    assert f"{marked_up.forecast().value_at_risk():.3g}%" in page.texts[first + 2]
    sources = [a.get("src", a.get("href")) for _, a in page.tags if {"src", "href"} & a.keys()]
    assert len(sources) == 3
    assert all(source.startswith("data:image/png") for source in sources)


def test_notebook_views_keep_names_as_text(marked_up):
    assert_names_stay_text(marked_up.forecast()._repr_html_())
    assert_names_stay_text(rz.models.FactorSwitching(NAMES)._repr_html_())
    assert "Regime on 1953-01-21" in marked_up._repr_html_()
