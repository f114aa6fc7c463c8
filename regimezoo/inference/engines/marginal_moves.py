"""Independence Metropolis moves on the parameters, with the regimes summed out.

A Gibbs sweep moves the parameters only as far as the current path of regimes allows. These moves
ignore the path, so they cross the posterior in one step. Their proposal is learned in warm-up and
then held fixed, so the sampler stays exact.

Candidates do not depend on the state, so a round of them is weighed side by side, at a fraction of
the cost of as many likelihoods in turn. One round follows a sweep and yields several draws.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from regimezoo._utils.types import AnyArray, Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.inference.over_points import over_points
from regimezoo.inference.proposal import Proposal, fit_proposal, standard_proposal
from regimezoo.models import target
from regimezoo.models.model import Model

DRAWS_PER_ROUND, MOVES_PER_DRAW = 5, 6
COMPONENTS = 8
_FEWEST_POINTS = 40
_CHUNKS_DRAWN = 4  # at once, which costs little more than one
_FLATTENING, _FADING = 0.6, 0.75
_POOR_ACCEPTANCE = 0.08


class Candidates(NamedTuple):
    """The randomness of a chunk's rounds, drawn beforehand."""

    proposal: Proposal
    learned: Bool[AnyArray, ""]  # there are no moves until then
    trusted: Bool[AnyArray, ""]  # until then every draw has a sweep of its own
    vectors: Float[AnyArray, "round draw move dimension"]
    log_uniforms: Float[AnyArray, "round draw move"]


class Moves(NamedTuple):
    """What the moves that led to a draw saw."""

    tried: Float[AnyArray, "*draw move dimension"]
    log_proposals: Float[AnyArray, "*draw move"]
    log_weights: Float[AnyArray, "*draw move"]  # log posterior less log proposal
    accepted: Float[AnyArray, "*draw"]  # share of the moves


class Round(NamedTuple):
    draws: Parameters  # (draw, ...)
    moves: Moves


def no_round(parameters: Parameters, size: int) -> Round:
    shape = (DRAWS_PER_ROUND, MOVES_PER_DRAW)
    draws = {name: np.zeros((shape[0], *np.shape(value))) for name, value in parameters.items()}
    tried, never = np.zeros((*shape, size)), np.full(shape, -np.inf)
    return Round(draws, Moves(tried, np.zeros(shape), never, np.zeros(shape[0])))


def play_round(
    model: Model,
    state: tuple[Parameters, Float[Array, " dimension"]],
    prior: Prior,
    data: Observations,
    candidates: Candidates,
    number: Int[AnyArray, ""],
) -> Round:
    """Offer one round's candidates in turn. `state` is relabelled, with its vector."""
    tried, thresholds = candidates.vectors[number], candidates.log_uniforms[number]
    # The state itself goes first, so that one traced likelihood serves every point.
    vectors = jnp.vstack([state[1], *tried])
    offered, densities = over_points(ordered_log_posterior, model, vectors, prior, data)
    proposed = jnp.asarray(candidates.proposal.log_density(vectors))
    weights = densities - proposed
    # A state that rounds onto the edge of the support has no weight; the next sweep moves it.
    own = jnp.where(jnp.isfinite(weights[0]), weights[0], jnp.inf)

    def offer(current: tuple[Array, Array], move: tuple) -> tuple[tuple, Array]:
        accept = move[1] - current[1] > move[2]
        current = jnp.where(accept, move[0], current[0]), jnp.where(accept, move[1], current[1])
        return current, current[0]

    places = jnp.arange(len(vectors))
    offers = places[1:], weights[1:], thresholds.ravel()
    _, current = jax.lax.scan(offer, (places[0], own), offers)
    ends, accepted = current.reshape(thresholds.shape)[:, -1], current == places[1:]
    draws = jax.tree.map(lambda new, old: new.at[0].set(old)[ends], offered, state[0])
    proposed, weights, accepted = (
        array.reshape(thresholds.shape) for array in (proposed[1:], weights[1:], accepted)
    )
    return Round(draws, Moves(tried, proposed, weights, accepted.mean(1, dtype=weights.dtype)))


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


class Adaptation:
    """Learns the proposal from the states visited and from every candidate tried."""

    def __init__(self, size: int, seed: int) -> None:
        self._proposal, self._learned = standard_proposal(size, COMPONENTS), False
        self.size, self._trusted = size, False
        self._random = np.random.default_rng([seed, 1])
        self._stages: list[tuple[np.ndarray, np.ndarray]] = []
        self._unused = np.zeros((0, size))  # draws from the proposal

    def candidates(self, draws: int, *, warming: bool) -> Candidates:
        """In warm-up every draw has a sweep, which reaches where the proposal does not yet."""
        shape = (draws // DRAWS_PER_ROUND, DRAWS_PER_ROUND, MOVES_PER_DRAW)
        count = draws * MOVES_PER_DRAW
        if len(self._unused) < count:
            self._unused = self._proposal.sample(_CHUNKS_DRAWN * count, self._random)
        vectors, self._unused = self._unused[:count], self._unused[count:]
        return Candidates(
            self._proposal,
            np.array(self._learned),
            np.array(self._trusted and not warming),
            vectors.reshape(*shape, -1),
            -self._random.standard_exponential(shape),
        )

    def learn(self, states: Float[np.ndarray, "*draw dimension"], moves: Moves | None) -> None:
        """Refit after a stage. Each source of points counts about as its effective size."""
        states = states.reshape(-1, self.size)
        self._stages = [(points, _FADING * weights) for points, weights in self._stages]
        self._stages.append((states, np.full(len(states), 0.7 if self._learned else 0.1)))
        if moves is not None and np.isfinite(moves.log_weights).any():
            self._trusted = bool(moves.accepted.mean() > _POOR_ACCEPTANCE)
            tried = np.reshape(moves.tried, (-1, self.size))
            log_weights, log_proposal = np.ravel(moves.log_weights), np.ravel(moves.log_proposals)
            # Aiming also at a flattened posterior leads the proposal out along thin tails.
            flattened = _FLATTENING * (log_weights + log_proposal) - log_proposal
            self._stages += [(tried, _effective(logs)) for logs in (log_weights, flattened)]
        points, weights = map(np.concatenate, zip(*self._stages, strict=True))
        if np.isfinite(points).all(1).sum() >= _FEWEST_POINTS:
            self._proposal = fit_proposal(points, weights, COMPONENTS, self._random)
            self._learned, self._unused = True, self._unused[:0]


def _effective(log_weights: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
    """Weights that sum to their effective number, capped so that no one point takes over."""
    weights, place = np.exp(log_weights - log_weights.max()), -min(5, len(log_weights))
    weights = np.minimum(weights, np.partition(weights, place)[place] + 1e-300)
    weights /= weights.max()
    return weights * weights.sum() / (weights @ weights)
