"""The probabilities of circuits' outcomes, and their derivatives, for a batch of gates.

A gate is a unitary, followed by the noise of `noise.py`. It is prepared and measured as in `fiducials.py`.
Derivatives are by a small rotation exp(−i x·P/2) after the unitary, and then by each of `Gates.nuisance`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.model import fiducials
from gdfe_rl.estimators.amplified.model.circuits import Circuits
from gdfe_rl.estimators.amplified.model.noise import dissipators, noise_channel
from gdfe_rl.estimators.amplified.rotations import rotation
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix

_DEPOLARISING_PRIOR = 0.2
_MEASURED_READOUT_PRIOR = 0.015
_HELD = 1e-6


class Gates(NamedTuple):
    """The model's parameters for each gate of a batch."""

    unitary: Array  # [gate, d, d]
    nuisance: Array  # [gate, parameter]: the rates of noise, each qubit's preparation, and each qubit's measurement

    def moved(self, step: Array) -> "Gates":
        """After a step [gate, derivative]."""
        entries = step.shape[1] - self.nuisance.shape[1]
        return Gates(rotation(step[:, :entries]) @ self.unitary, self.nuisance + step[:, entries:])


@dataclass(frozen=True, eq=False)
class Model:
    """The model of a gate on some qubits.

    Attributes:
        assignment: A measured readout, A[reported, true]. The fitted readout errors then only correct it.
        fits_contrast: Whether the fiducials may blur the counts. If not, all blurring is put down to the gate.
    """

    num_qubits: int
    assignment: Array | None = None
    fits_contrast: bool = True

    @property
    def entries(self) -> int:
        """The length of an error vector."""
        return int(4**self.num_qubits) - 1

    @property
    def rates(self) -> slice:
        """Where the rates of noise are in `Gates.nuisance`."""
        return slice(len(dissipators(self.num_qubits).generators))

    def priors(self, loss: Array) -> Array:
        """The scales of the priors of `Gates.nuisance`, for gates that are expected to have about this `loss`.

        Depolarising is left free, so that the priors say how the loss divides, and not how large it is.
        """
        preparation, measurement = dict(fiducials.PREPARATION_PRIORS), dict(fiducials.MEASUREMENT_PRIORS)
        if self.assignment is not None:
            measurement["mean flip"] = measurement["1 flips more than 0"] = _MEASURED_READOUT_PRIOR
        if not self.fits_contrast:
            preparation["starts excited"] = measurement["mean flip"] = _HELD
        errors = [*preparation.values()] * self.num_qubits + [*measurement.values()] * self.num_qubits
        rates = np.outer(loss, dissipators(self.num_qubits).shares)
        rates[:, 0] = _DEPOLARISING_PRIOR
        return np.concatenate([rates, np.tile(errors, (len(rates), 1))], axis=1)

    def noiseless(self, unitaries: Array) -> Gates:
        return Gates(unitaries.astype(complex), np.zeros_like(self.priors(np.zeros(len(unitaries)))))

    def loss(self, gates: Gates) -> tuple[Array, Array]:
        """The average infidelity of the noise alone, and its derivatives [gate, by]."""
        noise, dimension = noise_channel(gates.nuisance[:, self.rates], self.num_qubits), 2**self.num_qubits
        scale = 1 / (dimension * (dimension + 1))
        gradient = np.zeros((len(noise), self.entries + gates.nuisance.shape[1]))
        by_rates = np.tensordot(noise.mT, dissipators(self.num_qubits).generators, ((1, 2), (1, 2)))
        gradient[:, self.entries : self.entries + self.rates.stop] = -scale * by_rates
        return scale * (dimension**2 - np.einsum("gii->g", noise)), gradient

    def channel(self, gates: Gates) -> Array:
        """Transfer matrices [gate, d², d²]."""
        return noise_channel(gates.nuisance[:, self.rates], self.num_qubits) @ transfer_matrix(gates.unitary)

    @cached_property
    def generators(self) -> Array:
        """[d⁴, by]: a small rotation or rate x changes the channel G by x · generator · G.

        That is exact if it commutes with the noise, and near enough otherwise: it only steers the fit.
        """
        stack = np.concatenate([paulis.generators(self.num_qubits), dissipators(self.num_qubits).generators])
        return stack.reshape(len(stack), -1).T

    def predict(self, gates: Gates, groups: list[Circuits]) -> tuple[Array, Array]:
        """Probabilities [gate, circuit, outcome], group after group, and derivatives [gate, circuit, outcome, by]."""
        num_qubits, channel, by_gate = self.num_qubits, self.channel(gates), self.generators.astype(np.float32)
        preparation, measurement = np.split(
            gates.nuisance[:, self.rates.stop :], [num_qubits * len(fiducials.PREPARATION_PRIORS)], axis=1
        )
        prepare = np.concatenate([group.prepare for group in groups])
        measure = np.concatenate([group.measure for group in groups])
        states = _each_qubit(fiducials.STATE_TERMS[:, :, None], preparation, prepare)
        effects = _each_qubit(fiducials.EFFECT_TERMS, measurement, measure)
        state, effect = _tensor(states)[:, :, 0], _tensor(effects)

        ends = np.cumsum([len(group) for group in groups])
        parts = [
            _run(group, channel, by_gate, state[:, end - len(group) : end], effect[:, end - len(group) : end])
            for group, end in zip(groups, ends, strict=True)
        ]
        final_state, first_effect, derivatives = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        probabilities = (effect @ final_state[..., None])[..., 0]
        by_preparation = _by_preparation(first_effect, states, prepare)
        by_measurement = _by_measurement(final_state, effects, measure)
        derivatives = np.concatenate([derivatives, *by_preparation, *by_measurement], axis=-1)
        if self.assignment is None:
            return probabilities, derivatives
        return probabilities @ self.assignment.T, self.assignment @ derivatives


