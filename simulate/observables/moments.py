"""Running moments over replicas, in memory that does not grow with their number."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class Moments:
    """The mean of each column and the sums of its 2nd, 3rd and 4th central powers."""

    count: int
    sums: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Moments":
        mean = rows.mean(axis=0)
        deviation = rows - mean
        square = deviation * deviation
        powers = (square, square * deviation, square * square)
        return cls(len(rows), np.stack([mean, *(power.sum(axis=0) for power in powers)]))

    def __add__(self, other: "Moments") -> "Moments":
        """Pool two samples, by moving both sets of central sums to the common mean."""
        count = self.count + other.count
        mean = self.mean + (other.mean - self.mean) * (other.count / count)
        return Moments(count, np.stack([mean, *(self._about(mean) + other._about(mean))]))

    def _about(self, centre: Floats) -> Floats:
        mean, second, third, fourth = self.sums
        shift = mean - centre
        spread = self.count * shift * shift
        return np.stack(
            [
                second + spread,
                third + shift * (3 * second + spread),
                fourth + shift * (4 * third + shift * (6 * second + spread)),
            ]
        )

    @property
    def mean(self) -> Floats:
        return np.asarray(self.sums[0])

    @property
    def variance(self) -> Floats:
        """Unbiased; NaN for a single replica."""
        return np.asarray(self.sums[1] / (self.count - 1 or np.nan))

    @property
    def mean_stderr(self) -> Floats:
        return np.sqrt(self.variance / self.count)

    @property
    def variance_stderr(self) -> Floats:
        """From the fourth moment, so it holds for a displacement that is not Gaussian."""
        count = self.count
        excess = self.sums[3] / count - self.variance**2 * (count - 3) / (count - 1 or np.nan)
        return np.asarray(np.sqrt(np.maximum(excess, 0) / count))
