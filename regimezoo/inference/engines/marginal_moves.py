"""Independence Metropolis moves on the parameters, with the regimes summed out.

A Gibbs sweep moves the parameters only as far as the current path of regimes allows. These moves
ignore the path, so they cross the posterior in one step. Their proposal is learned in warm-up and
then held fixed, so the sampler stays exact.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from regimezoo._types import AnyArray, Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.inference.proposal import Proposal, fit_proposal, standard_proposal
from regimezoo.models import target
from regimezoo.models.model import Model

MOVES_PER_SWEEP = 4
COMPONENTS = 8
_FEWEST_POINTS = 40
_FLATTENING = 0.6


class Candidates(NamedTuple):
    """The randomness of the moves after each sweep of a chunk, drawn beforehand."""

    proposal: Proposal
    moves: np.int32  # per sweep; zero until a proposal is learned
    vectors: Float[AnyArray, "sweep move dimension"]
    log_uniforms: Float[AnyArray, "sweep move"]


class Record(NamedTuple):
    """What the moves after one sweep saw."""

    vector: Float[AnyArray, "*sweep dimension"]  # the state that the sweep left
    tried: Float[AnyArray, "*sweep move dimension"]
    log_weights: Float[AnyArray, "*sweep move"]  # log posterior less log proposal of each tried
    accepted: Float[AnyArray, "*sweep"]  # share of the moves


def move(
    model: Model,
    parameters: Parameters,
    prior: Prior,
    data: Observations,
    candidates: Candidates,
    sweep: Int[AnyArray, ""],
) -> tuple[Parameters, Record]:
    """Offer the candidates of one sweep in turn. `parameters` must be relabelled."""
    current = target.unconstrain(model, parameters, prior, data)
    vectors = jnp.vstack([current, candidates.vectors[sweep]])
    log_proposal = candidates.proposal.log_density(vectors)
    # The state itself goes first, so that one traced likelihood serves every point.
    thresholds = jnp.append(-jnp.inf, candidates.log_uniforms[sweep])

    def offer(index: Int[Array, ""], state: tuple) -> tuple:
        held, held_weight, log_weights, accepted = state
        offered, log_density = ordered_log_posterior(model, vectors[index], prior, data)
        weight = log_density - log_proposal[index]
        accept = (index > 0) & (weight - held_weight > thresholds[index])
        held = jax.tree.map(partial(jnp.where, accept), offered, held)
        # A state that rounds onto the edge of the support has no weight; the sweep moves it.
        own = jnp.where(jnp.isfinite(weight), weight, jnp.inf)
        held_weight = jnp.where(accept | (index == 0), own, held_weight)
        return held, held_weight, log_weights.at[index].set(weight), accepted + accept

    start = (parameters, jnp.zeros(()), jnp.full(len(vectors), -jnp.inf), jnp.zeros(()))
    stop = jnp.where(candidates.moves > 0, candidates.moves + 1, 0)
    parameters, _, log_weights, accepted = jax.lax.fori_loop(0, stop, offer, start)
    return parameters, Record(current, vectors[1:], log_weights[1:], accepted / MOVES_PER_SWEEP)


def ordered_log_posterior(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[Parameters, Scalar]:
    """The parameters and log posterior at `vector`; zero density if the labels are out of order."""
    parameters, log_prior = target.constrain(model, vector, prior, data)
    density = log_prior + model.log_likelihood(parameters, data)
    valid = jnp.isfinite(density) & in_order(model, parameters)
    return parameters, jnp.where(valid, density, -jnp.inf)


def in_order(model: Model, parameters: Parameters) -> Bool[Array, ""]:
    ordered = model.relabel(parameters) if model.label_permutations > 1 else {}
    return jnp.all(
        jnp.array([(value == parameters[name]).all() for name, value in ordered.items()])
    )


@partial(jax.jit, static_argnums=0)
def unconstrain_draws(
    model: Model, draws: Parameters, prior: Prior, data: Observations
) -> Float[Array, "draw dimension"]:
    return jax.lax.map(lambda parameters: target.unconstrain(model, parameters, prior, data), draws)


class Adaptation:
    """Learns the proposal from the states visited and from every candidate tried."""

    def __init__(self, size: int, seed: int) -> None:
        self._proposal, self._learned = standard_proposal(size, COMPONENTS), False
        self._random = np.random.default_rng([seed, 1])
        self._stages: list[tuple[np.ndarray, np.ndarray]] = []

    def candidates(self, sweeps: int) -> Candidates:
        shape = (sweeps, MOVES_PER_SWEEP)
        return Candidates(
            self._proposal,
            np.int32(MOVES_PER_SWEEP * self._learned),
            self._proposal.sample(sweeps * MOVES_PER_SWEEP, self._random).reshape(*shape, -1),
            -self._random.standard_exponential(shape),
        )

    def learn(
        self,
        states: Float[np.ndarray, "state dimension"],
        tried: Float[np.ndarray, "candidate dimension"] | None = None,
        log_weights: Float[np.ndarray, " candidate"] | None = None,
    ) -> None:
        """Refit after a stage. Each source of points counts about as its effective size."""
        self._stages = [(points, weights / 2) for points, weights in self._stages]
        self._stages.append((states, np.full(len(states), 0.3 if self._learned else 0.1)))
        if tried is not None and log_weights is not None and np.isfinite(log_weights).any():
            # Aiming also at a flattened posterior leads the proposal out along thin tails.
            log_proposal = self._proposal.log_density(tried)
            flattened = _FLATTENING * (log_weights + log_proposal) - log_proposal
            self._stages += [(tried, _effective(logs)) for logs in (log_weights, flattened)]
        points, weights = map(np.concatenate, zip(*self._stages, strict=True))
        if np.isfinite(points).all(1).sum() >= _FEWEST_POINTS:
            self._proposal = fit_proposal(points, weights, COMPONENTS, self._random)
            self._learned = True


def _effective(log_weights: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
    """Weights that sum to their effective number, capped so that no one point takes over."""
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, np.sort(weights)[-min(5, len(weights))] + 1e-300)
    weights /= weights.max()
    return weights * weights.sum() / (weights @ weights)
