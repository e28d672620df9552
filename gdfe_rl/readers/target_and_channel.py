"""A target and a channel read together: the size of each shows the other's qubits, and the form of its array."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError, error_prefix
from gdfe_rl.quantum.channels import average_fidelity
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.readers.matrices import channel_form_hint, channel_forms, reverse_qubits
from gdfe_rl.readers.objects import QUBIT_ORDER
from gdfe_rl.readers.operators import guess_channel, is_circuit, read_operator, to_transfer, to_unitary


class Pair(NamedTuple):
    """The target's unitary, the channel's transfer matrix, and the channel's circuit if it has one."""

    unitary: Array
    transfer: Array
    circuit: Any


def read_pair(target: Any, channel: Any) -> Pair:
    with error_prefix("target"):
        target = read_operator(target)
    with error_prefix("channel"):
        channel = read_operator(channel)
    if is_circuit(target) and is_circuit(channel):
        from gdfe_rl.circuits.layout import fit_together

        target, channel = fit_together({"target": target, "channel": channel}, limits.QUBITS)
    if is_circuit(target) and not is_circuit(channel):
        transfer = _transfer(channel, target.num_qubits)
        unitary = _unitary(target, count_qubits(transfer) // 2)
    else:
        with error_prefix("target"):
            unitary = to_unitary(target)
        with error_prefix("channel"):
            channel = _fitted(channel, count_qubits(unitary))
        transfer = _transfer(channel, count_qubits(unitary))
    if len(transfer) != len(unitary) ** 2:
        larger = target if len(transfer) < len(unitary) ** 2 else channel
        raise InputError(
            f"the channel has {count_qubits(transfer) // 2} qubit(s) and the target {count_qubits(unitary)}; "
            f"they must be one size{channel_form_hint(larger, 'The larger')}"
        )
    _warn_of_ambiguity(target, channel, unitary, transfer)
    return Pair(unitary, transfer, channel if is_circuit(channel) else None)


def target_on_circuit_qubits(written: Any, circuit: Any) -> Array:
    """The matrix of a target circuit, on the qubits that it and a standardised circuit with parameters use."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    from gdfe_rl.circuits.layout import chip_qubits, fit_together, fit_width

    target, fitted = fit_together({"target": read_operator(written), "circuit": circuit}, limits.CIRCUIT_QUBITS)
    # A stored task keeps the target as a matrix, and picks the circuit's qubits again from that matrix's size.
    alone = fit_width(circuit, target.num_qubits, limits.CIRCUIT_QUBITS)
    if len({chip_qubits(each) or tuple(range(each.num_qubits)) for each in (alone, fitted)}) > 1:
        raise InputError("it and the circuit are on different qubits; write both on the same")
    matrix = to_unitary(target)
    # The hashes of stored runs cover every digit of Qiskit's own matrix, so it is used wherever it equals ours.
    with suppress(QiskitError):
        if written.num_qubits == target.num_qubits and (own := Operator(written)).equiv(matrix, rtol=0, atol=1e-12):
            return np.asarray(own.data)
    return matrix


def _fitted(value: Any, width: int) -> Any:
    if not is_circuit(value):
        return value
    from gdfe_rl.circuits.layout import fit_width

    return fit_width(value, width, limits.QUBITS)


def _unitary(target: Any, width: int) -> Array:
    with error_prefix("target"):
        return to_unitary(_fitted(target, width))


def _transfer(channel: Any, width: int) -> Array:
    with error_prefix("channel"):
        # An array with the square of its target's size is not meant as a unitary, even if it passes for one.
        if isinstance(channel, np.ndarray) and channel.shape == (4**width, 4**width):
            channel = guess_channel(channel)
        return to_transfer(channel)


def _warn_of_ambiguity(target: Any, channel: Any, unitary: Array, transfer: Array) -> None:
    if is_circuit(target) and is_circuit(channel):
        return
    given, flipped = average_fidelity(np.array([unitary, reverse_qubits(unitary)]), transfer)
    if 1 - given > max(0.01, 4 * (1 - flipped)):
        LOG.warning(
            f"the channel fits its target far better with the qubits reversed (fidelity {flipped:.4f}, not "
            f"{given:.4f}). {QUBIT_ORDER}"
        )
    arrays = isinstance(target, np.ndarray) and isinstance(channel, np.ndarray) and channel.shape == target.shape
    if arrays and given < 1 - 1e-9 and (forms := channel_forms(target)) and set(forms) & set(channel_forms(channel)):
        readings = channel_form_hint(channel, "Each also")
        LOG.warning(f"target and channel are read as unitaries, which unitary:FILE.npy would confirm{readings}")
