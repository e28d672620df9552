"""Jobs that go straight to a backend's `run`, and the forms in which providers return their shots.

Qiskit's `BackendSamplerV2` is not used for this. It reads every shot as hexadecimal, takes missing shots for zeros,
and hides the backend's job in a thread, where it can be neither asked again nor cancelled.
"""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from gdfe_rl.arrays import Array
from gdfe_rl.errors import RunError

Pub = tuple[QuantumCircuit, Array, int]  # a circuit, its values [row, parameter], and the shots of each row


def submit_to_backend(backend: BackendV2, pubs: list[Pub], options: dict[str, Any]) -> Any:
    """The backend's job for pubs that share one shot count."""
    circuits = [circuit.assign_parameters(row) for circuit, values, _ in pubs for row in values]
    return backend.run(circuits, **options | {"shots": pubs[0][2]})


def read_backend_result(pubs: list[Pub], result: Any, rng: np.random.Generator) -> list[Array]:
    """The outcomes [shot] of each row."""
    widths = [circuit.num_clbits for circuit, values, _ in pubs for _ in values]
    experiments = [each for each in result.results if each is not None and each.success]
    if len(experiments) != len(widths):
        raise RunError(f"the backend returned results for {len(experiments):,} of a job's {len(widths):,} circuits")
    return [_shots(each.data, width, pubs[0][2], rng) for each, width in zip(experiments, widths, strict=True)]


def _shots(data: Any, width: int, shots: int, rng: np.random.Generator) -> Array:
    """From single shots if the backend lists them, and otherwise from its counts."""
    memory = getattr(data, "memory", None)
    if memory is not None and len(memory):
        outcome = {text: _outcome(text, width) for text in set(memory)}
        return np.array([outcome[text] for text in memory], dtype=np.uint8)
    if not (counts := getattr(data, "counts", None)):
        raise RunError("the backend returned neither single shots nor counts for a circuit")
    outcomes = np.array([_outcome(text, width) for text in counts], dtype=np.uint8)
    # Rows that share a circuit take its shots in turn, so these must be in random order.
    found = rng.permutation(outcomes.repeat(list(counts.values())))
    # IonQ rounds its counts from frequencies, each by up to half a shot.
    if getattr(data, "probabilities", None) and abs(len(found) - shots) <= 2**width / 2:
        return np.resize(found, shots)
    return found


def _outcome(text: Any, width: int) -> int:
    """Aer and Braket write the outcome 2 as "0x2", and IonQ, IQM and AQT as "10"."""
    if isinstance(text, str):
        number = int(text, 16) if text.startswith("0x") else int(text.replace(" ", ""), 2)
    else:
        number = int(text)
    if not 0 <= number < 2**width:
        raise RunError(f"the backend returned the outcome {text!r} for a circuit that measures {width} qubits")
    return number
