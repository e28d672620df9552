"""An estimate's error vector, in words that tell an experimenter what to fix."""

import math

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.cli.display import say
from gdfe_rl.estimators.amplified.figures import COVARIANCE, DECAY, DECAY_ERROR, LEAKAGE, LEAKAGE_ERROR, TRUSTED_DEPTH
from gdfe_rl.estimators.amplified.rotations import rotation_fidelity
from gdfe_rl.estimators.amplified.undetermined import UNDETERMINED_ANGLE
from gdfe_rl.estimators.estimate import Estimate
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR
from gdfe_rl.quantum import paulis

# Noise alone takes one of 15 entries this many standard errors from 0 in about one estimate of 150.
_STANDS_OUT = 3.5
# Below this entanglement fidelity an entry of a linear estimate is 10% or more short of the angle.
_NEAR = 0.85


def show_coherent_errors(estimate: Estimate) -> None:
    """Prints nothing unless the estimator gave a vector with its standard errors."""
    vector, errors = (estimate.info.get(key, np.empty(0)) for key in (VECTOR, VECTOR_ERROR))
    num_qubits = (vector.size + 1).bit_length() // 2
    if not vector.size or not vector.shape == errors.shape == (4**num_qubits - 1,):
        return
    is_fitted = estimate.info.keys() >= {COVARIANCE, DECAY, DECAY_ERROR, TRUSTED_DEPTH}
    labels, is_unknown = paulis.labels(num_qubits)[1:], is_fitted & (errors > UNDETERMINED_ANGLE)
    stands_out = ~is_unknown & (np.abs(vector) > _STANDS_OUT * errors + 1e-9)
    found = [entry for entry in np.argsort(-np.abs(vector)) if stands_out[entry]]
    say("")
    if found:
        say("Coherent errors that stand out from the noise, as turns after the target (qubit 0 is rightmost):")
        for entry in found:
            places = max(3, -math.floor(math.log10(max(errors[entry], 1e-9))))
            say(f"  {labels[entry]} {vector[entry]:+.{places}f} ± {errors[entry]:.{places}f} rad")
    elif not is_unknown.all():
        least = _STANDS_OUT * errors[~is_unknown].max()
        say(f"No coherent error stands out from the noise. One of {least:.2g} rad would show.")
    if is_unknown.any():
        say(f"Not determined by these circuits: {', '.join(labels[is_unknown])}, and so the share of coherent errors.")
    elif is_fitted:
        _show_split(estimate, 2**num_qubits)
    else:
        if estimate.entanglement_fidelity + 2 * estimate.std_error < _NEAR:
            say("The gate is far from its target. Entries then fall short of the angles, and vanish for a half turn.")
        if found and estimate.entanglement_fidelity > 0.5:
            say(_explained(estimate, vector[found], errors[found], 2**num_qubits))


def _show_split(estimate: Estimate, dimension: int) -> None:
    """The coherent part is what undoing the turn would gain, less what the noise of h adds to that on average."""
    info, whole, scale = estimate.info, 1 - estimate.average_fidelity, dimension / (dimension + 1)
    vector, covariance = info[VECTOR], info[COVARIANCE]
    overlap, contrast = rotation_fidelity(vector), 1 - info[DECAY] * dimension / (dimension - 1)
    coherent = scale * contrast * max(1 - overlap * (1 + np.trace(covariance) / 4), 0)
    coherent_error = scale * math.sqrt(overlap * vector @ covariance @ vector / 4 + np.sum(covariance**2) / 8)
    rest = whole - coherent - info.get(LEAKAGE, 0.0)
    rest_error = math.sqrt(max(float(info[DECAY_ERROR]) ** 2, estimate.std_error**2 - coherent_error**2))
    say(f"The infidelity of one use is {whole:.2e} ± {estimate.std_error:.1e}, fitted to depth {info[TRUSTED_DEPTH]}:")
    say(f"  {coherent:9.2e} ± {coherent_error:.1e} is coherent, which calibration can remove")
    if LEAKAGE in info:
        say(f"  {info[LEAKAGE]:9.2e} ± {info[LEAKAGE_ERROR]:.1e} is leakage, which takes another pulse")
    say(f"  {rest:9.2e} ± {rest_error:.1e} is decay and other loss, which calibration cannot remove")
    if LEAKAGE not in info:
        say("If the gate leaks, some of that can be missing here. A laboratory's levels=3 shows it all.")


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
