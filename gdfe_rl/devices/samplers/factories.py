"""Qiskit devices for Aer and for any `BackendV2`: their samplers, their noise and their own gates."""

from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Kraus
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError
from qiskit_aer.primitives import SamplerV2

from gdfe_rl.devices.chips.chip import Chip
from gdfe_rl.devices.chips.compiler import NativeCompiler
from gdfe_rl.devices.chips.load import backend_chip
from gdfe_rl.devices.error_model import NativeErrors, Truth
from gdfe_rl.devices.samplers.checks import backend_of
from gdfe_rl.devices.samplers.compilers import AerCompiler, BackendCompiler
from gdfe_rl.devices.samplers.device import QiskitDevice
from gdfe_rl.devices.samplers.providers import runs_on_aer
from gdfe_rl.devices.samplers.runner import Runner
from gdfe_rl.errors import InputError, quote, warn_once
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum.simulation import gate_noise

# Aer reads the whole chip's errors for every job, which on this many qubits takes longer than the job.
_LARGE_CHIP = 10


def aer_device(gate: Gate, native: NativeErrors) -> QiskitDevice:
    """Aer, with the noise that the NumPy device would apply."""
    model = NoiseModel()
    for name in ("rx", "ry", "rzz"):
        transfer = gate_noise(name, native.noise)
        if not np.array_equal(transfer, np.eye(len(transfer))):
            model.add_all_qubit_quantum_error(QuantumError(Kraus(PTM(transfer))), name)
    for qubit, matrix in enumerate(native.readouts):
        if not np.array_equal(matrix, np.eye(2)):
            model.add_readout_error(ReadoutError(matrix.T), [qubit])
    # Aer then binds each row of values as it runs, and does not copy the circuit for each.
    sampler = _aer_sampler(model, runtime_parameter_bind_enable=True)
    return QiskitDevice(gate, Truth(gate, native), Runner(sampler), NativeCompiler(native.noise))


def aer_chip_device(gate: Gate, chip: Chip) -> QiskitDevice:
    """Aer, with a user's `NoiseModel` or with the errors of a backend."""
    return QiskitDevice(gate, None, Runner(_aer_sampler(chip.errors.model)), AerCompiler(chip))


def backend_device(gate: Gate, backend: Any, qubits: tuple[int, ...], sampler: Any) -> QiskitDevice:
    """Any `BackendV2`, through the user's sampler if there is one."""
    if not isinstance(backend, BackendV2):
        hint = "; a NoiseModel goes in noise=" if isinstance(backend, NoiseModel) else ""
        raise InputError(f"backend: expected 'numpy', 'aer' or a Qiskit BackendV2, got {quote(backend)}{hint}")
    runner = Runner(sampler, backend)
    simulated = runs_on_aer(backend)
    chip = backend_chip(backend, qubits, simulated, backend_of(sampler))
    # A sampler may check its circuits against the chip's gates, as hardware does.
    takes_channels = "kraus" in backend.target or (simulated and sampler is None)
    compiler = BackendCompiler(chip, takes_channels, None if takes_channels else backend.target.dt)
    device = QiskitDevice(gate, None, runner, compiler)
    if chip.errors.keys and backend.coupling_map and backend.num_qubits >= _LARGE_CHIP:
        warn_once(
            backend,
            f"{backend.name} simulates a chip of {backend.num_qubits} qubits, which is slow; give it as noise= instead "
            "of backend=, and the same qubits run on the NumPy device, over a thousand times as fast",
        )
    return device


def _aer_sampler(model: NoiseModel, **options: Any) -> SamplerV2:
    # A density matrix is evolved once per circuit, where a state vector under noise is evolved once per shot.
    options |= {"noise_model": model, "method": "density_matrix", "max_parallel_threads": 1}
    return SamplerV2(seed=0, options={"backend_options": options})
