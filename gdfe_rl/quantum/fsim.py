"""The fSim gate, and the five-angle ansatz that calibrates it."""

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array
from gdfe_rl.quantum.program import Program, Step

ANGLE_NAMES = ("rxx", "ryy", "cp", "rz0", "rz1")

# The matrix product CP(p3) RXX(p1) RYY(p2) RZ0(p4) RZ1(p5). RXX and RYY commute, but their noise does not.
ANSATZ = Program(
    num_qubits=2,
    steps=(
        Step("rz", (0,), 1.0, slot=3),
        Step("rz", (1,), 1.0, slot=4),
        Step("rxx", (0, 1), 1.0, slot=0),
        Step("ryy", (0, 1), 1.0, slot=1),
        Step("cp", (0, 1), 1.0, slot=2),
    ),
)


def fsim(theta: ArrayLike, phi: ArrayLike) -> Array:
    """fSim(θ, φ) = CP(−φ) RXX(θ) RYY(θ), with the angles in radians:

        1       0          0         0
        0     cos θ    −i sin θ      0
        0   −i sin θ     cos θ       0
        0       0          0     exp(−iφ)

    fSim(0, π) is CZ, and fSim(−π/2, 0) is iSWAP. Arrays of angles give shape (..., 4, 4).
    """
    theta, phi = np.broadcast_arrays(np.asarray(theta, dtype=float), np.asarray(phi, dtype=float))
    gate = np.zeros((*theta.shape, 4, 4), dtype=complex)
    gate[..., 0, 0] = 1
    gate[..., 1, 1] = gate[..., 2, 2] = np.cos(theta)
    gate[..., 1, 2] = gate[..., 2, 1] = -1j * np.sin(theta)
    gate[..., 3, 3] = np.exp(-1j * phi)
    return gate


def textbook_angles(targets: Array) -> Array:
    """The ansatz angles (θ, θ, −φ, 0, 0) that give fSim(θ, φ) on a perfect device: shape (..., 2) to (..., 5)."""
    return targets @ np.array([[1.0, 1, 0, 0, 0], [0, 0, -1, 0, 0]])
