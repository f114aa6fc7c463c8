"""The options that choose a model and run its engine."""

import shlex
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated

from typer import Option

from regimezoo._backend.cache import disable_cache
from regimezoo._utils.options import require_choice
from regimezoo.cli import outputs
from regimezoo.cli.inputs import Source, named_values
from regimezoo.cli.regressors import Regressors
from regimezoo.errors import InputError
from regimezoo.inference.progress import wants_progress

if TYPE_CHECKING:
    from regimezoo.models.model import Model
    from regimezoo.results.fit import Fit

MODELS = {
    "bull-bear": "BullBear",
    "multivariate": "MultivariateSwitching",
    "factor": "FactorSwitching",
    "mixture": "MixtureSwitching",
    "var": "SwitchingVAR",
    "garch": "SwitchingGARCH",
    "multifractal": "Multifractal",
    "correlation": "SwitchingCorrelation",
}
Factors = Annotated[
    list[str] | None, Option("--factor", help="A column that is a factor; may be repeated.")
]


@dataclass
class Running:
    seed: Annotated[int, Option(help="Seed of the random numbers.")] = 0
    progress: Annotated[
        bool | None,
        Option("--progress/--no-progress", help="On standard error. Default: in a terminal."),
    ] = None
    cache: Annotated[bool, Option(help="Keep compiled programs in a private per-user cache.")] = (
        True
    )

    def __post_init__(self) -> None:
        if wants_progress(self.progress):  # the imports take seconds; the first bar overwrites it
            outputs.show_status("Starting")

    def prepare(self) -> None:
        if not self.cache:
            disable_cache()


@dataclass
class Choice:
    model: Annotated[
        str | None,
        Option(
            help=f"{', '.join(MODELS)}. Default: bull-bear for one series, "
            "multivariate for several, and var for --kind other or --exog."
        ),
    ] = None
    regimes: Annotated[
        int | None, Option(help="Default: 4 for bull-bear, 3 for mixture and correlation, else 2.")
    ] = None
    factors: Factors = None
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="An argument of the model, as in prior=paper."),
    ] = None
    method: Annotated[str | None, Option(help="The engine. Default: the model's best.")] = None
    draws: Annotated[int | None, Option(help="Draws per chain. Default: until converged.")] = None

    def build(self, assets: int, usual: str | None = None) -> "Model":
        from regimezoo import models

        usual = usual or ("bull-bear" if assets == 1 else "multivariate")
        name = self.model or ("factor" if self.factors else usual)
        require_choice("--model", name, MODELS)
        kind = getattr(models, MODELS[name])
        arguments = named_values(self.settings, [f.name for f in fields(kind) if f.repr], "--set")
        arguments |= {"factors": self.factors} if self.factors else {}
        if ("factors" in arguments) != (name == "factor"):
            raise InputError("--model factor and --factor NAME go together")
        if name == "multifractal" and self.regimes is not None:
            raise InputError("--model multifractal has no --regimes; use --set components=N")
        return kind(**arguments | ({} if self.regimes is None else {"regimes": self.regimes}))

    def fit(self, source: Source, running: Running, regressors: Regressors | None = None) -> "Fit":
        """The saved fit that `source` names, or a new one of its returns."""
        import regimezoo as rz

        if len(saved := source.saved_fits()) > 1:
            raise InputError("give one saved fit, or compare them with regimezoo compare")
        if saved and self != Choice():
            raise InputError(f"{saved[0]} is a saved fit, so its model and engine cannot be chosen")
        returns, exog = (None, None) if saved else (regressors or Regressors()).read(source)
        running.prepare()
        if returns is None:
            (loaded := rz.load(saved[0])).warn_of_cautions()
            return loaded
        return rz.fit(
            self.build(returns.shape[1], source.usual_model if exog is None else "var"),
            returns,
            self.method,
            draws=self.draws,
            seed=running.seed,
            exog=exog,
            realized=source.read_ranges(returns),
            progress=running.progress,
            **source.meaning(returns),
        )


def flags_of(fit: "Fit") -> str:
    """The options that choose this fit's model and engine; none if it needs Python."""
    model = fit.model
    family = next((name for name, kind in MODELS.items() if kind == type(model).__name__), None)
    words = [*([] if fit.sample.is_return else ["--kind", "other"]), "--model", str(family)]
    for field in fields(model):
        value = getattr(model, field.name)
        if field.name == "factors":
            words += [word for name in value for word in ("--factor", str(name))]
        elif field.name == "regimes":
            words += ["--regimes", str(value)]
        elif field.repr and value != field.default:
            parts = value if isinstance(value, tuple) else (value,)
            family = family if all(isinstance(p, str | int | float | None) for p in parts) else None
            ending = "," * (isinstance(value, tuple) and len(value) == 1)
            words += ["--set", f"{field.name}={','.join(map(str, parts))}{ending}"]
    words += ["--method", fit.method] if fit.method in model.engines[1:] else []
    words += [] if fit.sample.realized is None else ["--ranges"]
    return shlex.join(words) if family and fit.sample.exog is None and fit.method != "given" else ""
