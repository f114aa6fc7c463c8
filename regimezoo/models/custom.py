"""A model that the user writes as a NumPyro program."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers

from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.hidden_markov import HiddenMarkov
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models import target
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.models.parts import values as given
from regimezoo.models.parts.ordering import numbered_regimes

_RESERVED = ("mean", "volatility", "cov", "transition")


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Model):
    """Wraps `function(returns)`, whose one observed site is a `HiddenMarkov` distribution.

    `returns` has shape (date,) for one series and (date, asset) otherwise. Use it only as that
    site's `obs` and for its shape. Emissions are normal or Student t, of one or many assets.
    Regimes keep the program's own order, so give the prior one. A site named like a standard
    estimate appears with "_site" added.
    """

    function: Callable[[Any], Any]
    assets: int = field(default=1, kw_only=True)  # set from the data when fitting

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("Custom takes a NumPyro program: a function of the returns")

    def bind(self, sample: Sample) -> Model:
        super().bind(sample)
        return replace(self, assets=len(sample.assets))

    def _run(self) -> None:
        self.function(jnp.zeros((2,) if self.assets == 1 else (2, self.assets)))

    def _trace(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
        """The latent sites by parameter name, and the observed distribution."""
        with (
            handlers.block(),
            handlers.trace() as trace,
            handlers.seed(rng_seed=0),
            handlers.substitute(data=values),
        ):
            self._run()
        samples = [site for site in trace.values() if site["type"] == "sample"]
        laws = [site["fn"] for site in samples if isinstance(site["fn"], HiddenMarkov)]
        if len(laws) != 1 or laws[0].transition.ndim != 2:
            raise InputError("the program needs one HiddenMarkov site, with fixed transitions")
        return {_parameter_name(s["name"]): s for s in samples if not s["is_observed"]}, laws[0]

    @cached_property
    def _layout(self) -> tuple[dict[str, Any], int, int]:
        """Each parameter's site name and shape, the number of regimes, and of free parameters."""
        found = []

        def inspect() -> None:
            sites, law = self._trace({})
            _as_mixture(law.emission.law)
            if discrete := [name for name, site in sites.items() if site["fn"].support.is_discrete]:
                raise InputError(f"site {discrete[0]!r} is discrete; HiddenMarkov sums out regimes")
            free = sum(dist.biject_to(s["fn"].support).inv(s["value"]).size for s in sites.values())
            shapes = {name: (site["name"], site["value"].shape) for name, site in sites.items()}
            found.append((shapes, len(law.initial), free))

        jax.eval_shape(inspect)
        return found[0]

    @property
    def regime_names(self) -> tuple[str, ...]:
        return numbered_regimes(self._layout[1])

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._layout[0])

    def parameter_count(self, sample: Sample) -> int:
        return self._layout[2]

    def resolve_prior(self, sample: Sample) -> Prior:
        return {}

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        def hidden(site: dict[str, Any]) -> bool:
            return site["type"] == "deterministic" or isinstance(site["fn"], HiddenMarkov)

        with handlers.trace() as trace, handlers.block(hide_fn=hidden):
            self._run()
        return {name: trace[site]["value"] for name, (site, _) in self._layout[0].items()}

    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        return {site: parameters[name] for name, (site, _) in self._layout[0].items()}

    def _series(self, parameters: Parameters) -> Any:
        return self._trace(self.sites(parameters, {}))[1]

    def initial(self, parameters: Parameters, data: Observations) -> Array:
        return self._series(parameters).initial

    def transition(self, parameters: Parameters, data: Observations | None) -> Array:
        return self._series(parameters).transition

    def emission(self, parameters: Parameters, data: Observations | None) -> RegimeMixture:
        return _as_mixture(self._series(parameters).emission.law)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        return super().describe(parameters | {"transition": self.transition(parameters, None)})

    def predict(self, draws: Parameters, today: np.ndarray, sample: Sample, request: Any) -> Any:
        transitions = jax.vmap(lambda parameters: self.transition(parameters, None))(draws)
        return super().predict(
            draws | {"transition": np.asarray(transitions)}, today, sample, request
        )

    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
        named = {_parameter_name(name): value for name, value in values.items()} | dict(values)
        return {n: given.finite_array(named, n, shape) for n, (_, shape) in self._layout[0].items()}

    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        """The likeliest of 64 draws from the prior."""
        draws = jax.lax.map(
            lambda key: target.draw_from_prior(self, key, prior, data), jax.random.split(key, 64)
        )
        heights = jax.lax.map(lambda parameters: self.log_likelihood(parameters, data), draws)
        return jax.tree.map(lambda array: array[jnp.nanargmax(heights)], draws)


def _parameter_name(site: str) -> str:
    return f"{site}_site" if site in _RESERVED else site


def _as_mixture(law: Any) -> RegimeMixture:
    regimes = law.batch_shape[-1]
    if isinstance(law, dist.Normal | dist.StudentT):
        means, roots = (
            jnp.broadcast_to(law.loc, regimes)[:, None],
            jnp.reshape(law.scale, (-1, 1, 1)),
        )
    elif isinstance(law, dist.MultivariateNormal | dist.MultivariateStudentT):
        means, roots = jnp.broadcast_to(law.loc, (regimes, *law.event_shape)), law.scale_tril
    else:
        raise InputError(f"emissions must be normal or Student t, not {type(law).__name__}")
    tails = jnp.broadcast_to(law.df, regimes) if hasattr(law, "df") else None
    return RegimeMixture.single(
        means, jnp.broadcast_to(roots @ roots.mT, (*means.shape, means.shape[1])), tails
    )
