"""What a set of circuits that we did not choose cannot tell. It gets an error as wide as its whole range."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.figures import COVARIANCE, DECAY, DECAY_ERROR, LEAKAGE, LEAKAGE_ERROR, fitted_fidelity
from gdfe_rl.estimators.amplified.fit.fitter import Fit, Fitter
from gdfe_rl.estimators.amplified.fit.likelihood import UNKNOWN_ANGLE, evaluate, maximise
from gdfe_rl.estimators.linear.error_vector import VECTOR_ERROR, Result
from gdfe_rl.quantum import paulis

# With a standard error above these, an entry of h (in radians) or a fidelity counts as not determined.
UNDETERMINED_ANGLE, UNDETERMINED_FIDELITY = 0.5, 0.15
_ANY_FIDELITY = 0.5
# Priors for a gate with this loss leave every rate free.
_ANY_LOSS = 1.5


def allow_for_gaps(fitter: Fitter, fit: Fit, counts: Array, result: Result, period: int) -> tuple[Result, list[str]]:
    """The result for one gate with its errors widened where the circuits say nothing, and a sentence on each gap.

    Args:
        period: The greatest common divisor of the circuits' depths.
    """
    (fidelity, std_error, info), model, notes = result, fitter.model, []
    unseen = _unseen_directions(fitter, fit, counts)
    if unseen.size or not model.fits_contrast:
        fidelity, variance = _fidelity_with_any_noise(fitter, fit, counts, unseen)
        fidelity = fidelity * (1 - info.get(LEAKAGE, 0))
        std_error = np.sqrt(variance + info.get(LEAKAGE_ERROR, 0) ** 2)
    if not model.fits_contrast:
        # The truth lies between this figure and the one without any decay.
        std_error = np.hypot(std_error, np.maximum(info[DECAY], 0) / 2)
        notes.append(
            "these circuits cannot tell readout error from the gate's decay, so the fidelity includes it; add "
            "circuits of depth 0, as mitigate=True does"
        )
    if period > 1:
        unseen, std_error = np.eye(model.entries), np.full(1, _ANY_FIDELITY)
        notes.append(
            f"every depth is a multiple of {period}, so these circuits cannot tell the gate from others that repeat "
            "to the same; add circuits of depth 1"
        )
    std_error = np.where(std_error > UNDETERMINED_FIDELITY, _ANY_FIDELITY, std_error)
    if unseen.size or not model.fits_contrast:
        info[DECAY_ERROR] = np.hypot(info[DECAY_ERROR], np.hypot(std_error, 1 - fidelity))
    info[COVARIANCE] = info[COVARIANCE] + UNKNOWN_ANGLE**2 * unseen @ unseen.T
    info[VECTOR_ERROR] = np.sqrt(np.einsum("gii->gi", info[COVARIANCE]))
    labels = paulis.labels(model.num_qubits)[1:][info[VECTOR_ERROR][0] > UNDETERMINED_ANGLE]
    unknown = [f"the coherent errors along {', '.join(labels)}"] * bool(labels.size)
    unknown += ["the fidelity"] * bool(std_error[0] > UNDETERMINED_FIDELITY)
    if unknown:
        notes.append(
            f"these circuits cannot tell {', nor '.join(unknown)}; the estimator 'amplified' runs some that do"
        )
    return (fidelity, std_error, info), notes


def _unseen_directions(fitter: Fitter, fit: Fit, counts: Array) -> Array:
    """Orthonormal columns: the directions of h that change no probability at the target, to first order.

    The circuits may still see the size of such an error, as loss, but not its sign.
    """
    model, stage = fitter.model, max(fit.stages[0] - 1, 0)
    priors, ideal = model.priors(np.array([_ANY_LOSS])), model.noiseless(fitter.target[None])
    point = evaluate(model, fitter.stages[stage], fitter.counts_of(stage, counts), priors, ideal)
    variances, directions = np.linalg.eigh(np.linalg.inv(point.information[0])[: model.entries, : model.entries])
    return directions[:, variances > UNDETERMINED_ANGLE**2]


def _fidelity_with_any_noise(fitter: Fitter, fit: Fit, counts: Array, unseen: Array) -> tuple[Array, Array]:
    """The fidelity and its variance with all rates free, and the unseen directions of h held.

    An unseen turn about P does to the counts what errors P do, so the rates stand in for it. Circuits that were made
    to measure the fidelity then still do, and others get a wide error.
    """
    model, stage = fitter.model, max(fit.stages[0] - 1, 0)
    priors = model.priors(np.array([_ANY_LOSS]))
    point = maximise(model, fitter.stages[stage], fitter.counts_of(stage, counts), priors, fit.gates, tolerance=0.1)
    point.information[:, : model.entries, : model.entries] += 1e8 * unseen @ unseen.T
    covariance = np.linalg.inv(point.information)
    deviance, freedom = point.misfit(covariance)
    covariance *= np.maximum(deviance / np.maximum(freedom, 3), 1)
    return fitted_fidelity(fitter, fit._replace(unitary=point.unitary, nuisance=point.nuisance, covariance=covariance))
