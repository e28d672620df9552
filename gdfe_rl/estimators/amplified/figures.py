"""What a fit says of a gate: its fidelity, its error vector and its loss, each with its error."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.fit import Fit, Fitter
from gdfe_rl.estimators.amplified.likelihood import evaluate, variance_along
from gdfe_rl.estimators.amplified.outcomes import count_leakage, without_leaks
from gdfe_rl.estimators.amplified.rotations import shortest_vector, vector_derivative
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR, Result
from gdfe_rl.quantum.channels import to_average, transfer_matrix

COVARIANCE, TRUSTED_DEPTH = "error_vector_covariance", "trusted_depth"
DECAY, DECAY_ERROR = "decay", "decay_std_error"
LOSS, LOSS_ERROR = "loss", "loss_std_error"
LEAKAGE, LEAKAGE_ERROR = "leakage", "leakage_std_error"
POPULATIONS = "populations"
INFO_KEYS = (VECTOR, VECTOR_ERROR, COVARIANCE, TRUSTED_DEPTH, DECAY, DECAY_ERROR, LOSS, LOSS_ERROR, POPULATIONS)

# Loss that only the first depth shows enters the fidelity once it lies this many standard errors above the decay.
_STANDS_OUT = 3.5
_FREE_LOSS = 0.1


def figures(fitter: Fitter, fit: Fit, counts: Array) -> Result:
    """The estimator's result, for the fit to `counts` [gate, circuit, outcome] without the shots that leaked."""
    model, entries = fitter.model, fitter.model.entries
    vector = shortest_vector(fit.unitary @ fitter.target.conj().T)
    to_vector = vector_derivative(vector) @ transfer_matrix(fit.unitary)[:, 1:, 1:]
    covariance = to_vector @ fit.covariance[:, :entries, :entries] @ to_vector.mT
    covariance = (covariance + covariance.mT) / 2
    fidelity, variance = _fidelity(fitter, fit)

    decay, gradient = model.loss(fit.gates)
    loss, loss_variance = _first_loss(fitter, fit, without_leaks(counts, model.num_qubits))
    is_hidden = loss - decay > _STANDS_OUT * np.sqrt(loss_variance)
    fidelity, variance = fidelity * (1 - is_hidden * (loss - decay)), variance + is_hidden * loss_variance

    leakage = count_leakage(fitter.groups, counts)
    leaked, leaked_variance = leakage or (np.zeros_like(decay), np.zeros_like(decay))
    info = {
        VECTOR: vector,
        VECTOR_ERROR: np.sqrt(np.einsum("gii->gi", covariance)),
        COVARIANCE: covariance,
        TRUSTED_DEPTH: fitter.trusted_depth(fit),
        DECAY: decay,
        DECAY_ERROR: np.sqrt(variance_along(gradient, fit.covariance)),
        LOSS: 1 - (1 - loss) * (1 - leaked),
        LOSS_ERROR: np.sqrt(loss_variance + leaked_variance),
    }
    if leakage is not None:
        info |= {LEAKAGE: leaked, LEAKAGE_ERROR: np.sqrt(leaked_variance)}
    return fidelity * (1 - leaked), np.sqrt(variance + fidelity**2 * leaked_variance), info


def _fidelity(fitter: Fitter, fit: Fit) -> tuple[Array, Array]:
    """The average gate fidelity of the fitted channel, and its variance, to second order in h."""
    model, dimension = fitter.model, len(fitter.target)
    channel, changes = model.channel(fit.gates)
    ideal = transfer_matrix(fitter.target).ravel() / dimension**2
    entanglement, gradient = channel.reshape(len(channel), -1) @ ideal, ideal @ changes
    size = gradient.shape[1]
    variance = variance_along(gradient, fit.covariance[:, :size, :size])
    variance += np.sum(fit.covariance[:, : model.entries, : model.entries] ** 2, axis=(1, 2)) / 16
    return to_average(entanglement, dimension), np.minimum(variance, 1) * (dimension / (dimension + 1)) ** 2


def _first_loss(fitter: Fitter, fit: Fit, counts: Array) -> tuple[Array, Array]:
    """The loss that the first stage shows, and its variance: one step from the fit, with every rate left free.

    Noise in h makes a fit look purer than the gate is, by the infidelity of that noise, which is added back.
    """
    model, groups, dimension = fitter.model, fitter.stages[0], len(fitter.target)
    priors = model.priors(np.full(len(counts), _FREE_LOSS))
    point = evaluate(model, groups, counts[:, : sum(map(len, groups))], priors, fit.gates)
    of_vector = fit.covariance[:, : model.entries, : model.entries]
    point.information[:, : model.entries, : model.entries] += np.linalg.inv(of_vector) * (fit.stages > 1)[:, None, None]
    loss, gradient = model.loss(fit.gates)
    response = np.linalg.solve(point.information, gradient[..., None])[..., 0]
    of_noise = np.minimum(np.einsum("gii->g", of_vector), 0.5) * dimension / (dimension + 1) / 4
    return loss + np.sum(response * point.gradient, axis=1) + of_noise, np.sum(response * gradient, axis=1)
