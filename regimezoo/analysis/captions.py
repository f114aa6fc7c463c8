"""A model in words, as a table's caption names it."""

from regimezoo._utils.words import counted, listed
from regimezoo.models.model import Model

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_FAMILIES = {
    "BullBear": "model of bull and bear markets",
    "FactorSwitching": "factor model",
    "MixtureSwitching": "normal mixture model",
    "Multifractal": "multifractal model",
    "SwitchingCorrelation": "conditional correlation model",
}
_VOLATILITIES = {
    "garch": "GARCH",
    "gjr": "GJR-GARCH",
    "tgarch": "threshold GARCH",
    "egarch": "EGARCH",
}
_ERRORS = {"normal": "normal", "student": "Student t", "skewt": "skewed t"}
_SWITCHING = {
    "intercept": "the intercepts",
    "mean": "the means",
    "lags": "the lag coefficients",
    "exog": "the regressors' coefficients",
    "covariance": "the covariances",
}


def model_in_words(model: Model, series: int) -> str:
    """Such as "a Markov-switching VAR(1) with two regimes and normal errors"."""
    options, regimes = model.arguments(), len(model.regime_names)
    name, features = _family(model, series), []
    if type(model).__name__ == "Multifractal":
        name = f"Markov-switching {name}"
        features.append(counted(options["components"], "volatility component"))
    elif regimes > 1:
        name = f"Markov-switching {name}"
        features.append(f"{_NUMBERS[regimes]} regimes" if regimes < 10 else f"{regimes} regimes")
    if options.get("lags") and "volatility" in options:
        features.append(f"{counted(options['lags'], 'lag')} in the mean")
    if errors := _ERRORS.get(str(options.get("errors"))):
        features.append(f"{errors} errors")
    if options.get("transition_exog"):
        features.append(f"transitions that depend on {listed(options['transition_exog'])}")
    text = f"{'an' if name[0] in 'AE' else 'a'} {name}"
    text += f" with {listed(features)}" if features else ""
    if regimes > 1 and type(model).__name__ == "SwitchingVAR":
        words = _SWITCHING | ({"covariance": "the variances"} if series == 1 else {})
        text += f", in which {listed(words.get(one, one) for one in options['switching'])} switch"
    return text


def _family(model: Model, series: int) -> str:
    kind, options = type(model).__name__, model.arguments()
    if kind == "SwitchingGARCH":
        return f"{_VOLATILITIES.get(str(options['volatility']), 'GARCH')} model"
    if kind == "SwitchingVAR" and options["lags"]:
        return f"{'VAR' if series > 1 else 'AR'}({options['lags']})"
    return _FAMILIES.get(kind, "model")
