"""The `regimezoo` command. Nothing heavy is imported until a command runs, so help is instant."""

import os
import sys
import warnings
from typing import Annotated

import typer

import regimezoo
from regimezoo._backend.cache import cache_restored
from regimezoo._backend.process import tune_for_a_command
from regimezoo.cli import backtest, batch, compare, fit, forecast, impulse, outputs, portfolio, risk
from regimezoo.cli.grouping import with_groups
from regimezoo.errors import FitError, InputError

app = typer.Typer(
    help="Which market regime are we in, what comes next, and what should I hold?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    fit.fit,
    forecast.forecast,
    fit.update,
    compare.compare,
    risk.risk,
    portfolio.portfolio,
    backtest.backtest,
    impulse.impulse,
    batch.batch,
):
    app.command()(with_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"regimezoo {regimezoo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and stop.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run a command; a failure is one line on standard error and a non-zero exit."""
    if arguments is None:  # the process is ours
        tune_for_a_command()
    os.environ.setdefault("MPLBACKEND", "Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    outputs.WARNINGS.clear()
    with warnings.catch_warnings(), cache_restored():
        warnings.showwarning = lambda message, *_, **__: _warn(str(message))
        for category in (DeprecationWarning, FutureWarning):  # these are for programmers
            warnings.filterwarnings("ignore", category=category)
        try:
            app(arguments, prog_name="regimezoo")
        except (InputError, FitError, OSError) as error:
            _say("error", error)
            sys.exit(1)


def _warn(message: str) -> None:
    if message not in outputs.WARNINGS:
        outputs.WARNINGS.append(message)
        _say("warning", message)


def _say(level: str, message: object) -> None:
    print(f"{level}: {' '.join(str(message).split())}", file=sys.stderr)
