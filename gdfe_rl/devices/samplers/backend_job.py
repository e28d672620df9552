"""A job that goes straight to a backend's `run`, for a backend that comes without a sampler."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.providers import BackendV2

from gdfe_rl.arrays import Array

Pub = tuple[QuantumCircuit, Array, int]  # a circuit, its values [row, parameter], and the shots of each row


class BackendJob:
    """Answers as a sampler's job does, for pubs that share one shot count.

    Qiskit's `BackendSamplerV2` would hide the backend's job in a thread, where Ctrl-C could not cancel it.
    """

    def __init__(self, backend: BackendV2, pubs: list[Pub], seed: int) -> None:
        self._pubs = pubs
        circuits = [circuit.assign_parameters(row) for circuit, values, _ in pubs for row in values]
        self._job = backend.run(circuits, shots=pubs[0][2], memory=True, seed_simulator=seed)

    def result(self) -> list[SamplerPubResult]:
        result, results = self._job.result(), []
        sizes = [len(values) for _, values, _ in self._pubs]
        memory = [[int(shot, 16) for shot in result.data(index)["memory"]] for index in range(sum(sizes))]
        outcomes = np.split(np.array(memory, dtype=np.uint8)[..., None], np.cumsum(sizes)[:-1])
        for (circuit, values, _), bits in zip(self._pubs, outcomes, strict=True):
            results.append(SamplerPubResult(DataBin(meas=BitArray(bits, circuit.num_clbits), shape=(len(values),))))
        return results

    def cancel(self) -> Any:
        return self._job.cancel()
