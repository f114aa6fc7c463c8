"""What every part of a model has, and the small protocols that bring it each closed form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._utils.types import AnyArray, Key, Parameters, Prior
from regimezoo.data.collinearity import require_independent
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models import released_names
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.statistics import Statistics

SLOTS = ("weights", "means", "scales", "degrees_of_freedom", "skews")


class Part:
    """Some of a model's parameters, with their prior, their start and their share of the density.

    A part is handed its own options and arrays, never the model. The least that one defines is
    `parameters`, each with a `prior`, and `fills`.
    """

    hyperparameter_supports: ClassVar[Mapping[str, constraints.Constraint]] = {}  # else positive
    # True lets the model sort its regimes, which keeps their labels from switching.
    symmetric: ClassVar[bool] = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        released_names.adopt(cls)

    @property
    def one_series(self) -> bool:
        """Whether it refuses several assets."""
        return False

    @property
    def parameters(self) -> Sequence[Parameter]:
        return ()

    def fills(self, values: Parameters) -> dict[str, Array]:
        """Its share of each regime's distribution: any of `means` (regime, asset), `scales`
        (regime, asset, asset), and `degrees_of_freedom` and `skews` (regime,). With `weights`
        (regime, component), all have a component axis second. Axes of one broadcast.
        """
        return {}

    # Names

    @property
    def reported(self) -> Sequence[Parameter]:
        """What `derive` adds to the estimates."""
        return ()

    def derive(self, values: Parameters) -> Parameters:
        return {}

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        """Along each axis of its own. Those that depend on `assets` are left out without them."""
        return {}

    def read(self, reader: Reader) -> Parameters:
        """Its parameters from a user's values."""
        return {parameter.name: reader(parameter) for parameter in self.parameters}

    def exchangeable(self, regimes: int) -> np.ndarray:
        """(regime,) True for those that its prior and its density treat alike."""
        return np.full(regimes, self.symmetric)

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        """What to warn of when these estimates are reported or forecast from."""
        return ()

    # The prior

    def hyperparameters(self, sample: Sample) -> Prior:
        """Their defaults, which a user's prior may replace."""
        return {}

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        """What follows from the hyperparameters, such as a normaliser."""
        return {}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        """The parameters that have no `prior` of their own, given the `values` drawn so far."""
        return {}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        """A first guess, given a random `split` of the dates. The rest come from their `prior`."""
        return {}


class ReadsExog:
    """A dataclass part with regressors, whose `columns` the model finds by their names."""

    regressors: Sequence[object]
    columns: Sequence[int]

    def own_columns(self, exog: AnyArray) -> AnyArray:
        return exog[:, np.array(self.columns, int)]

    def own_values(self, sample: Sample) -> Float[np.ndarray, "date regressor"]:
        """Refused if one is constant, or follows from the others."""
        assert sample.exog is not None
        values = np.asarray(self.own_columns(sample.exog.to_numpy()))
        require_independent(values, self.regressors, "exog column")
        return values


def filled(parts: Sequence[Part], values: Parameters) -> dict[str, Array]:
    """What the parts fill. With `weights`, each array has a component axis."""
    shares = [(part, part.fills(values)) for part in parts]
    mixed, slots = any("weights" in own for _, own in shares), dict[str, Array]()
    for part, own in shares:
        for slot in own:
            if slot not in SLOTS or slot in slots:
                fault = "as another part does" if slot in slots else f"which is none of {SLOTS}"
                raise InputError(f"{type(part).__name__} fills {slot!r}, {fault}")
        slots |= {n: a[:, None] for n, a in own.items()} if mixed and "weights" not in own else own
    if "skews" in slots and (mixed or "degrees_of_freedom" not in slots):
        raise InputError("skews need degrees_of_freedom beside them, and no mixture's weights")
    return slots


@dataclass(frozen=True)
class SufficientStatistics:
    """What is drawn (Gibbs) or expected (EM) of the hidden variables. A cell is a regime, or a
    regime and a component.
    """

    data: Observations
    weights: Float[Array, "date cell"]  # by state, where the chain is an expanded one
    precisions: Float[Array, "date #cell"] | None  # of Student t shocks
    statistics: Statistics
    counts: Float[Array, " cell"]
    first: Float[Array, " regime"]  # on the first date
    moves: Float[Array, "*date regime regime"]
    distribution: Callable[[Parameters], RegimeMixture]
    scatter: Callable[[Parameters], Float[Array, "cell asset asset"]]  # of the residuals
    gammas: Mapping[str, Array] = field(default_factory=dict)


@runtime_checkable
class Conditional(Protocol):
    """A part with a Gibbs update."""

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        """The gamma draws that `update` wants in `sufficient.gammas`. One loop draws them all."""

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters: ...


@runtime_checkable
class ClosedForm(Protocol):
    """A part with an EM step."""

    @property
    def exact(self) -> bool:
        """Whether repeating the step reaches a maximum, with no need of a gradient method."""

    def m_step(self, values: Parameters, sufficient: SufficientStatistics) -> Parameters: ...


@runtime_checkable
class Components(Protocol):
    """A part with labels of its own, within each regime."""

    @property
    def components(self) -> int: ...

    @property
    def permutations(self) -> int:
        """How many equally probable labellings `in_order` folds into one."""

    def in_order(self, values: Parameters) -> Parameters: ...