def ideal_probabilities(unitaries: Array, circuits: Circuits) -> Array:
    """[gate, circuit, outcome], with no noise and perfect fiducials."""
    state = paulis.tensor_each(fiducials.STATE_TERMS[circuits.prepare, 0, None])
    state = _through_layer(np.tile(state, (len(unitaries), 1, 1, 1)), circuits, 0, forwards=True)
    channel = transfer_matrix(unitaries)
    for use in range(circuits.depth):
        state = _through_layer(_through_gate(state, channel.mT), circuits, use + 1, forwards=True)
    return np.einsum("gca,coa->gco", state[:, :, 0], paulis.tensor_each(fiducials.EFFECT_TERMS[circuits.measure, 0]))


def _each_qubit(terms: Array, errors: Array, choices: Array) -> list[Array]:
    """Each qubit's states or effects [gate, circuit, bit, Pauli], from `terms` [choice, term, bit, Pauli]."""
    errors = errors.reshape(len(errors), choices.shape[1], -1)
    table = terms[:, 0] + np.tensordot(errors, terms[:, 1:], (2, 1))
    return [table[:, qubit, chosen] for qubit, chosen in enumerate(choices.T)]


def _tensor(factors: list[Array]) -> Array:
    return paulis.tensor_each(np.stack(factors, axis=2))


def _run(circuits: Circuits, channel: Array, by_gate: Array, state: Array, effect: Array) -> tuple[Array, Array, Array]:
    """The states at the end, the effects carried back to the start, and the derivatives by the gate's parameters.

    A change K after the gate changes a probability by Σ over its uses of effect · K · state, both right after the use.
    Derivatives need few digits, and single precision halves the time.
    """
    count, size, outcomes, width = effect.shape
    states = np.empty((count, size, circuits.depth, width), np.float32)
    effects = np.empty((count, size, circuits.depth, outcomes, width), np.float32)
    state = _through_layer(state[:, :, None], circuits, 0, forwards=True)
    for use in range(circuits.depth):
        state = _through_gate(state, channel.mT)
        states[:, :, use] = state[:, :, 0]
        state = _through_layer(state, circuits, use + 1, forwards=True)
    for use in reversed(range(circuits.depth)):
        effects[:, :, use] = effect = _through_layer(effect, circuits, use + 1, forwards=False)
        effect = _through_gate(effect, channel)
    by_entry = effects.reshape(count, size, circuits.depth, outcomes * width).mT @ states
    derivatives = (by_entry.reshape(-1, width**2) @ by_gate).reshape(count, size, outcomes, -1)
    return state[:, :, 0], _through_layer(effect, circuits, 0, forwards=False), derivatives


def _through_gate(rows: Array, matrices: Array) -> Array:
    return (rows.reshape(len(rows), -1, rows.shape[-1]) @ matrices).reshape(rows.shape)


def _through_layer(rows: Array, circuits: Circuits, place: int, forwards: bool) -> Array:
    if not circuits.has_layer[place]:
        return rows
    layer = circuits.layers[:, place]
    return _through_gate(rows.swapaxes(0, 1), layer.mT if forwards else layer).swapaxes(0, 1)


def _by_preparation(first_effect: Array, states: list[Array], prepare: Array) -> list[Array]:
    """For each qubit, derivatives [gate, circuit, outcome, error], with the other qubit's state summed over."""
    local = [first_effect]
    if len(states) == 2:
        pairs = first_effect.reshape(*first_effect.shape[:3], 4, 4)  # by qubit 1's Pauli, then by qubit 0's
        local = [
            np.einsum("gcoab,gca->gcob", pairs, states[1][:, :, 0]),
            np.einsum("gcoab,gcb->gcoa", pairs, states[0][:, :, 0]),
        ]
    return [each @ fiducials.STATE_TERMS[chosen, 1:].mT for each, chosen in zip(local, prepare.T, strict=True)]


def _by_measurement(final_state: Array, effects: list[Array], measure: Array) -> list[Array]:
    """For each qubit, derivatives [gate, circuit, outcome, error], with the other qubit's effect summed over."""
    shape = final_state.shape[:2]
    local = [final_state[:, :, None]]
    if len(effects) == 2:
        pairs = final_state.reshape(*shape, 4, 4)
        local = [effects[1] @ pairs, effects[0] @ pairs.mT]
    derivatives = []
    for qubit, (each, chosen) in enumerate(zip(local, measure.T, strict=True)):
        terms = fiducials.EFFECT_TERMS[chosen, 1:].transpose(0, 3, 2, 1)  # [circuit, Pauli, bit, error]
        by_bits = (each @ terms.reshape(len(terms), 4, -1)).reshape(
            *shape, len(effects), 2, -1
        )  # the other's bit first
        derivatives.append((by_bits.swapaxes(2, 3) if qubit else by_bits).reshape(*shape, 2 ** len(effects), -1))
    return derivatives
