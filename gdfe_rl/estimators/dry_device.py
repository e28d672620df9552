"""A stand-in for a device, on which an estimator can show what it would ask for."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Call
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.error_model import NativeErrors
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.simulator.device import NumpyDevice
from gdfe_rl.gates.gate import FixedGate
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.readout import Readout


class DryDevice(Device):
    """Charges what `device` would, with `history` as its meter, and returns the counts of a perfect gate."""

    def __init__(self, device: Device, target: Array, history: Meter) -> None:
        super().__init__(device.num_qubits, truth=None)
        self.readouts, self.levels, self.equal_shots = device.readouts, device.levels, device.equal_shots
        self._device, self._history = device, history
        gate = FixedGate(transfer_matrix(target if target.ndim == 2 else target[0]))
        self._perfect = NumpyDevice(gate, NativeErrors(device.num_qubits, DeviceNoise(), Readout()))
        self.batch, self.is_simulated = device.batch if device.truth else max(device.batch, 64), True

    def run(self, call: Call, meter: Meter, rng: np.random.Generator) -> list[Array]:
        meter.charge(self._device.cost(call, self._history))
        counts = self._perfect.sample(call.gates.values, call.requests, rng)
        if not call.raw:
            return counts
        as_digits = paulis.tensor([np.eye(2, self.levels, dtype=np.int64)] * self.num_qubits)
        return [each @ as_digits for each in counts]
