"""Imports run one way, wherever they stand: top level, functions, TYPE_CHECKING or stubs."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import regimezoo

ROOT = Path(regimezoo.__file__).parent
LAYERS = ["chain", "distributions", "models", "results", "inference", "analysis", "portfolio"]
LAYERS += ["backtesting", "risk_management", "plots", "reports", "cli"]
# What may import a later layer when it is called or first used: (module, function, target).
CONVENIENCES = {
    ("results.fit", "update", "inference.updating"),
    ("models.correlation.first_steps", "margins", "inference.optimisers.gradient_search"),
    ("results.fit", "plot", "plots"),
    ("results.fit", "report", "reports.fit"),
    ("backtesting.record", "report", "reports.backtest"),
    ("portfolio.allocation", "report", "reports.allocation"),
    ("risk_management.result", "report", "reports.risk"),
    ("portfolio", "lazy_exports", "backtesting.record"),
    ("portfolio", "lazy_exports", "backtesting.recursive"),
}


def imports(root=ROOT):
    """(module, enclosing function, target) for each import within the package."""
    files = {
        ".".join(path.relative_to(root).with_suffix("").parts)
        .removesuffix("__init__")
        .strip("."): path
        for path in root.rglob("*.py")
    }

    def targets(node, module):
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            return [f"{node.module}.{alias.name}" for alias in node.names]
        if isinstance(node, ast.Constant) and str(node.value).removeprefix("regimezoo.") in files:
            return [node.value] if "." in node.value else []  # for `import_module`
        return []

    def walk(node, module, inside):
        if isinstance(node, ast.FunctionDef):
            inside = node.name
        for name in targets(node, module):
            if name.split(".")[0] == "regimezoo":
                target = name.partition(".")[2]
                yield module, inside, target if target in files else target.rpartition(".")[0]
        for child in ast.iter_child_nodes(node):
            yield from walk(child, module, inside)

    return {
        edge
        for module, code in files.items()
        for path, inside in [(code, None), (code.with_suffix(".pyi"), "lazy_exports")]
        if path.exists()
        for edge in walk(ast.parse(path.read_text("utf-8")), module, inside)
    }


def upward(edges):
    def rank(module):
        layer = module.split(".")[0]
        return LAYERS.index(layer) if layer in LAYERS else -1

    return {e for e in edges if e[0] not in ("", "__main__") and rank(e[2]) > rank(e[0])}


def circle(edges, package):
    order = TopologicalSorter()
    for module, _, target in edges:
        if module.startswith(package) and target.startswith(package) and module != target:
            order.add(module, target)
    try:
        order.prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {
        "data",
        "_backend",
        "_utils",
        *LAYERS,
    }


def test_only_the_conveniences_import_a_later_layer():
    assert upward(imports()) == CONVENIENCES


def test_the_models_import_in_no_circle():
    assert circle(imports(), "models") is None


@pytest.mark.parametrize(
    "code",
    [
        "if TYPE_CHECKING:\n    from regimezoo.{}",
        "def later():\n    from regimezoo.{}",
    ],
)
def test_the_checks_see_hidden_imports(code, tmp_path):
    for folder in "models", "plots":
        (tmp_path / folder).mkdir()
    (tmp_path / "plots/figure.py").write_text("")
    (tmp_path / "models/model.py").write_text("from regimezoo.models import helper")
    (tmp_path / "models/helper.py").write_text(code.format("models.model import Model"))
    (tmp_path / "models/other.py").write_text(code.format("plots.figure import draw"))
    assert set(circle(imports(tmp_path), "models")) == {"models.model", "models.helper"}
    assert [edge[2] for edge in upward(imports(tmp_path))] == ["plots.figure"]
