"""Where to put probes around an action, so that each changes the gate by about as much."""

from collections.abc import Callable

import numpy as np

from gdfe_rl.agents.tune_up.periods import Periods
from gdfe_rl.agents.tune_up.residuals import Residuals
from gdfe_rl.arrays import Array

# The greatest change of the gate in radians, and of a parameter in units of the action: for slopes, and for a scan.
_NARROW, _NARROW_WIDTH = 0.3, 0.5
_WIDE, _WIDE_WIDTH = 0.9, 0.7
# A phase may go round several times to follow another parameter.
_PHASE_WIDTH = 10
# Noise in the slopes makes a valley seem steeper than it is, so a scan along it is longer by up to this factor.
_STRETCH = 1.6


class Probes:
    """Actions around `centre`, at which the error vector is `vector`."""

    def __init__(self, centre: Array, vector: Residuals, periods: Periods) -> None:
        self._centre, self._vector, self._periods = centre, vector, periods

    def narrow(self, lengths: Array, variance: Callable[[Array], float]) -> Array:
        """One action along each axis, on the side whose offset has the greater `variance`.

        `lengths` are those over which each parameter's slope changes.
        """
        sides = self._mirrored(self._axes(_NARROW, np.minimum(_NARROW_WIDTH, lengths / 2)))
        return self._periods.wrap(self._centre + np.array([max(pair, key=variance) for pair in sides]))

    def wide(self) -> Array:
        """Pairs of actions [axis, side, parameter], along the axes that the error vector sees least."""
        axes = self.wide_axes()
        is_weak = np.linalg.norm(axes @ self._vector.means[:, 1:].T, axis=1) < 0.7 * _WIDE
        is_weak[0] = True
        longest = np.abs(axes[0] * (self._periods.lengths == 0)).max(initial=1e-9)
        axes[0] *= np.clip(_WIDE_WIDTH / longest, 1, _STRETCH)
        return self._periods.wrap(self._centre + self._mirrored(axes[is_weak]))

    def along(self, slopes: Array, amplitude: float) -> Array:
        """One such pair, where a loss amplitude with these slopes grows most, but not beyond `amplitude`."""
        axes = self.wide_axes()
        shares = axes @ slopes
        offset = shares / np.linalg.norm(shares) @ axes
        offset /= max(abs(offset @ slopes) / amplitude, 1)
        return self._periods.wrap(self._centre + self._mirrored(offset[None]))

    def wide_axes(self) -> Array:
        return self._axes(_WIDE, np.where(self._periods.lengths > 0, _PHASE_WIDTH, _WIDE_WIDTH))

    def _axes(self, radians: float, widths: Array) -> Array:
        """The axes of an ellipsoid of offsets that stays within `radians` and `widths`, the longest first."""
        values, vectors = np.linalg.eigh(self._vector.form(0)[1:, 1:] / radians**2 + np.diag(widths**-2.0))
        # The sign of an eigenvector is arbitrary, and must not depend on the machine.
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
        return (vectors * signs / np.sqrt(values)).T

    def _mirrored(self, offsets: Array) -> Array:
        """[offset, side, parameter], each shortened by up to half, and then cut off, to stay in the box."""
        sides, limits = np.stack([offsets, -offsets], axis=1), self._periods.limits
        room = (limits - np.sign(sides) * self._centre) / np.maximum(np.abs(sides), 1e-12)
        sides = sides * room.min(axis=2, keepdims=True).clip(0.5, 1)
        return sides.clip(-limits - self._centre, limits - self._centre)
