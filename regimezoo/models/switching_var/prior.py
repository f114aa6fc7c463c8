"""The shrinkage prior of a switching autoregression: its hyperparameters and NumPyro sites."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from regimezoo.data.sample import Sample
from regimezoo.errors import InputError
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.parts import values as given
from regimezoo.models.parts.regression import covariance_site, sample_covariance
from regimezoo.models.parts.transitions import sample_probabilities, sticky_rows
from regimezoo.models.specification import Specification
from regimezoo.models.switching_var.dynamics import shifted

if TYPE_CHECKING:
    from regimezoo.models.switching_var.model import SwitchingVAR


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VARPrior(Specification):
    """Hyperparameters of `SwitchingVAR`, unused by EM. One left out keeps its "auto" value.

    Args:
        intercept_sd, lag_sd, exog_sd: of zero-mean normal coefficients on standardised data. Lag j
            has `lag_sd / j`, as in the Minnesota prior.
        cov: the inverse-Wishart mean, worth `cov_observations` dates.
        transition: (from, to) Dirichlet concentrations.
        logit_sd: of the coefficients of time-varying transitions, on standardised covariates.
    """

    intercept_sd: float | None = None
    lag_sd: float | None = None
    exog_sd: float | None = None
    cov: Any = None
    cov_observations: float | None = None
    transition: Any = None
    logit_sd: float | None = None


def resolve(model: "SwitchingVAR", sample: Sample) -> Prior:
    values, scored = sample.values, model.observations(sample).present
    regimes, assets, unit = model.regimes, len(sample.assets), np.nanstd(values, 0)
    size = np.sqrt(np.nanmean(values**2, 0))
    filled = np.where(np.isnan(values), np.nanmean(values, 0), values)
    regressors, covariates = model.split_exog(
        sample.exog.to_numpy() if sample.exog is not None else filled[:, :0]
    )
    lagged = [shifted(filled, lag + 1) for lag in range(model.lags)]
    design = np.hstack([np.ones((len(filled), 1)), *lagged, regressors])[scored]
    for what, matrix in (
        ("exog", regressors),
        ("transition covariate", covariates),
        ("asset", filled),
    ):
        standard = (matrix - matrix.mean(0)) / np.maximum(matrix.std(0), 1e-300)
        if (
            matrix.size
            and np.linalg.matrix_rank(standard, 1e-7 * np.sqrt(len(matrix))) < matrix.shape[1]
        ):
            raise InputError(
                f"some {what} column is constant or a linear combination of the others"
            )
    residuals = filled[scored] - design @ np.linalg.lstsq(design, filled[scored])[0]
    prior = {
        "intercept_sd": np.array(1.0),
        "lag_sd": np.array(0.3),
        "exog_sd": np.array(1.0),
        "cov": residuals.T @ residuals / len(residuals),
        "cov_observations": np.array(2.0),
        "transition": sticky_rows(regimes),
        "logit_sd": np.array(2.0),
    }
    if isinstance(model.prior, VARPrior):
        prior = given.overridden(prior, model.prior.arguments())
        given.covariance_matrices(prior, "cov", (assets, assets))
        for name in prior.keys() - {"cov"}:
            given.positive_array(prior, name, prior[name].shape)
    rows = [
        prior["intercept_sd"] * size[None],
        *(prior["lag_sd"] / (lag + 1) * unit / unit[:, None] for lag in range(model.lags)),
        prior["exog_sd"] * unit / regressors.std(0)[:, None],
    ]
    logit_unit = prior["logit_sd"] / np.append(1, covariates.std(0))
    return prior | {"coefficient_sd": np.vstack(rows), "logit_unit": logit_unit}


def coefficient_sd(model: "SwitchingVAR", prior: Prior) -> Any:
    """(distinct coefficient, asset) prior standard deviations."""
    slots = model.slots(prior["coefficient_sd"].shape[1])
    return prior["coefficient_sd"][np.unique(slots, return_index=True)[1] % slots.shape[1]]


def draw(model: "SwitchingVAR", prior: Prior) -> Parameters:
    sd, assets, regimes = coefficient_sd(model, prior), len(prior["cov"]), model.regimes
    distinct = sd * numpyro.sample("scaled_coefficients", dist.Normal().expand(sd.shape).to_event())
    scale = jnp.stack([prior["cov_observations"] * prior["cov"]] * model.covariance_count)
    unit = jnp.sqrt(jnp.diag(prior["cov"]))
    roots = sample_covariance("scaled_root", prior["cov_observations"] + assets + 1, scale, unit)
    parameters = model.pack(distinct[model.slots(assets)], roots @ roots.mT)
    if model.transition_exog:
        law = dist.Normal(_logit_centre(prior), 1).to_event()
        logits = prior["logit_unit"] * numpyro.sample("scaled_logits", law)
        full = jnp.zeros((regimes, regimes, logits.shape[-1])).at[_moves(regimes)].set(logits)
        return parameters | {"transition_coefficients": full}
    return parameters | {"transition": sample_probabilities("transition", prior["transition"])}


def sites(model: "SwitchingVAR", parameters: Parameters, prior: Prior) -> dict[str, Any]:
    assets, unit = len(prior["cov"]), jnp.sqrt(jnp.diag(prior["cov"]))
    first = np.unique(model.slots(assets), return_index=True)[1]
    distinct = model.coefficients(parameters).reshape(-1, assets)[first]
    found = {
        "scaled_coefficients": distinct / coefficient_sd(model, prior),
        "scaled_root": covariance_site(parameters["cov"][: model.covariance_count], unit),
    }
    if model.transition_exog:
        logits = parameters["transition_coefficients"][_moves(model.regimes)]
        return found | {"scaled_logits": logits / prior["logit_unit"]}
    return found | ({"transition": parameters["transition"]} if model.regimes > 1 else {})


def _moves(regimes: int) -> tuple[np.ndarray, ...]:
    return np.nonzero(~np.eye(regimes, dtype=bool))


def _logit_centre(prior: Prior) -> Any:
    odds = jnp.log(prior["transition"] / jnp.diag(prior["transition"])[:, None])
    intercepts = odds[_moves(len(odds))][:, None]
    return intercepts * np.eye(len(prior["logit_unit"]))[0] / prior["logit_unit"]
