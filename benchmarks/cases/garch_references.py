"""The reference likelihoods of MSGARCH and of Calvet and Fisher, and one regime beside `arch`."""

from collections.abc import Iterator

import numpy as np
from arch import arch_model

import regimezoo as rz
from benchmarks.harness import Row, tidy
from regimezoo.models import Multifractal, SwitchingGARCH

STAY, ENTER = 0.978348086740, 0.998703301894
MSGARCH = {
    "omega": [0.021631876185, 0.020659831566],
    "alpha": [0.087024443479, 0.005396009353],
    "beta": [0.881493722371, 0.994040728662],
    "transition": [[STAY, 1 - STAY], [ENTER, 1 - ENTER]],
}
CASCADES = [
    (1, {"multiplier": 1.6618, "scale": 0.2190, "switch_probability": 0.0797}, 456.9057),
    (
        5,
        {"multiplier": 1.5083, "scale": 0.4185, "switch_probability": 0.1246, "spacing": 4.9436},
        514.4351,
    ),
]


def beside(task: str, found: float, expected: float) -> Row:
    verdict = "agrees" if abs(found - expected) < 1e-4 else "**differs**"
    return Row(task, note=f"{found:.6f} {verdict} with {expected:.6f}")


def run() -> Iterator[Row]:
    smi = tidy("msgarch_smi", "reference")
    fit = rz.from_parameters(SwitchingGARCH(2, "garch", "normal", "zero"), smi, **MSGARCH)
    yield beside("MSGARCH's likelihood", fit.log_likelihood, -3389.296243)
    yield beside("Its next volatility", fit.forecast().volatility.item(), 1.030426)
    yield beside("Its 1% value at risk", fit.forecast().value_at_risk(0.01), -2.418830)
    yield beside("Its 5% shortfall", fit.forecast().expected_shortfall(0.05), -2.152823)

    peer = arch_model(smi, mean="zero", o=1, dist="t")
    *coefficients, tails = estimates = peer.fit(disp="off").params.to_numpy()
    names = "omega", "alpha", "gamma", "beta", "degrees_of_freedom"
    model = SwitchingGARCH(1, "gjr", "student", "zero", presample=0)
    fit = rz.from_parameters(model, smi, **dict(zip(names, estimates, strict=True)))
    returns, variances = smi.to_numpy()[:, 0], np.zeros(len(smi))
    start, bounds = fit.estimates["cov"].item(), peer.volatility.variance_bounds(returns)
    peer.volatility.compute_variance(np.array(coefficients), returns, variances, start, bounds)
    expected = peer.distribution.loglikelihood([tails], returns, variances)
    yield beside("One regime, and arch from the same start", fit.log_likelihood, expected)

    rates = 100 * tidy("calvet_fisher_thompson_2006", "reference")["CanRet"][:2000]
    for components, values, expected in CASCADES:
        model = Multifractal(components, None, "normal", "zero")
        yield beside(
            f"Multifractal, k = {components}", model.log_likelihood(values, rates), expected
        )
        heights = [rz.fit(model, rates, "em", seed=seed).log_likelihood for seed in range(10)]
        yield Row("Its maxima from ten seeds", note=f"{min(heights):.4f} to {max(heights):.4f}")
