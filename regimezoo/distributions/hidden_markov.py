"""A whole series of returns as one NumPyro distribution, with the regimes summed out."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import cast

import jax
import jax.numpy as jnp
import numpyro
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int
from numpyro.distributions import Distribution, constraints

from regimezoo import chain
from regimezoo._backend import internals
from regimezoo._utils.options import require_choice
from regimezoo._utils.types import ChainArrays, Key
from regimezoo.chain.product import Product
from regimezoo.distributions.emissions import Emission
from regimezoo.distributions.numpyro_emission import NumPyroEmission, where_present
from regimezoo.distributions.observations import ArrayOrTracer, Observations
from regimezoo.errors import InputError

Shape = tuple[int, ...]


class _RealOrMissing(constraints.ParameterFreeConstraint):
    def __call__(self, x: ArrayLike) -> Array:
        return ~jnp.isinf(x)

    def feasible_like(self, prototype: ArrayLike) -> Array:
        return jnp.zeros_like(prototype)


class HiddenMarkov(Distribution):
    """Returns emitted by a hidden Markov chain. It scores a series and simulates one.

    The leading axes broadcast to the batch shape, so it works inside `numpyro.plate`. A value has
    shape `(..., length, *emission.event_shape)`. A date holding NaN is skipped while the chain
    advances. The built-in models instead pass their own emission distribution and `data`, whose
    masks say what was observed.

    Args:
        initial: (..., regime) probabilities at the first date.
        transition: (..., from, to), or (..., length - 1, from, to) if it varies by date.
        emission: a NumPyro distribution of batch shape (..., regime), such as
            `Normal(means, volatilities)`, or (..., length, regime) if it varies by date.
        length: the number of dates.
        by_date: which of "transition" and "emission" have that axis of dates. By default an axis is
            one if it has that size, or size one and the plates leave it over.
        data: for the built-in models; leave it out.
        validate_args: as in any NumPyro distribution.
    """

    pytree_data_fields = ("initial", "transition", "emission", "data")
    pytree_aux_fields = ("by_date",)

    def __init__(
        self,
        initial: ArrayLike,
        transition: ArrayLike,
        emission: Distribution | Emission,
        length: int | None = None,
        *,
        by_date: Collection[str] | None = None,
        data: Observations | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.initial = jnp.asarray(initial)
        self.transition: ArrayOrTracer = (
            transition if isinstance(transition, Product) else jnp.asarray(transition)
        )
        self.emission: Emission = (
            NumPyroEmission(emission) if isinstance(emission, Distribution) else emission
        )
        self.data = data
        self.by_date: tuple[str, ...] = ("transition",) if self.transition.ndim == 3 else ()
        if data is not None:
            super().__init__((), tuple(data.values.shape), validate_args=validate_args)
        elif length is not None and isinstance(emission, Distribution):
            batch = self._arrange_axes(emission.batch_shape, length, by_date)
            super().__init__(batch, (length, *emission.event_shape), validate_args=validate_args)
        else:
            raise InputError("HiddenMarkov needs a NumPyro emission distribution and a length")

    def _arrange_axes(self, emitting: Shape, length: int, by_date: Collection[str] | None) -> Shape:
        """Settle which axes are dates, and return the batch shape."""
        regimes = self.initial.shape[-1:]
        if emitting[-1:] != regimes or self.transition.shape[-2:] != 2 * regimes or not regimes:
            raise InputError(
                f"the emission distribution has batch shape {emitting}, initial has shape "
                f"{self.initial.shape} and transition {self.transition.shape}, but each needs one "
                "entry for each regime along its last axis"
            )
        leading = {"transition": self.transition.shape[:-2], "emission": emitting[:-1]}
        dates = {"transition": length - 1, "emission": length}
        if by_date is None:
            by_date = [
                n for n in leading if _is_dated(n, leading[n], dates[n], self.initial.shape[:-1])
            ]
        self.by_date = (by_date,) if isinstance(by_date, str) else tuple(by_date)
        for name in self.by_date:
            require_choice("each of by_date", name, leading)
            if leading[name][-1:] not in ((1,), (dates[name],)):
                raise InputError(
                    f"the {name} needs an axis of {dates[name]} dates, not {leading[name]}"
                )
            leading[name] = leading[name][:-1]
        try:
            return jnp.broadcast_shapes(self.initial.shape[:-1], *leading.values())
        except ValueError as error:
            raise InputError(
                f"the batch shapes {leading} do not broadcast with initial's"
            ) from error

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(_RealOrMissing(), self.event_dim)

    def chain_arrays(self, value: ArrayLike) -> ChainArrays:
        """The arguments of the `regimezoo.chain` recursions. A batch leads each with its axes."""
        value, length = jnp.asarray(value), self.event_shape[0]
        if self.data is not None:
            values = jnp.where(self.data.observed, value.reshape(length, -1), 0)
            densities = self.emission.log_densities(self.data._replace(values=values))
            return self.initial, self.transition, densities, self.data.present
        batch = jnp.broadcast_shapes(value.shape[: value.ndim - self.event_dim], self.batch_shape)
        value = jnp.broadcast_to(value, (*batch, *self.event_shape))
        present = ~jnp.isnan(value).reshape(*batch, length, -1).any(-1)
        # A distribution without an axis of dates needs them ahead of its own batch.
        dates, place = len(batch), len(batch) if "emission" in self.by_date else 0
        values = jnp.expand_dims(jnp.moveaxis(value, dates, place), dates + 1)
        densities = where_present(
            self._distribution, values, jnp.moveaxis(present, dates, place)[..., None]
        )
        return *self._chains(batch), jnp.moveaxis(densities, place, dates), present

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        value = jnp.asarray(value)
        leading = value.shape[: max(value.ndim - self.event_dim, 0)]
        if value.shape[len(leading) :] != self.event_shape:
            raise InputError(f"the series has shape {value.shape}, not {self.event_shape}")
        if self.data is not None and leading:
            return jax.vmap(self.log_prob)(value)
        score = chain.log_likelihood
        for _ in jnp.broadcast_shapes(leading, self.batch_shape):
            score = jax.vmap(score)
        return score(*self.chain_arrays(value))

    def sample_with_regimes(self, key: Key) -> tuple[Array, Int[Array, "*batch date"]]:
        """One series and the path of regimes behind it, for each entry of the batch."""
        path_key, emission_key = jax.random.split(key)
        length = self.event_shape[0]
        batch = self.batch_shape
        if not batch:
            regimes = chain.simulate_path(path_key, *self._chains(()), length)
            return self.emission.sample(emission_key, regimes).reshape(self.event_shape), regimes
        chains = [array.reshape(-1, *array.shape[len(batch) :]) for array in self._chains(batch)]
        walk = jax.vmap(lambda key, first, moves: chain.simulate_path(key, first, moves, length))
        regimes = walk(jax.random.split(path_key, math.prod(batch)), *chains).reshape(
            *batch, length
        )
        count, dates = self.initial.shape[-1], len(batch)
        if "emission" in self.by_date:
            every = self._distribution.expand((*batch, length, count)).sample(emission_key)
        else:
            every = jnp.moveaxis(
                self._distribution.expand((*batch, count)).sample(emission_key, (length,)), 0, dates
            )
        chosen = regimes.reshape(*regimes.shape, *[1] * self.event_dim)
        return jnp.take_along_axis(every, chosen, dates + 1).squeeze(dates + 1), regimes

    def sample(self, key: Key | None, sample_shape: Shape = ()) -> Array:
        assert key is not None
        if not sample_shape:
            return self.sample_with_regimes(key)[0]
        series = jax.vmap(self.sample)(jax.random.split(key, math.prod(sample_shape)))
        return series.reshape(self.shape(sample_shape))

    @property
    def _distribution(self) -> Distribution:
        assert isinstance(self.emission, NumPyroEmission)
        return self.emission.distribution

    def _chains(self, batch: Shape) -> tuple[Float[Array, "*batch regime"], Array]:
        if isinstance(self.transition, Product):
            return self.initial, cast(Array, self.transition)
        square = self.transition.shape[-2:]
        dates = (self.event_shape[0] - 1,) if "transition" in self.by_date else ()
        return (
            jnp.broadcast_to(self.initial, (*batch, square[0])),
            jnp.broadcast_to(self.transition, (*batch, *dates, *square)),
        )


def _is_dated(name: str, leading: Shape, dates: int, batch: Shape) -> bool:
    plates = [h for h in internals.active_handlers() if isinstance(h, numpyro.plate)]
    depth = max([len(batch), *(-plate.dim for plate in plates)])  # of the batch, as far as is known
    if leading[-1:] == (dates,):
        if len(leading) > depth or dates not in (*batch[-1:], *(plate.size for plate in plates)):
            return True
    elif len(leading) < 2 or leading[-1] != 1:
        return False
    elif depth:
        return len(leading) > depth
    raise InputError(
        f"the {name}'s axis of {leading[-1]} may be the batch or the dates; set by_date"
    )
