"""Qiskit devices for Aer and for any `BackendV2`: their samplers, their noise and their own gates."""

from functools import partial
from typing import Any

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Kraus
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError
from qiskit_aer.primitives import SamplerV2

from gdfe_rl.devices.model import NativeModel, Truth
from gdfe_rl.devices.qiskit_device import QiskitDevice
from gdfe_rl.devices.sampling import Runner
from gdfe_rl.errors import InputError, describe, quote
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum.simulation import gate_noise

# Gates that Aer's sampler binds correctly, or that have nothing to bind.
_SAFE_GATES = ("rx", "ry", "rz", "rzz", "rxx", "ryy", "p", "u", "u1", "u2", "u3", "sx", "x", "h", "cx", "cz", "ecr")


def aer_device(gate: Gate, depth: int, native: NativeModel) -> QiskitDevice:
    """Aer, with the noise that the NumPy device would apply."""
    model = NoiseModel()
    for name in ("rx", "ry", "rzz"):
        transfer = gate_noise(name, native.noise)
        if not np.array_equal(transfer, np.eye(len(transfer))):
            model.add_all_qubit_quantum_error(QuantumError(Kraus(PTM(transfer))), name)
    for qubit, matrix in enumerate(native.readouts):
        if not np.array_equal(matrix, np.eye(2)):
            model.add_readout_error(ReadoutError(matrix.T), [qubit])
    # Binding as it runs spares Aer a copy of the circuit for every row of values.
    sampler = _aer_sampler(model, runtime_parameter_bind_enable=True)
    return QiskitDevice(gate, depth, Truth(gate, native, depth), Runner(sampler), translate=None)


def noise_model_device(gate: Gate, depth: int, model: Any, qubits: tuple[int, ...]) -> QiskitDevice:
    """Aer with a user's `NoiseModel`. Circuits are written in the gates that carry its errors, where it has some."""
    if not isinstance(model, NoiseModel):
        raise InputError(f"noise: expected 'paper', a DeviceNoise or a qiskit_aer NoiseModel, got {quote(model)}")
    gates = get_standard_gate_name_mapping()
    basis = [name for name in model.basis_gates if name in _SAFE_GATES]
    noisy = [name for name in model.noise_instructions if name in gates and gates[name].num_qubits == 2]
    if noisy:
        basis = [name for name in basis if gates[name].num_qubits == 1 or name in noisy]
        if not set(noisy) & set(basis):
            raise InputError(
                f"noise: the NoiseModel's two-qubit errors sit on {noisy}, which our circuits never use; "
                "attach them to cx, cz, ecr, rxx, ryy or rzz"
            )
    target = Target.from_configuration([*basis, "measure"], num_qubits=max(qubits) + 1)
    translate = partial(_translate, target=target, qubits=qubits)
    return QiskitDevice(gate, depth, None, Runner(_aer_sampler(model)), translate)


def backend_device(gate: Gate, depth: int, backend: Any, qubits: tuple[int, ...], sampler: Any) -> QiskitDevice:
    """Any `BackendV2`, through the user's sampler if there is one."""
    if not isinstance(backend, BackendV2):
        raise InputError(f"backend: expected 'numpy', 'aer' or a Qiskit BackendV2, got {quote(backend)}")
    if max(qubits) >= backend.num_qubits:
        raise InputError(
            f"qubits: {list(qubits)} are not all on {backend.name}, which has 0 to {backend.num_qubits - 1}"
        )
    coupling = backend.coupling_map
    if coupling is not None and not rustworkx.is_weakly_connected(coupling.graph.subgraph(list(qubits))):
        pairs = sorted({tuple(sorted(edge)) for edge in coupling if set(edge) & set(qubits)})
        raise InputError(f"qubits: {list(qubits)} are not coupled on {backend.name}; coupled pairs there are {pairs}")
    if sampler is None:
        sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 0})
    elif not callable(getattr(sampler, "run", None)):
        raise InputError(f"sampler: expected a Qiskit SamplerV2, got {quote(sampler)}")
    translate = partial(_translate, target=backend.target, qubits=qubits)
    return QiskitDevice(gate, depth, None, Runner(sampler), translate)


def _aer_sampler(model: NoiseModel, **options: Any) -> SamplerV2:
    # A density matrix is evolved once per circuit, where a state vector under noise is evolved once per shot.
    options |= {"noise_model": model, "method": "density_matrix", "max_parallel_threads": 1}
    return SamplerV2(seed=0, options={"backend_options": options})


def _translate(circuit: QuantumCircuit, target: Target, qubits: tuple[int, ...]) -> QuantumCircuit:
    """Unbound and unoptimised: otherwise the gates, and so the noise, would depend on the action."""
    if "kraus" in circuit.count_ops() and "kraus" not in target:
        raise InputError("a channel that is not unitary runs only on backend='numpy' or 'aer', without a NoiseModel")
    try:
        return transpile(circuit, target=target, initial_layout=list(qubits), optimization_level=0, seed_transpiler=0)
    except QiskitError as error:
        raise InputError(f"the circuit cannot be written in the backend's gates ({describe(error)})") from None
