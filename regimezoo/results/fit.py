"""A fitted model, whichever model and engine made it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regimezoo import chain, limits
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision
from regimezoo._utils import html
from regimezoo._utils.options import require_choice, require_count, tail_level
from regimezoo._utils.types import Numbers, Parameters, Prior, Table
from regimezoo._utils.words import listed
from regimezoo.data.sample import Sample, aligned
from regimezoo.data.units import UNITS, form_text
from regimezoo.distributions.observations import Observations, padded_length
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError, InputError
from regimezoo.models.forecasting.compounding import location_gap
from regimezoo.models.forecasting.request import Request
from regimezoo.models.model import Model
from regimezoo.models.parts.values import probability_rows
from regimezoo.models.protocols import (
    Cautious,
    FarCaution,
    Variational,
    as_stateful,
    held,
    summarised,
)
from regimezoo.results import answers, averaging, one_step, summary
from regimezoo.results.cautions import contradictions, vagueness
from regimezoo.results.forecast import Forecast
from regimezoo.results.information import Information, information_at
from regimezoo.results.posterior import Arrays, Posterior, origins_of, pooled

Start: TypeAlias = str | Mapping[str, float] | pd.Series | Numbers | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to returns: its estimates, regime probabilities and forecasts.

    Made by `regimezoo.fit`, `from_parameters` and `load`. Print it for a summary, then see
    `summary`, `probabilities`, `forecast` and `plot`. Whatever takes time is computed when first
    asked for.

    Attributes:
        model: the model that was fitted.
        seed: the one that it was fitted with.
        level: the tail probability of the value at risk, if one was saved with the fit.
    """

    model: Model
    sample: Sample
    prior: Prior
    posterior: Posterior
    seed: int = 0
    padding: int | None = None  # the length to pad to, where several fits share programs
    level: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.posterior.estimates.items():
            if not np.isfinite(value).all():
                raise FitError(
                    f"{self.method} found no finite estimate of {name}; look for wild values or "
                    "nearly collinear columns, or try fewer regimes"
                )

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were fitted, by date and asset."""
        return self.sample.marked

    @property
    def units(self) -> str:
        """The data's units: "percent", "decimal", or "other" for series that are not returns."""
        return self.sample.units

    @property
    def log(self) -> bool | None:
        """Whether the returns are log returns. None, where that is not known, counts as simple."""
        return self.sample.log

    @property
    def periods_per_year(self) -> float | None:
        """Such as 252 or 12; None where the dates do not tell."""
        return self.sample.periods_per_year

    @property
    def method(self) -> str:
        """The name of the engine, such as "gibbs" or "em"."""
        return self.posterior.method

    @property
    def estimates(self) -> Arrays:
        """Posterior means or maximum likelihood values, by name.

        Where the mean of all draws would fit the returns badly, they average some; `notes` says so.
        """
        by_name = self.posterior.estimates
        return {
            name: by_name[name] for name in (*self.model.dimensions, *by_name) if name in by_name
        }

    @property
    def converged(self) -> bool:
        """Whether the engine passed its checks. If not, `problems` says why."""
        return not self.posterior.problems

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit has not converged, and what to do."""
        return self.posterior.problems

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided on the way, such as the units that were inferred."""
        if len(weights := self.posterior.details.get("modes_weight", ())) < 2:
            return self.posterior.notes
        note = (
            f"Of {len(weights)} modes found, the heaviest has {max(weights):.0%} of the weight and "
            "gives the estimates, and the summary's means. Draws, intervals and forecasts mix the "
            "modes by weight; see .modes."
        )
        return (note, *self.posterior.notes)

    @property
    def modes(self) -> pd.DataFrame:
        """The `weight` of each mode that a sampler kept apart; one row if it met no others.

        `log_likelihood` is at the mode's own estimates. A `log_evidence` with an infinite error is
        a rough one, of a mode too slight to be sampled in full.
        """
        details = self.posterior.details
        columns = {
            n.removeprefix("modes_"): v for n, v in details.items() if n.startswith("modes_")
        }
        order = ["weight", "log_likelihood", "log_evidence", "log_evidence_se"]
        return pd.DataFrame(columns or {"weight": np.ones(1)}).filter(order).rename_axis("mode")

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """What could mislead though the fit has converged, such as a bear regime that gains."""
        return (*self.estimate_cautions, *filter(None, [self._vagueness]))

    @property
    def identified(self) -> bool:
        """Whether the data tell the regimes apart. If not, today's is not named anywhere."""
        return not self._vagueness

    @property
    def elbo(self) -> np.ndarray | None:
        """The evidence lower bound at each iteration of a variational engine."""
        return self.posterior.details.get("elbo")

    @cached_property
    def draws(self) -> Arrays:
        """(chain, draw, ...) arrays named as in `estimates`; empty for a point estimate."""
        if self.posterior.draws or not self.posterior.approximation:
            return self.posterior.draws
        assert isinstance(self.model, Variational)
        return self.model.draw_approximation(self.posterior.approximation, self.seed)

    @cached_property
    @double_precision
    def log_likelihood(self) -> float:
        """At `estimates`, with the regimes summed out."""
        self._require_returns("a likelihood")
        return averaging.log_likelihood(self.model, self.model.free(self.estimates), self.data)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container: `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x."""
        from regimezoo.results.arviz_adapter import to_arviz

        return to_arviz(self)

    @double_precision
    def samples(self, *, group_by_chain: bool = False) -> Arrays:
        """The draws as `MCMC.get_samples` would give them for `model.program(fit.returns)`.

        They suit NumPyro's `Predictive` and `log_likelihood`. A point estimate is one draw.

        Args:
            group_by_chain: keep an axis of chains before that of the draws.

        Returns:
            Arrays of draws, by the name of their site.
        """
        self._require_returns("the program's sites")
        model, draws = self.model, pooled(self.draws_or_point)
        # An update keeps the first prior, where the program scales its sites by the whole sample's.
        prior = model.resolve_prior(self.sample)
        if held(model) and not all(np.allclose(prior[n], v) for n, v in self.prior.items()):
            raise InputError(
                f"this fit holds {', '.join(held(model))} from before an update, and the program "
                "estimates them anew; fit again first"
            )
        by_site = draws | interpreted(_sites).each(model, model.free(draws), prior)
        shape = self.draws_or_point["mean"].shape[:2] if group_by_chain else (-1,)
        return {name: array.reshape(*shape, *array.shape[1:]) for name, array in by_site.items()}

    def summary(
        self, variables: Sequence[str] | None = None, *, interval: float = 0.95
    ) -> pd.DataFrame:
        """A table of the parameters, with their uncertainty.

        Args:
            variables: names in `estimates`. Default: all but the matrices between assets.
            interval: what the central intervals cover, such as 0.95.

        Returns:
            A row for each parameter, with its `mean`, `sd` and central interval, and R-hat and the
            effective sample size after Markov chain Monte Carlo. Maximum likelihood gives the
            estimate as `mean` and its standard error as `sd`, with no interval. That error is NaN
            for a GARCH coefficient at its bound of zero.

        Examples:
            >>> import regimezoo as rz
            >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
            >>> fit.summary(["mean"]).index.tolist()
            ['mean[bear]', 'mean[bull]']
        """
        self.warn_unless_converged()
        return summary.parameter_table(self, variables, interval)

    def probabilities(self, kind: str = "smoothed", *, by: str = "regime") -> pd.DataFrame:
        """The probability of each regime on each date, averaged over the posterior.

        Args:
            kind: given all returns ("smoothed"), those up to each date ("filtered"), or those
                before it ("predicted"). The parameters always reflect the whole sample.
            by: "market" adds up the regimes of each market, such as bull and bull correction.
                "component" gives the chance that each of a `Multifractal`'s components is high.

        Returns:
            A DataFrame by date and regime, whose rows add up to one.

        Examples:
            >>> import regimezoo as rz
            >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
            >>> fit.probabilities("filtered").loc["2008-10-15"].idxmax()
            'bear'
        """
        require_choice("kind", kind, ("smoothed", "filtered", "predicted"))
        components = getattr(self.model, "high_components", {})
        require_choice("by", by, ("regime", "market", *(["component"] if components else [])))
        self._require_returns("regime probabilities")
        names = self.model.regime_names
        states = self._averaged[0][kind][: len(self.sample.dates)]
        regimes = states @ np.eye(len(names))[self.model.regime_of_state]
        columns = self.model.markets if by == "market" else {n: (i,) for i, n in enumerate(names)}
        table = {name: regimes[:, list(members)].sum(1) for name, members in columns.items()}
        if by == "component":
            table = {name: states @ high for name, high in components.items()}
        return pd.DataFrame(table, index=self.sample.dates).clip(0, 1).rename_axis(columns=by)

    def fitted(self) -> pd.DataFrame:
        """Each date's mean and volatility, given the earlier returns.

        The parameters reflect the whole sample, and are averaged over the posterior. `plots.fitted`
        draws it.

        Returns:
            A DataFrame by date. Its columns are `mean` and `volatility`, each by asset.
        """
        self._require_returns("fitted values")
        return one_step.fitted(self.model, self.parameter_draws, self.data, self.sample)

    @double_precision
    def forecast(
        self,
        horizon: int = 1,
        cumulative: bool = False,
        start: str | Mapping[str, float] | pd.Series | Numbers | None = None,
        *,
        compound: bool = False,
        exog: Table | None = None,
        seed: int = 0,
        paths: int | None = None,
    ) -> Forecast:
        """Forecast the return `horizon` dates ahead or, if `cumulative`, the sum until then.

        Args:
            horizon: how many periods ahead.
            cumulative: forecast the sum of the returns until then, in place of the last one.
            start: today's regime, as a name or probabilities, in place of the filtered ones.
            compound: in place of the sum, the simple return from holding until then.
            exog: the regressors of the coming dates, for a model that has any.
            seed, paths: where a forecast simulates. See `Forecast.simulation_error`.

        Returns:
            A `Forecast`: the whole predictive distribution, with its moments and tail risk.

        Examples:
            >>> import regimezoo as rz
            >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
            >>> quarter = fit.forecast(13, cumulative=True)
            >>> stressed = fit.forecast(13, cumulative=True, start="bear")
            >>> stressed.value_at_risk() < quarter.value_at_risk() < 0
            True
        """
        require_count("horizon", horizon, maximum=limits.MAX_HORIZON)
        if paths is not None:
            require_count("paths", paths, minimum=100, maximum=limits.MAX_PATHS)
        for caution in self._model_cautions:
            if not isinstance(caution, FarCaution):
                warnings.warn(caution, DataWarning, stacklevel=3)
            elif horizon > caution.horizon:
                warnings.warn(caution.at([horizon]), DataWarning, stacklevel=3)
        request = Request(horizon, bool(cumulative or compound), exog, seed, paths)
        forecast = self.forecast_for(request, start)
        return forecast.held if compound else forecast

    @double_precision
    def forecast_for(self, request: Request, start: Start = None) -> Forecast:
        """`forecast`, without its checks and warnings."""
        forecast = self._forecast(request, self._today(start), request.seed)
        return forecast if start is None else replace(forecast, assumption=self._supposing(start))

    def forecasts_in_parts(self, request: Request, count: int) -> list[Forecast]:
        """So many independent ones, each from a share of the draws and of the paths."""
        request = request._replace(parts=request.parts * count)
        today = self._today(None)
        order = np.argsort(origins_of(self.parameter_draws), kind="stable")
        shares = np.array_split(np.resize(order, max(len(order), count)), count)
        seeds = np.random.SeedSequence(request.seed).generate_state(count).tolist()
        return [self._forecast(request, today, *part) for part in zip(seeds, shares, strict=True)]

    @double_precision
    def _forecast(
        self, request: Request, today: np.ndarray, seed: int, rows: np.ndarray | None = None
    ) -> Forecast:
        draws, request = self.parameter_draws, request._replace(seed=seed)
        if self.last_state is not None:
            draws = draws | pooled({"memory": self.last_state[None]}, len(today))
        if rows is not None:
            draws, today = {name: array[rows] for name, array in draws.items()}, today[rows]
        prediction = self.model.predict(draws, today, self.sample, request)
        forecast = Forecast.of(prediction, request, self.sample, self.model.regime_names)
        if self.log and self.method != "given":
            gap = location_gap(prediction.process, request, UNITS[self.units])
            forecast = replace(forecast, location_gap=gap)
        return replace(forecast, reseeded=partial(self._forecast, request, today))

    def update(
        self,
        new_returns: Table,
        *,
        exog: Table | None = None,
        realized: Table | None = None,
        accept_revisions: bool = False,
        progress: bool | None = None,
    ) -> "Fit":
        """A new fit that has also seen `new_returns`, with `previous_regime` and `changed` set.

        Draws are reweighted by the new dates, and refreshed by a warm refit once fewer than half
        are effective. EM and VI carry on from where they stopped. Dates that this fit has already
        seen are skipped, and there need be no new one.

        Args:
            new_returns: the returns since the fit's last date, with the same columns.
            exog, realized: for the new dates, if the fit was made with them.
            accept_revisions: take known dates whose returns differ, refit, and name them in
                `notes`. Otherwise they are refused.
            progress: show a bar on standard error. Default: in a terminal or a notebook.

        Returns:
            A new `Fit`. This one is unchanged.

        Examples:
            >>> import regimezoo as rz
            >>> returns = rz.datasets.sp500()
            >>> fit = rz.fit(rz.models.BullBear(2), returns.loc[:"2018-09"])
            >>> later = fit.update(returns.loc["2018-10":])
            >>> later.previous_regime, later.changed
            ('bull', True)
        """
        from regimezoo.inference.updating import update  # a later layer

        result = update(self, new_returns, exog, progress, accept_revisions, realized)
        result.warn_unless_converged()
        result.warn_of_cautions()
        return result

    @property
    def regime_change(self) -> float | None:
        """After `update`, the chance that today's regime is not that of the earlier last date.

        It judges that date with hindsight, so it can be small though the call has `changed`.
        """
        chance = self.posterior.details.get("regime_change")
        return None if chance is None else float(chance)

    @property
    def previous_regime(self) -> str | None:
        """After `update`, the likeliest regime on the last date of the fit that was updated."""
        before = self.posterior.details.get("previous_probabilities")
        return None if before is None else self.model.regime_names[before.argmax()]

    @property
    def changed(self) -> bool | None:
        """After `update`, whether today's likeliest regime is not `previous_regime`.

        It is False where the regimes are not `identified`.
        """
        if self.previous_regime is None:
            return None
        return answers.todays_call(self) not in (None, self.previous_regime)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        level: float | None = None,
        confidence: float | None = None,
    ) -> None:
        """Write one netCDF file, atomically. `regimezoo.load` reads it.

        Args:
            path: the file to write.
            level, confidence: the value at risk that reports and commands then use by default.

        Examples:
            >>> import regimezoo as rz
            >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
            >>> fit.save("sp500.nc")
            >>> rz.load("sp500.nc").model == fit.model
            True
        """
        from regimezoo.results.storage import save

        stated = level is not None or confidence is not None
        save(replace(self, level=tail_level(level, confidence)) if stated else self, path)

    def plot(self, *, kind: str = "smoothed", axes: Sequence[Any] | None = None) -> Any:
        """Prices shaded by regime, with the probabilities beneath; see `plots.regimes`.

        Args:
            kind: "smoothed", "filtered" or "predicted", as in `probabilities`.
            axes: a pair of Matplotlib axes to draw on. Default: a new figure.

        Returns:
            The axes of the price, and those of the probabilities.

        Examples:
            >>> import regimezoo as rz
            >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
            >>> price, probabilities = fit.plot()
            >>> price.figure.savefig("regimes.png")
        """
        from regimezoo import plots  # a later layer, so imported only when called

        return plots.regimes(self, kind=kind, axes=axes)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        level: float | None = None,
        confidence: float | None = None,
    ) -> None:
        """Write one self-contained HTML page: the regime, the risk, any warning, and figures.

        Args:
            path: the file to write.
            level: the tail probability of the value at risk. Default: the fit's `level`, or 0.05.
            confidence: in place of `level`, one minus it, such as 0.99.
        """
        from regimezoo.reports.fit import write_fit  # a later layer

        write_fit(self, path, tail_level(level, confidence, usual=self.level))

    def _repr_html_(self) -> str:
        today = answers.today(self) if len(self.sample.dates) else []
        return html.card("\n".join([repr(self), *today]), answers.regime_table(self))

    def __repr__(self) -> str:
        lines = [
            f"Fit of {self.model!r} by {self.method}",
            answers.sample_text(self.sample),
            *(f"Caution: {caution}" for caution in self.cautions),
            *self.notes,
            *(f"Not converged: {problem}" for problem in self.problems),
        ]
        return "\n".join(lines)

    # What the later layers build on.

    @cached_property
    def means(self) -> Arrays:
        """What tables show beside probabilities and intervals: `estimates`, unless those average
        only the draws near the best one.
        """
        if not self.posterior.has_partial_estimates:
            return self.estimates
        return {name: self.draws[name].mean((0, 1)) for name in self.estimates}

    @cached_property
    def estimate_cautions(self) -> tuple[str, ...]:
        """The `cautions` that also bear on forecasts and decisions."""
        return (*self._model_cautions, *contradictions(self))

    @cached_property
    def data(self) -> Observations:
        length = self.padding or padded_length(len(self.sample.dates))
        return summarised(self.model, self.estimates, self.model.observations(self.sample, length))

    @cached_property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        known = self.model.dimensions
        return {
            name: known.get(name, tuple(f"{name}_dim_{axis}" for axis in range(value.ndim)))
            for name, value in self.estimates.items()
        }

    @cached_property
    def coordinates(self) -> dict[str, Sequence[object]]:
        named = self.model.coordinates(self.sample)
        return {
            axis: named.get(axis, list(range(size)))
            for name, value in self.estimates.items()
            for axis, size in zip(self.dimensions[name], value.shape, strict=True)
        }

    @cached_property
    def parameter_draws(self) -> Parameters:
        """The (draw, ...) parameters that probabilities and forecasts average over."""
        dates, assets = self.sample.frame.shape
        count = averaging.affordable_draws(self.model, self.padding or dates, assets)
        return pooled(self.model.free(self.draws_or_point), count)

    @property
    def draws_or_point(self) -> Arrays:
        """`draws`, with a point estimate standing as one draw."""
        return self.draws or {name: value[None, None] for name, value in self.estimates.items()}

    @cached_property
    def last_filtered(self) -> np.ndarray:
        """(draw, state) probabilities on the last date, for every one of `draws_or_point`."""
        if "today" in self.posterior.details:
            return self.posterior.details["today"]
        if self.model.stateful:
            return self._last_states[0]
        draws = pooled(self.model.free(self.draws_or_point))
        count = len(next(iter(draws.values())))
        if self.posterior.probabilities or count == 1:
            return np.resize(self._averaged[1], (count, len(self.model.regime_of_state)))
        return averaging.last_filtered(self.model, draws, self.data)

    @cached_property
    def last_state(self) -> np.ndarray | None:
        """(draw, entry) state of the model's recursions, if it has any, as in `last_filtered`."""
        if "memory" in self.posterior.details:
            return self.posterior.details["memory"]
        if not self.model.stateful or not len(self.sample.dates):
            return None
        return self._last_states[1]

    @cached_property
    def information(self) -> Information:
        """The likelihood's derivatives at `estimates`."""
        self._require_returns("standard errors")
        prior = self.prior or self.model.resolve_prior(self.sample)
        return information_at(self.model, self.model.free(self.estimates), prior, self.data)

    def todays_probabilities(self, start: Start = None) -> np.ndarray:
        """By regime, as filtered or as `start` has them."""
        return np.bincount(self.model.regime_of_state, self._today(start).mean(0))

    def warn_of_cautions(self) -> None:
        for caution in self.cautions:
            warnings.warn(caution, DataWarning, stacklevel=3)

    def warn_unless_converged(self) -> None:
        if self.problems:
            message = f"{self.model!r} has not converged: {'; '.join(self.problems)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    @cached_property
    @double_precision
    def _last_states(self) -> tuple[np.ndarray, np.ndarray]:
        draws = pooled(self.model.free(self.draws_or_point))
        states = averaging.last_states(self.model, draws, self.data)
        _require_probable(states[0])
        return states

    @cached_property
    def _vagueness(self) -> str | None:
        return vagueness(self)

    @cached_property
    def _model_cautions(self) -> tuple[str, ...]:
        own = self.model.cautions(self.estimates) if isinstance(self.model, Cautious) else ()
        stateful = as_stateful(self.model)
        return own + (stateful.doubts(self.sample) if stateful else ())

    @cached_property
    def _averaged(self) -> tuple[Arrays, np.ndarray]:
        """The three kinds of probabilities, and today's for each of `parameter_draws`."""
        own, draws = self.posterior.probabilities, self.parameter_draws
        if own:
            today = own["filtered"][len(self.sample.dates) - 1]
            return own, np.tile(today, (len(next(iter(draws.values()))), 1))
        averages = averaging.over_draws(
            averaging.regime_probabilities, self.model, draws, self.data
        )
        _require_probable(averages[0]["smoothed"])
        return averages

    def _today(self, start: Start) -> np.ndarray:
        """(draw, state) probabilities on the last date."""
        draws, regime_of_state = self.parameter_draws, self.model.regime_of_state
        if len(self.sample.dates) and (
            start is None or regime_of_state.max() + 1 < len(regime_of_state)
        ):
            carried, count = self.posterior.details.get("today"), len(next(iter(draws.values())))
            carried = self.last_filtered if self.model.stateful else carried
            today = self._averaged[1] if carried is None else pooled({"": carried[None]}, count)[""]
        elif start is None:
            today = np.asarray(chain.ergodic(self.estimates["transition"][None]))[
                :, regime_of_state
            ]
            today = today / np.bincount(regime_of_state)[regime_of_state]
        else:
            today = np.ones((len(next(iter(draws.values()))), len(regime_of_state)))
        if start is None:
            return today
        names = pd.Index(self.model.regime_names)
        vector = aligned({start: 1.0} if isinstance(start, str) else start, names, "start")
        wanted = probability_rows({"start": vector}, "start", (len(names),))
        # The states of an expanded chain keep their odds within each regime.
        today = np.maximum(today, np.finfo(float).tiny)
        totals = (today @ np.eye(len(names))[regime_of_state])[:, regime_of_state]
        return wanted[regime_of_state] * (today / totals)

    def _supposing(self, start: Start) -> str:
        chances = zip(self.model.regime_names, self.todays_probabilities(start), strict=True)
        named = listed(f"{name} with probability {p:.0%}" for name, p in chances if p)
        return f"today's regime is {start if isinstance(start, str) else named}"

    def _require_returns(self, what: str) -> None:
        if not len(self.sample.dates):
            raise InputError(f"this fit has no returns; pass them to from_parameters for {what}")


def _require_probable(probabilities: np.ndarray) -> None:
    if not np.isfinite(probabilities).all():
        raise FitError("these parameters give the returns no probability; check their units")


def _sites(model: Model, parameters: Parameters, prior: Prior) -> Parameters:
    return model.sites(parameters, prior)


def require_same_data(fits: Mapping[str, Fit], *, same_dates: bool) -> None:
    """Refuse fits of different returns, or, if `same_dates`, ones that score different dates."""
    for name, fit in fits.items():
        if not isinstance(fit, Fit) or not len(fit.returns):
            raise InputError(f"{name!r} must be a Fit to returns")
    (first, reference), *others = fits.items()
    for name, fit in others:
        ours, theirs = fit.sample.values, reference.sample.values
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-9, 0, equal_nan=True):
            raise InputError(
                f"{name!r} and {first!r} were fitted to different data, or in different units"
            )
        if fit.units != reference.units or {fit.log, reference.log} == {True, False}:
            forms = (form_text(one.units, one.log) for one in (fit, reference))
            raise InputError(f"{name!r} and {first!r} read the data as {' and as '.join(forms)}")
        if same_dates and not np.array_equal(fit.data.present, reference.data.present):
            raise InputError(
                f"{name!r} and {first!r} score different dates, as one leaves out the first; "
                "give each model the same presample, which must be at least the most lags of any"
            )
