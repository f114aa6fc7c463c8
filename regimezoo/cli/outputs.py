"""Where a command's results go: the terminal, JSON, a table and a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from regimezoo._files import require_writable
from regimezoo._options import require_choice, tail_level
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.reports.pages import Section
    from regimezoo.results.fit import Fit

WARNINGS: list[str] = []  # those shown so far, for the report


@dataclass
class Tail:
    level: Annotated[
        float | None, Option(help="Tail probability of the value at risk. Default: 0.05.")
    ] = None
    confidence: Annotated[float | None, Option(help="One less --level, as in 0.99.")] = None

    def probability(self) -> float:
        return tail_level(self.level, self.confidence, "--")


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

    def report_fit(self, fit: "Fit", level: float = 0.05, *lead: "Section") -> None:
        if self.report is not None:
            from regimezoo.reports.pages import write_fit

            others = [text for text in WARNINGS if f"{fit.model!r} has not converged" not in text]
            write_fit(fit, self.report, level, others, lead)

    def show(
        self,
        answer: object,
        paragraphs: "Sequence[str | pd.DataFrame | pd.Series]",
        table: "pd.DataFrame | pd.Series",
    ) -> None:
        """Print `answer` as JSON or `paragraphs` as text, and export `table`."""
        from regimezoo.data.export import to_json, write_table

        if self.export is not None:
            write_table(table, self.export)
        texts = [
            p if isinstance(p, str) else p.to_string(float_format="{:.4g}".format, na_rep="")
            for p in paragraphs
        ]
        print(to_json(answer) if self.as_json else "\n\n".join(texts))
