"""How the regime moves."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo import chain
from regimezoo._utils.options import as_names, require_choice
from regimezoo._utils.types import AnyArray, Key, Numbers, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions.linear_algebra import solve_ridged
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.parts.ordering import treats_alike
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, ReadsExog, SufficientStatistics


def sticky_rows(regimes: int, stay: float = 9.0) -> np.ndarray:
    """(from, to) concentrations of `stay` for staying, and one in all for leaving."""
    return np.where(np.eye(regimes), stay, 1 / max(regimes - 1, 1))


def normalised(counts: Float[Array, "*rows outcome"]) -> Float[Array, "*rows outcome"]:
    return counts / counts.sum(-1, keepdims=True)


def probabilities(name: str, axes: tuple[str, ...], default: float | None = None) -> Parameter:
    """Rows with a Dirichlet prior, whose concentrations are the hyperparameter of that name."""
    return Parameter(
        name, axes, constraints.simplex, prior=lambda p: dist.Dirichlet(p[name]), default=default
    )


@dataclass(frozen=True, eq=False)
class Transitions(Part):
    """The slot that every model fills once. By default the first regime is uniform."""

    regimes: int

    def matrices(self, values: Parameters, exog: AnyArray) -> Array:
        """(..., from, to), or (..., date, from, to) into each date."""
        return values["transition"]

    def factors(self, values: Parameters, exog: AnyArray) -> Sequence[Array]:
        """The (#date, size, size) matrices whose Kronecker product is the transitions."""
        moves = self.matrices(values, exog)
        return [moves if self.varies else moves[None]]

    def long_run(self, values: Parameters) -> Float[Array, " regime"]:
        """Each regime's ergodic probability."""
        return chain.ergodic(jnp.asarray((self.derive(values) | values)["transition"]))

    # A chain may have several states for each regime, which multiply a recursion's volatility.

    @property
    def regime_of_state(self) -> np.ndarray:
        return np.arange(self.regimes)

    @property
    def distribution_of_state(self) -> tuple[int, ...]:
        return tuple(range(self.regimes))

    def by_distribution(self, by_regime: Array) -> Array:
        return by_regime

    def volatility_multiples(self, values: Parameters) -> Float[Array, " distribution"]:
        return jnp.ones(self.regimes)

    def initial(self, values: Parameters, data: Observations) -> Float[Array, " regime"]:
        return jnp.full(self.regimes, 1 / self.regimes)

    @property
    def varies(self) -> bool:
        return False

    @property
    def _persistent(self) -> Float[Array, "regime regime"]:
        return 0.9 * jnp.eye(self.regimes) + 0.1 / self.regimes


@dataclass(frozen=True, eq=False)
class FreeTransitions(Transitions):
    """Any move is possible, and each row has a Dirichlet prior.

    Args:
        regimes: how many regimes there are.
        first: the distribution of the first regime: "uniform", "ergodic" or "estimated".
        concentration: (from, to), of the prior. Default: 9 to stay and 1 to leave.
    """

    _: KW_ONLY
    first: str = "uniform"
    concentration: Numbers | None = None

    exact = True

    def __post_init__(self) -> None:
        require_choice("first", self.first, ("uniform", "ergodic", "estimated"))

    @property
    def parameters(self) -> Sequence[Parameter]:
        rows = probabilities("transition", ("from", "to"), 1.0 if self.regimes == 1 else None)
        if self.first != "estimated":
            return (rows,)
        return probabilities("initial", ("regime",), 1 / self.regimes), rows

    def initial(self, values: Parameters, data: Observations) -> Float[Array, " regime"]:
        if self.first == "ergodic":
            return chain.ergodic(jnp.asarray(values["transition"]))
        return values["initial"] if self.first == "estimated" else super().initial(values, data)

    def exchangeable(self, regimes: int) -> np.ndarray:
        return np.full(regimes, treats_alike(self.concentration, regimes))

    def hyperparameters(self, sample: Sample) -> Prior:
        rows = sticky_rows(self.regimes)
        if self.concentration is not None and np.shape(self.concentration) == rows.shape:
            rows = np.array(self.concentration, float)
        first = {"initial": np.ones(self.regimes)} if self.first == "estimated" else {}
        return {"transition": rows} | first

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        first = {"initial": normalised(prior["initial"])} if self.first == "estimated" else {}
        return {"transition": self._persistent} | first

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        first = (
            {"initial": prior["initial"] + sufficient.first} if self.first == "estimated" else {}
        )
        return {"transition": prior["transition"] + sufficient.moves} | first

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        drawn = {p.name: normalised(sufficient.gammas[p.name]) for p in self.parameters}
        if self.first != "ergodic":
            return drawn
        # The ergodic start is not conjugate, so the Dirichlet draw is a Metropolis proposal.
        offered, current = drawn["transition"], values["transition"]
        chances = chain.ergodic(jnp.stack([offered, current])) @ sufficient.first
        accepted = jax.random.uniform(key) * chances[1] < chances[0]
        return {"transition": jnp.where(accepted, offered, current)}

    def m_step(self, values: Parameters, sufficient: SufficientStatistics) -> Parameters:
        moves, current = sufficient.moves, values["transition"]
        if self.first == "ergodic":
            # The start enters as extra moves, which makes a fixed point a stationary one.
            slope = jax.grad(lambda rows: sufficient.first @ jnp.log(chain.ergodic(rows)))(current)
            extra = jnp.nan_to_num(current * (slope - (current * slope).sum(1, keepdims=True)))
            moves = jnp.maximum(moves + extra, moves / 2)
        first = (
            {"initial": normalised(sufficient.first + 1e-8)} if self.first == "estimated" else {}
        )
        return {"transition": normalised(moves + 1e-8)} | first


@dataclass(frozen=True, eq=False)
class DrivenTransitions(Transitions, ReadsExog):
    """Time-varying transition probabilities (TVTP): a multinomial logit against staying.

    The chain starts from the ergodic distribution of the first date's transitions.

    Args:
        regimes: how many there are.
        regressors: the names of the columns of `exog` that drive the move into their own date.
        concentration: (from, to) odds on which the prior centres the constants.
        columns: their positions in `exog`, which by default are found by those names.
    """

    regressors: Sequence[object]
    _: KW_ONLY
    concentration: Numbers | None = None
    columns: Sequence[int] = field(default=(), repr=False)

    exact = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", as_names(self.regressors))
        if self.regimes == 1:
            raise InputError("one regime has no transitions for regressors to drive")

    @property
    def varies(self) -> bool:
        return True

    @property
    def parameters(self) -> Sequence[Parameter]:
        leaving = ~np.eye(self.regimes, dtype=bool)[..., None]
        return (Parameter("transition_coefficients", ("from", "to", "covariate"), free=leaving),)

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"covariate": ["constant", *map(str, self.regressors)]}

    def derive(self, values: Parameters) -> Parameters:
        return {"transition": jax.nn.softmax(values["transition_coefficients"][..., 0])}

    def read(self, reader: Reader) -> Parameters:
        (declared,) = self.parameters
        return {declared.name: _against_staying(reader.renamed(declared, declared.name))}

    def exchangeable(self, regimes: int) -> np.ndarray:
        return np.full(regimes, treats_alike(self.concentration, regimes))

    def matrices(self, values: Parameters, exog: AnyArray) -> Array:
        logits = values["transition_coefficients"]
        return jax.nn.softmax(jnp.einsum("...ijz,tz->...tij", logits, self._design(exog)))

    def initial(self, values: Parameters, data: Observations) -> Float[Array, " regime"]:
        return chain.ergodic(self.matrices(values, data.exog[:1])[0])

    def hyperparameters(self, sample: Sample) -> Prior:
        return {"transition": sticky_rows(self.regimes), "logit_sd": np.array(2.0)}

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        return {"logit_unit": prior["logit_sd"] / np.append(1, self.own_values(sample).std(0))}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        unit, leaving = prior["logit_unit"], np.nonzero(~np.eye(self.regimes, dtype=bool))
        odds = jnp.log(prior["transition"] / jnp.diag(prior["transition"])[:, None])
        distribution = dist.Normal(
            odds[leaving][:, None] * np.eye(len(unit))[0] / unit, 1
        ).to_event()
        logits = site(
            "scaled_logits", distribution, lambda v: v["transition_coefficients"][leaving] / unit
        )
        blank = jnp.zeros((self.regimes, self.regimes, len(unit)))
        return {"transition_coefficients": blank.at[leaving].set(unit * logits)}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        odds = jnp.log(self._persistent / self._persistent[0, 0])[..., None]
        return {"transition_coefficients": odds * np.eye(1 + len(self.columns))[0]}

    def m_step(self, values: Parameters, sufficient: SufficientStatistics) -> Parameters:
        """One step of Bohning's bound on the logit, which cannot lower the likelihood."""
        design = self._design(sufficient.data.exog)[1:]
        visits = sufficient.moves.sum(-1, keepdims=True)
        surprises = sufficient.moves - visits * self.matrices(values, sufficient.data.exog)[1:]
        score = jnp.einsum("tij,tz->izj", surprises, design)
        curvature = jnp.einsum("ti,ty,tz->iyz", visits[..., 0], design, design) / 2
        logits = values["transition_coefficients"] + solve_ridged(curvature, score).mT
        return {"transition_coefficients": _against_staying(logits)}

    def _design(self, exog: AnyArray) -> Float[Array, "date covariate"]:
        return jnp.hstack([jnp.ones((len(exog), 1)), self.own_columns(exog)])


def ergodic_transitions(
    regimes: int, transition_exog: Sequence[object], concentration: Numbers | None
) -> Transitions:
    """A preset's: driven by those columns of `exog`, or else free."""
    if not transition_exog:
        return FreeTransitions(regimes, first="ergodic", concentration=concentration)
    if regimes == 1:
        raise InputError("one regime has no transitions for transition_exog to drive")
    return DrivenTransitions(regimes, transition_exog, concentration=concentration)


def _against_staying(logits: AnyArray) -> AnyArray:
    regimes = np.arange(len(logits))
    return logits - logits[regimes, regimes][:, None]
