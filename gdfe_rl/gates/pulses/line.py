"""A control line: what the chip sees of the samples that are sent to it."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from gdfe_rl.arrays import Array

MHZ = 2e-3 * pi  # in rad/ns
SAMPLES = 10


@dataclass(frozen=True)
class Line:
    """Sample k is held from t_k = (1 + k)·dt for dt, in a window of 12·dt. With Φ the normal distribution function,
    a unit step reaches the chip as

        S(t) = (1 + gain) [Φ(t/σ) + tail · exp(σ²/2τ² − t/τ) · Φ(t/σ − σ/τ)]

    Attributes:
        dt: The time for which a sample is held.
        rise: σ, the width of the Gaussian that rounds every edge.
        decay: τ, the time in which the overshoot dies away.
        gain: The relative error of the amplitude.
        tail: The relative size of the overshoot.
    """

    dt: float
    rise: float
    decay: float
    gain: float = 0.0
    tail: float = 0.0

    @property
    def window(self) -> float:
        return (SAMPLES + 2) * self.dt

    @property
    def edges(self) -> Array:
        """The times at which each sample starts, and at which the last one ends."""
        return self.dt * np.arange(1, SAMPLES + 2)

    def response(self, times: Array) -> Array:
        """What the chip sees of each unit sample, S(t − t_k) − S(t − t_k − dt): shape (*times, samples)."""
        rounded, overshoot = self._step(times[..., None] - self.edges)
        return -(1 + self.gain) * np.diff(rounded + self.tail * overshoot)

    def area(self, times: Array) -> Array:
        """The exact integral of `response` up to each time."""
        since = times[..., None] - self.edges
        rounded, overshoot = self._step(since)
        ramp = since * rounded + self.rise * np.exp(-((since / self.rise) ** 2) / 2) / sqrt(2 * pi)
        return -(1 + self.gain) * np.diff(ramp + self.tail * self.decay * (rounded - overshoot))

    def _step(self, since: Array) -> tuple[Array, Array]:
        """The two terms of S."""
        from scipy.special import log_ndtr, ndtr

        x, ratio = since / self.rise, self.rise / self.decay
        # The exponential alone would overflow for a short decay.
        return ndtr(x), np.exp(ratio**2 / 2 - x * ratio + log_ndtr(x - ratio))
