"""Where a command's results go: the terminal, JSON, a table and a report."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo._utils.files import atomic_path, require_writable
from regimezoo._utils.options import require_choice, tail_level
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.data.sample import Sample
    from regimezoo.results.forecast import Forecast


WARNINGS: list[str] = []  # those shown so far, for the report
_status = ""
_MAKER = "regimezoo"  # in the text chunk of our PNG files


@dataclass
class Tail:
    level: Annotated[
        float | None,
        Option(help="Tail probability of the value at risk. Default: a saved fit's, or 0.05."),
    ] = None
    confidence: Annotated[float | None, Option(help="One less --level, as in 0.99.")] = None

    def probability(self, saved: float | None = None) -> float:
        return tail_level(self.level, self.confidence, "--", saved)


@dataclass
class Output:
    as_json: Annotated[bool, Option("--json", help="Print JSON, for scripts.")] = False
    export: Annotated[Path | None, Option(help="Write the main table as .csv or .json.")] = None
    report: Annotated[Path | None, Option(help="Write one self-contained HTML page.")] = None

    def check(self, inputs: Sequence[Path] | None, **others: Path | None) -> None:
        """Refuse a bad path before the work, and one that would replace another file in use."""
        if self.export is not None:
            require_choice("the ending of --export", self.export.suffix.lower(), (".csv", ".json"))
        used = {path.resolve(): f"the input {path}" for path in inputs or ()}
        for flag, path in ({"export": self.export, "report": self.report} | others).items():
            if path is not None:
                if path.resolve() in used:
                    raise InputError(f"--{flag} would overwrite {used[path.resolve()]}")
                used[path.resolve()] = f"the file of --{flag}"
                require_writable(path)

    def show(
        self,
        answer: object,
        paragraphs: "Sequence[str | pd.DataFrame]",
        table: "pd.DataFrame | pd.Series",
    ) -> None:
        """Print `answer` as JSON or `paragraphs` as text, and export `table`."""
        from regimezoo._utils.tables import as_text
        from regimezoo.data.export import to_json, write_table

        if self.export is not None:
            write_table(table, self.export)
        texts = [one if isinstance(one, str) else as_text(one) for one in paragraphs]
        show_status("")
        print(to_json(answer) if self.as_json else "\n\n".join(texts))


def show_status(text: str) -> None:
    """A word on standard error, which whatever comes next overwrites."""
    global _status
    if text or _status:
        print(text.ljust(len(_status)), end="\r", file=sys.stderr, flush=True)
    _status = text


def described(sample: "Sample") -> dict[str, object]:
    """What every answer in JSON says of its data."""
    from regimezoo.data.frames import date_text

    last = date_text(sample.dates[-1]) if len(sample.dates) else None
    form = {"units": sample.units, "periods_per_year": sample.periods_per_year}
    return {"series": sample.title, "period": sample.period, "date": last, **form}


def risk_of(forecast: "Forecast", level: float) -> dict[str, object]:
    """Of the equally weighted portfolio; or, of series that are not returns, each one's range."""
    if forecast.units == "other":
        return {"level": level, "forecast": forecast.summary(level)}
    distribution = forecast.supported(forecast.portfolio(None), level)
    risk = {
        "value_at_risk": distribution.quantile(level),
        "expected_shortfall": distribution.tail_mean(level),
    }
    return {"level": level, **risk}


def save_figure(axes: Any, path: Path) -> None:
    from matplotlib import pyplot

    with atomic_path(path) as picture:
        signed = {"metadata": {"Software": _MAKER}} if path.suffix.lower() == ".png" else {}
        axes[0].figure.savefig(picture, dpi=120, **signed)
    pyplot.close(axes[0].figure)


def spare_figure(usual: Path) -> Path:
    """`usual`, or the first numbered name after it, that is free or holds a picture of ours."""
    numbered = (usual.with_stem(f"{usual.stem}-{number}") for number in count(2))
    return next(path for path in chain([usual], numbered) if not path.exists() or _is_ours(path))


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as picture:
            return f"tEXtSoftware\0{_MAKER}".encode() in picture.read(256)
    except OSError:
        return False


def require_figure(path: Path) -> None:
    require_choice("the ending of --figure", path.suffix.lower(), (".png", ".svg", ".pdf"))
