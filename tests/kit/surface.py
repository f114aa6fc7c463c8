"""The reference pages, from docstrings, flags and the glossary. Run this to rewrite them."""

import inspect
import re
import textwrap
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path

import typer

from regimezoo._utils.glossary import TOPICS
from regimezoo.cli import app

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
PACKAGES = [
    "",
    ".datasets",
    ".data",
    ".models",
    ".models.parts",
    ".inference",
    ".analysis",
    ".portfolio",
    ".plots",
    ".chain",
    ".distributions",
]
# The members that users may rely on; the others serve the layers above.
MEMBERS = {
    "Fit": "returns units log periods_per_year method estimates draws converged problems cautions "
    "notes elbo log_likelihood idata samples regime_change previous_regime changed level modes "
    "summary probabilities fitted forecast "
    "update plot report save",
    "Forecast": "volatility held moments summary sample log_density value_at_risk "
    "expected_shortfall quantile cdf simulation_error",
    "Composed": "choose_parts",
    "Volatility": "first_state next_state volatility",
    "Backtest": "wealth rivals between summary intervals against_equal verdict risk_verdict scores "
    "trading trade_list weight_statistics report",
    "Risk": "weights verdict scores over_limit breaches update save report",
    "Allocation": "held report",
    "SkfolioPrior": "fit",
    "Rebalancing": "weights myopic hedging summary",
    "EstimationTable": "to_text to_html to_latex save",
    "StructuralShocks": "",
    "Model": "engines regime_names markets program log_likelihood simulate",
}


def signature(value):
    if inspect.isclass(value) and (
        issubclass(value, Exception) or value.__name__ in MEMBERS.keys() - {"SkfolioPrior"}
    ):
        return ""
    hidden = (
        {"self"} | {f.name for f in fields(value) if not f.repr}
        if is_dataclass(value)
        else {"self"}
    )
    listed = inspect.signature(value).parameters.values()
    return str(
        inspect.Signature([p.replace(annotation=p.empty) for p in listed if p.name not in hidden])
    )


def markdown(docstring):
    """Sections such as "Args:" become lists, and examples become code."""
    text = inspect.cleandoc(docstring or "").replace("\b\n", "")
    head, _, examples = text.partition("Examples:\n")
    head = re.sub(r"(?<=Returns:\n)(?: {4}.*\n?)+", lambda m: textwrap.dedent(m[0]), head)
    head = re.sub(r"^(Args|Attributes|Returns|Raises):$", r"*\1*\n", head, flags=re.M)
    head = re.sub(r"^ {4}([\w*, ]+): ", r"- `\1`: ", head, flags=re.M)
    head = re.sub(r"^(- .*(?:\n {8}.*)+)", lambda m: " ".join(m[1].split()), head, flags=re.M)
    code = inspect.cleandoc(examples)
    language = "pycon" if code.startswith(">>>") else "sh"
    return head.strip() + (f"\n\n```{language}\n{code}\n```" if code else "")


def entry(name, value, depth=2):
    if isinstance(value, property | cached_property):
        call, value = "", getattr(value, "fget", None) or value.func
    else:
        call = signature(value) if callable(value) else ""
    text = markdown(value.__doc__) if callable(value) else ""
    parts = [f"{'#' * depth} `{name}`", call and f"```text\n{wrapped(name + call)}\n```"]
    return "\n\n".join(filter(None, [*parts, "" if text.startswith(f"{name}(") else text]))


def wrapped(call):
    return textwrap.fill(call, 88, subsequent_indent="    ", break_on_hyphens=False)


def package_pages():
    seen = {}
    for package in PACKAGES:
        module = import_module(f"regimezoo{package.replace('.datasets', '.data.datasets')}")
        page, parts = f"rz{package}.md", [f"# `rz{package}`", markdown(module.__doc__)]
        for name in sorted(module.__all__, key=str.casefold):
            value = getattr(module, name)
            if value in seen:
                parts.append(f"## `{name}`\n\nAs in [`{seen[value][:-3]}`]({seen[value]}).")
            elif not inspect.ismodule(value):
                seen[value], members = page, MEMBERS.get(name, "").split()
                parts.append(entry(name, value))
                parts += [entry(f"{name}.{m}", getattr(value, m), 3) for m in members]
        yield page, parts


def commands():
    yield "# Commands and flags"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"## `regimezoo {name}`\n\n{markdown(command.help)}"
        rows = [
            f"| {', '.join(f'`{flag}`' for flag in p.opts + p.secondary_opts)} | {p.help or ''} |"
            for p in command.params
            if p.opts[0].startswith("-")
        ]
        yield "\n".join(["| Flag | Meaning |\n|---|---|", *rows])


def glossary():
    yield "# Glossary of columns"
    yield "Python, JSON and CSV use the names on the left. Text and reports use the titles."
    for topic, terms in TOPICS.items():
        rows = (f"| `{name}` | {title} | {meaning} |" for name, (title, meaning) in terms.items())
        yield "\n".join([f"## {topic}\n\n| Column | Title | Meaning |\n|---|---|---|", *rows])


def pages():
    parts = dict(package_pages()) | {"commands.md": commands(), "glossary.md": glossary()}
    return {name: "\n\n".join(filter(None, own)) + "\n" for name, own in parts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, "utf-8")
