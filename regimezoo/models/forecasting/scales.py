"""The simulator's steps for a constant scale, and for one series' volatility."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.heteroskedastic import Heteroskedastic
from regimezoo.distributions.recursion import Drawn, PathRecursion
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.models.forecasting.simulator import (
    Positions,
    Step,
    choose,
    of_each_path,
    products_by_cell,
)


@dataclass(frozen=True, eq=False)
class ConstantScale:
    """Normal or Student t shocks, or mixtures of them. A cell is a regime and a component.

    It draws in single precision, as a backtest asks on every date.
    """

    distributions: RegimeMixture  # by (draw, regime)
    regime_of_state: Int[np.ndarray, " state"] | None = None  # if the two differ

    def first_state(self, paths: int, horizon: int) -> None:
        return None

    def step(
        self, state: None, date: int, chain_states: Positions, random: np.random.Generator
    ) -> tuple[Step, None]:
        cells, (means, roots) = self.cells(chain_states, random), self._means_and_roots
        shocks = random.standard_normal((len(cells), means.shape[2], cells.shape[1]), np.float32)
        if (multiples := self.variance_multiples(cells, random)) is not None:
            shocks *= np.sqrt(multiples)[:, None]
        return Step(products_by_cell(roots, cells, shocks).mT + of_each_path(means, cells)), None

    def cells(self, chain_states: Positions, random: np.random.Generator) -> Positions:
        regimes = chain_states
        if self.regime_of_state is not None:
            regimes = self.regime_of_state[chain_states]
        weights = self.distributions.weights
        if weights.shape[2] == 1:
            return regimes
        return regimes * weights.shape[2] + choose(weights.cumsum(-1)[..., :-1], regimes, random)

    def variance_multiples(
        self, cells: Positions, random: np.random.Generator
    ) -> Float[np.ndarray, "draw path"] | None:
        """Given these, a Student t shock is normal. None if it already is."""
        if (tails := self.distributions.degrees_of_freedom) is None:
            return None
        tails = of_each_path(tails.reshape(len(cells), -1), cells)
        return tails / random.chisquare(tails, cells.shape)

    def by_state(self) -> RegimeMixture:
        if (regimes := self.regime_of_state) is None:
            return self.distributions
        return RegimeMixture(*(a if a is None else a[:, regimes] for a in self.distributions))

    @cached_property
    def _means_and_roots(self) -> tuple[np.ndarray, np.ndarray]:
        draws, *_, assets = self.distributions.means.shape
        roots = np.linalg.cholesky(self.distributions.scales).reshape(draws, -1, assets, assets)
        means = self.distributions.means.reshape(draws, -1, assets)
        return means.astype(np.float32), roots.astype(np.float32)


@dataclass(frozen=True, eq=False)
class VolatilityScale:
    """One series: mean + multiple x volatility x a shock of unit variance, by cell.

    Without a recursion the volatility is one, and there is no state.
    """

    means: Float[np.ndarray, "draw cell"]
    multiples: Float[np.ndarray, "draw cell"]
    shock: UnitShock
    cell_of_state: Int[np.ndarray, " state"]
    recursion: PathRecursion | None = None
    centre: Float[np.ndarray, "draw 1"] | float = 0.0  # what the recursion takes off the returns
    state: Float[np.ndarray, "draw recursion"] | None = None  # entering the next date
    effects: Float[np.ndarray, "draw date"] | None = None  # of the volatility's regressors

    @classmethod
    def of(
        cls, emission: Heteroskedastic, state: np.ndarray, exog: np.ndarray | None = None
    ) -> "VolatilityScale":
        """`emission` has a leading axis over the draws, and `exog` a row for each coming date."""
        effects = None
        if emission.volatility_slopes is not None and exog is not None:
            regressors = exog[:, list(emission.columns.in_volatility)]
            effects = np.hstack([emission.effects(row) for row in regressors])
        return cls(
            emission.means,
            emission.multiples,
            emission.shock,
            np.array(emission.distribution_of_state),
            emission.recursion.along_paths(),
            emission.centre[:, None],
            state,
            effects,
        )

    def first_state(self, paths: int, horizon: int) -> Any:
        return None if self.state is None else self.state[:, None]

    def step(
        self, state: Any, date: int, chain_states: Positions, random: np.random.Generator
    ) -> tuple[Step, Any]:
        cells = self.cell_of_state[chain_states]
        means, volatility = of_each_path(self.means, cells), of_each_path(self.multiples, cells)
        if self.recursion is not None:
            state = self._driven(state, date)
            every = self.recursion.volatility(state)
            if every.shape[2] > 1:
                every = np.take_along_axis(every, cells[..., None], 2)
            volatility = volatility * every[..., 0]
        returns = (means + volatility * (shocks := self._shocks(cells, random)))[..., None]
        if self.recursion is not None:
            drawn = Drawn(shocks[..., None], cells[..., None], random.standard_normal)
            state = self.recursion.step(state, returns - np.expand_dims(self.centre, -1), drawn)
        return Step(returns, cells, means, volatility), state

    def next_volatility(self) -> Float[np.ndarray, "draw cell"]:
        if self.recursion is None:
            return self.multiples
        state = self._driven(self.first_state(1, 1), 0)
        return self.multiples * self.recursion.volatility(state)[:, 0]

    def _driven(self, state: np.ndarray, date: int) -> np.ndarray:
        if self.recursion is None or self.effects is None:
            return state
        return self.recursion.driven(state, self.effects[:, date, None, None])

    def _shocks(self, cells: Positions, random: np.random.Generator) -> np.ndarray:
        if (tails := self.shock.degrees_of_freedom) is None:
            return random.standard_normal(cells.shape)
        shocks = random.standard_t(of_each_path(tails, cells), cells.shape)
        if self.shock.skew is not None:
            bend = SkewedT(*(of_each_path(np.asarray(array), cells) for array in self._skewed))
            shocks = bend.bent(shocks, random.random(cells.shape))
        return shocks * of_each_path(np.sqrt(1 - 2 / tails), cells)

    @cached_property
    def _skewed(self) -> SkewedT:
        return SkewedT.of(*self.shock)
