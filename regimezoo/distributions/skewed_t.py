"""Hansen's (1994) skewed t, in NumPy, as forecasts use it.

A plain Student t is stretched by 1 + skew above zero and by 1 - skew below, and then moved and
rescaled to the mean and variance that it had. With no skew it is that t, or a normal distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy import special


class SkewedT(NamedTuple):
    degrees_of_freedom: np.ndarray  # infinite if normal
    log_peak: np.ndarray  # the plain distribution's log density at zero
    skew: np.ndarray | float = 0.0
    shift: np.ndarray | float = 0.0  # the stretched distribution's mean
    stretch: np.ndarray | float = 1.0  # its standard deviation, over the plain one's

    @classmethod
    def of(cls, degrees_of_freedom: np.ndarray, skew: np.ndarray | None) -> "SkewedT":
        plain = cls(degrees_of_freedom, log_kernel(np.zeros(()), 1, degrees_of_freedom))
        if skew is None:
            return plain
        shift = 2 * skew * plain._absolute_mean
        stretch = np.sqrt(1 + 3 * skew**2 - shift**2 * (1 - 2 / degrees_of_freedom))
        return cls(degrees_of_freedom, plain.log_peak, skew, shift, stretch)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.log(self.stretch) + self._plain_log_density(self._plain(points)[0])

    def cdf(self, points: np.ndarray) -> np.ndarray:
        (plain, side), tails = self._plain(points), self.degrees_of_freedom
        below = special.stdtr(tails, plain) if np.isfinite(tails).any() else special.ndtr(plain)
        return side * below - self.skew * (plain > 0) if np.any(self.skew) else below

    def below(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distribution function, the density, and E[x; x < point]."""
        (plain, side), inverse = self._plain(points), 1 / self.degrees_of_freedom
        chances, density = self.cdf(points), np.exp(self._plain_log_density(plain))
        own = -(side**2) * density * (1 + inverse * plain**2) / (1 - inverse)
        partial_means = (own + self.shift * ((plain > 0) - chances)) / self.stretch
        return chances, self.stretch * density, partial_means

    def higher_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The third and fourth, which mean nothing where the tails leave none."""
        tails, up, down, mean = self.degrees_of_freedom, 1 + self.skew, 1 - self.skew, self.shift
        variance = 1 / (1 - 2 / tails)
        second = (up**3 + down**3) / 2 * variance
        third = (up**4 - down**4) * self._absolute_mean / np.maximum(1 - 3 / tails, 1e-12)
        fourth = (up**5 + down**5) / 2 * 3 * variance / np.maximum(1 - 4 / tails, 1e-12)
        return (
            (third - 3 * mean * second + 2 * mean**3) / self.stretch**3,
            (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / self.stretch**4,
        )

    def bent(self, plain: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Draws, from those of the plain distribution."""
        side = np.where(uniform < (1 + self.skew) / 2, 1 + self.skew, self.skew - 1)
        return (side * np.abs(plain) - self.shift) / self.stretch

    @property
    def _absolute_mean(self) -> np.ndarray:
        """Of the plain distribution."""
        return 2 * np.exp(self.log_peak) / (1 - 1 / self.degrees_of_freedom)

    def _plain_log_density(self, plain: np.ndarray) -> np.ndarray:
        tails = np.minimum(self.degrees_of_freedom, 1e100)  # which is normal to the last digit
        return self.log_peak - (tails + 1) / 2 * np.log1p(plain**2 / tails)

    def _plain(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not np.any(self.skew):
            return points, np.ones(())
        stretched = self.stretch * points + self.shift
        side = 1 + self.skew * np.where(stretched > 0, 1, -1)
        return stretched / side, side


def log_kernel(
    distance: np.ndarray, size: np.ndarray | int, degrees_of_freedom: np.ndarray
) -> np.ndarray:
    """Log density of a standard normal or Student t vector at a squared distance."""
    normal = -0.5 * (distance + size * np.log(2 * np.pi))
    heavy = np.isfinite(degrees_of_freedom)
    if not heavy.any():
        return normal
    tails = np.where(heavy, degrees_of_freedom, 1)
    constant = special.gammaln(size / 2) - special.betaln(tails / 2, size / 2)
    decay = (tails + size) / 2 * np.log1p(distance / tails)
    return np.where(heavy, constant - size / 2 * np.log(tails * np.pi) - decay, normal)
