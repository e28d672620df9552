"""What a fit says of a gate: its fidelity, its error vector and its decay, each with its error."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.fit.fitter import Fit, Fitter
from gdfe_rl.estimators.amplified.fit.likelihood import evaluate, variance_along
from gdfe_rl.estimators.amplified.model.noise import dissipators
from gdfe_rl.estimators.amplified.outcomes import count_leakage, without_leaks
from gdfe_rl.estimators.amplified.rotations import shortest_vector, vector_derivative
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR, Result
from gdfe_rl.quantum.channels import to_average, transfer_matrix

COVARIANCE, TRUSTED_DEPTH = "error_vector_covariance", "trusted_depth"
DECAY, DECAY_ERROR = "decay", "decay_std_error"
LEAKAGE, LEAKAGE_ERROR = "leakage", "leakage_std_error"
POPULATIONS = "populations"
INFO_KEYS = (VECTOR, VECTOR_ERROR, COVARIANCE, TRUSTED_DEPTH, DECAY, DECAY_ERROR, POPULATIONS)

# Loss that only the first depth shows enters the fidelity once it lies this many standard errors above 0.
_STANDS_OUT = 3.0


def figures(fitter: Fitter, fit: Fit, counts: Array, has_populations: bool = False) -> Result:
    """The estimator's result, for the fit to `counts` [gate, circuit, outcome] without the shots that leaked.

    `has_populations` says that shots were set aside to find leakage at depth 1.
    """
    model, entries = fitter.model, fitter.model.entries
    fidelity, variance = fitted_fidelity(fitter, fit)
    vector = shortest_vector(fit.unitary @ fitter.target.conj().T)
    to_vector = vector_derivative(vector)
    covariance = to_vector @ (fit.covariance[:, :entries, :entries] + fit.rival_covariance) @ to_vector.mT
    leakage = count_leakage(fitter.groups, counts)
    hidden = _hidden_loss(fitter, fit, without_leaks(counts, model.num_qubits), has_populations and leakage is None)
    for loss, loss_variance in filter(None, [hidden, leakage]):
        fidelity, variance = fidelity * (1 - loss), variance + fidelity**2 * loss_variance
        # Leakage that comes back shifts the phases of deep circuits by about its own size.
        covariance += np.maximum(loss - 2 * np.sqrt(loss_variance), 0)[:, None, None] ** 2 * np.eye(entries)
    decay, gradient = model.loss(fit.gates)
    info = {
        VECTOR: vector,
        VECTOR_ERROR: np.sqrt(np.einsum("gii->gi", covariance)),
        COVARIANCE: (covariance + covariance.mT) / 2,
        TRUSTED_DEPTH: fitter.trusted_depth(fit),
        DECAY: decay,
        DECAY_ERROR: np.sqrt(variance_along(gradient, fit.covariance)),
    }
    if leakage is not None:
        info |= {LEAKAGE: leakage[0], LEAKAGE_ERROR: np.sqrt(leakage[1])}
    return fidelity, np.sqrt(variance), info


def fitted_fidelity(fitter: Fitter, fit: Fit) -> tuple[Array, Array]:
    """The average gate fidelity of the fitted channel, and its variance, to second order in h."""
    model, dimension = fitter.model, len(fitter.target)
    overlap = (transfer_matrix(fitter.target) @ model.channel(fit.gates).mT).reshape(
        len(fit.unitary), -1
    ) / dimension**2
    entanglement, gradient = overlap[:, :: dimension**2 + 1].sum(axis=1), overlap @ model.generators
    size = gradient.shape[1]
    variance = variance_along(gradient, fit.covariance[:, :size, :size])
    # A turn changes F_e by |h|²/4 of the contrast that the noise leaves, and by no more than all of it.
    contrast = 1 - model.loss(fit.gates)[0] * dimension / (dimension - 1)
    of_turn = np.sum(fit.covariance[:, : model.entries, : model.entries] ** 2, axis=(1, 2)) / 16
    variance = np.minimum(variance + contrast**2 * np.minimum(of_turn, 0.25), 1) * (dimension / (dimension + 1)) ** 2
    return to_average(entanglement, dimension), variance + (fit.rival_gap / 2) ** 2


def _hidden_loss(fitter: Fitter, fit: Fit, counts: Array, always: bool) -> tuple[Array, Array]:
    """Leakage that only the first stage shows, because it comes back in deep circuits, and its variance.

    The first stage gets rates of its own for what such leakage is read as, and they are fitted by one step, together
    with all other parameters. Unless it counts `always`, a loss that does not stand out from its noise is taken as 0.
    Its variance then counts only if the model failed at some depth, which such leakage may have caused.
    """
    model, dimension = fitter.model, len(fitter.target)
    point = evaluate(model, fitter.stages[0], fitter.counts_of(0, counts), np.ones_like(fit.nuisance), fit.gates)
    own = model.entries + np.flatnonzero(dissipators(model.num_qubits).leaks)
    coupling, of_loss = point.information[:, own], model.loss(fit.gates)[1][..., None]
    coupling[:, np.arange(len(own)), own] -= point.precision[:, own]
    others_follow = coupling @ fit.covariance / fit.widening[:, None, None]
    information = point.information[:, own][:, :, own] - others_follow @ coupling.mT
    # A state that leaves the qubits costs (d + 1) / d times as much fidelity as the jump that it is read as.
    gradient = (of_loss[:, own] - others_follow @ of_loss) * (dimension + 1) / dimension
    response = np.linalg.solve(information, gradient).mT
    loss, variance = (response @ point.gradient[:, own, None])[:, 0, 0], np.abs(response @ gradient)[:, 0, 0]
    is_counted = (fit.stages > 1) & (always | (loss > _STANDS_OUT * np.sqrt(variance)))
    return loss * is_counted, variance * (is_counted | fit.is_misfit)
