"""The public names, signatures and flags, as the API reference. Run this to rewrite the page."""

import inspect
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path

import typer

from regimezoo.cli import app

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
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
    "notes elbo log_likelihood idata samples regime_change summary probabilities fitted forecast "
    "update plot report save",
    "Forecast": "volatility held moments summary sample log_density value_at_risk "
    "expected_shortfall simulation_error",
    "Composed": "choose_parts",
    "Backtest": "wealth rivals between summary intervals scores weight_statistics report",
    "Model": "engines regime_names markets program log_likelihood simulate",
}


def signature(value):
    if inspect.isclass(value) and (issubclass(value, Exception) or value.__name__ in MEMBERS):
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


def entry(name, value):
    if isinstance(value, property | cached_property):
        call, value = "", getattr(value, "fget", None) or value.func
    else:
        call = signature(value)
    summary = " ".join(inspect.cleandoc(value.__doc__ or "").partition("\n\n")[0].split())
    generated = summary.startswith(f"{name}(")
    return f"- `{name}{call}`" + (f"  \n  {summary}" if summary and not generated else "")


def reference():
    lines, seen = ["# API reference\n\nEach docstring has the arguments in full."], []
    for package in PACKAGES:
        module = import_module(f"regimezoo{package.replace('.datasets', '.data.datasets')}")
        lines.append(f"\n## `rz{package}`\n")
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if inspect.ismodule(value):
                continue
            lines.append(f"- `{name}`, as above" if value in seen else entry(name, value))
            if value not in seen:
                lines += [
                    entry(f"{name}.{m}", getattr(value, m)) for m in MEMBERS.get(name, "").split()
                ]
            seen.append(value)
    lines.append("\n## The command\n")
    for name, command in typer.main.get_command(app).commands.items():
        flags = [
            flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-"
        ]
        lines.append(f"- `regimezoo {name}`: {', '.join(f'`{flag}`' for flag in flags)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
