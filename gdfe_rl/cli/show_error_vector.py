"""An estimate's error vector, in words that tell an experimenter what to fix."""

import math

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.cli.display import say
from gdfe_rl.estimators.estimate import Estimate
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR
from gdfe_rl.quantum import paulis

# Noise alone takes one of 15 entries this many standard errors from 0 in about one estimate of 150.
_STANDS_OUT = 3.5
# Below this entanglement fidelity an entry is 10% or more short of the angle, since it goes as its sine.
_NEAR = 0.85


def show_coherent_errors(estimate: Estimate) -> None:
    """Prints nothing unless the estimator gave a vector with its standard errors."""
    vector, errors = (estimate.info.get(key, np.empty(0)) for key in (VECTOR, VECTOR_ERROR))
    num_qubits = (vector.size + 1).bit_length() // 2
    if not vector.size or not vector.shape == errors.shape == (4**num_qubits - 1,):
        return
    found = [entry for entry in np.argsort(-np.abs(vector)) if abs(vector[entry]) > _STANDS_OUT * errors[entry] + 1e-9]
    if found:
        say("\nCoherent errors that stand out from the noise, as turns after the target (qubit 0 is rightmost):")
        for entry in found:
            places = max(3, -math.floor(math.log10(max(errors[entry], 1e-9))))
            pauli = paulis.labels(num_qubits)[1 + entry]
            say(f"  {pauli} {vector[entry]:+.{places}f} ± {errors[entry]:.{places}f} rad")
    else:
        say(f"\nNo coherent error stands out from the noise. One of {_STANDS_OUT * errors.max():.2g} rad would show.")
    if estimate.entanglement_fidelity + 2 * estimate.std_error < _NEAR:
        say("The gate is far from its target. Entries then fall short of the angles, and vanish for a half turn.")
    if found and estimate.entanglement_fidelity > 0.5:
        say(_explained(estimate, vector[found], errors[found], 2**num_qubits))


def _explained(estimate: Estimate, vector: Array, errors: Array, dimension: int) -> str:
    """Undoing a turn raises F_e by h² / (4 F_e). Noise adds the square of the standard error to h²."""
    scale = dimension / (dimension + 1) / (4 * min(estimate.entanglement_fidelity, 1))
    part, part_error = scale * np.sum(vector**2 - errors**2), scale * 2 * np.linalg.norm(vector * errors)
    whole = 1 - estimate.average_fidelity
    share = f"about {part / whole:.0%}" if part < whole else "all"
    return (
        f"They explain {share} of the infidelity: "
        f"{part:.2e} ± {part_error:.1e} of {whole:.2e} ± {estimate.std_error:.1e}."
    )
