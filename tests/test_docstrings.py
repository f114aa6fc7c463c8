"""What `?` and an editor show of the public names."""

import doctest
import inspect
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import pytest

from tests.kit.surface import signature
from tests.released.offered import callables

PUBLIC = {value: name for name, value in reversed(list(callables())) if callable(value)}
WITH_EXAMPLES = {name: value for value, name in PUBLIC.items() if ">>>" in (value.__doc__ or "")}

SCRIPT = """
import regimezoo as rz

fit = rz.fit(rz.models.BullBear(), rz.datasets.sp500())
reveal_type(fit)
reveal_type(fit.forecast().value_at_risk())
reveal_type(rz.portfolio.allocate(fit))
rz.models.BullBears()
rz.compare({"model": fit}, bye="loo")
"""


def undocumented(value):
    """The parameters that the docstring does not list, and "Returns" if it should say that."""
    text = inspect.cleandoc(value.__doc__ or "")
    listed = {
        name for line in re.findall(r"^ {4}([\w, ]+):", text, re.M) for name in line.split(", ")
    }
    call = inspect.signature(value)
    missing = [name for name in call.parameters if name not in {*listed, "self"}]
    has_result = not inspect.isclass(value) and call.return_annotation not in (None, "None")
    return missing + (["Returns"] if has_result and "\nReturns:\n" not in text else [])


def test_every_call_names_its_parameters_and_its_result():
    gaps = {name: undocumented(value) for value, name in PUBLIC.items() if signature(value)}
    assert {name: missing for name, missing in gaps.items() if missing} == {}


def test_a_gap_in_a_docstring_is_noticed():
    def half(first, second) -> int:
        """Mentions `second` in passing.

        Args:
            first: is listed.
        """

    assert undocumented(half) == ["second", "Returns"]


def test_signatures_show_short_names_for_long_types():
    shown = {
        name: str(inspect.signature(value)) for value, name in PUBLIC.items() if signature(value)
    }
    assert [name for name, text in shown.items() if "_array_like" in text] == []


def test_every_property_is_described():
    properties = {n: v for n, v in callables() if isinstance(v, property | cached_property)}
    assert properties
    assert [name for name, value in properties.items() if not value.__doc__] == []


@pytest.mark.manual
@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES))
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.manual
def test_a_type_checker_sees_the_lazy_exports(tmp_path):
    pytest.importorskip("mypy", reason="needs the extra 'lint'")
    (script := tmp_path / "script.py").write_text(SCRIPT)
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", script],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    ).stdout
    revealed = re.findall(r'Revealed type is "(?:[\w.]*\.)?(\w+)"', checked)
    assert revealed == ["Fit", "float", "Allocation"]
    assert 'has no attribute "BullBears"' in checked
    assert 'Unexpected keyword argument "bye"' in checked
