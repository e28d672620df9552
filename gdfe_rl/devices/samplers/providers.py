"""What differs between Qiskit's providers, which have no common way to declare it."""

from typing import Any, NamedTuple

from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2

# Packages whose backends hand their circuits to Aer, with the errors that their targets list.
_AER_BACKENDS = ("qiskit_aer.", "qiskit.providers.fake_provider.", "qiskit_ibm_runtime.fake_provider.")
_OTHER_SIMULATORS = (
    "qiskit.providers.basic_provider.",
    "iqm.qiskit_iqm.fake_backends.",
    "qiskit_aqt_provider._offline",
)
_LOCAL_SAMPLERS = ("qiskit_aer.", "qiskit.primitives.statevector_sampler")
# IQM warns of options that it does not know, and Braket hands them on to its service.
_ONLY_SHOTS = ("iqm.", "qiskit_braket_provider.")
# Where Aer simulates noise shot by shot, it counts the seed up for each shot, and by this much for each circuit.
# With more shots than that, one circuit would repeat the draws of the next.
_AER_SEED_STEP = 2113
_AQT_SHOTS = 2000


class JobLimits(NamedTuple):
    """What one job may hold. The defaults are IBM's, from its guide "Job limits", and are kept on every backend.

    Attributes:
        rows: Circuits, or None for any number.
        least_shots: The fewest shots of each row.
        most_shots: The most shots of each row.
        total_shots: The shots of all rows together.
        instructions: The control instructions on any one qubit, over all rows.
    """

    rows: int | None = None
    least_shots: int = 1
    most_shots: int = 10**7
    total_shots: int = 10**7
    instructions: int = 26_800_000


def job_limits(backend: BackendV2) -> JobLimits:
    """The limits that a backend declares, wherever its provider puts them."""
    usual, options = JobLimits(), backend.options
    rows, least = [backend.max_circuits], [usual.least_shots]
    total: list[int | None] = [usual.total_shots]
    most = [getattr(backend, "MAX_SHOTS", None), _AQT_SHOTS if has_aqt_gates(backend) else None]
    if not getattr(backend, "_simulator", False):  # IonQ's simulator declares 1, and takes any number
        most.append(getattr(backend, "_max_shots", None))
    ranges = [getattr(options, "validator", {}).get("shots")]
    if braket := getattr(getattr(backend, "_device", None), "properties", None):
        ranges.append(tuple(braket.service.shotsRange))
        rows += [getattr(action, "maximumExecutables", None) for action in braket.action.values()]
        total += [getattr(action, "maximumTotalShots", None) for action in braket.action.values()]
    for bounds in ranges:
        if isinstance(bounds, tuple):
            least.append(bounds[0])
            most.append(bounds[1])
    method = getattr(options, "method", None) or "automatic"
    if getattr(options, "noise_model", None) and method not in ("automatic", "density_matrix"):
        most.append(_AER_SEED_STEP)
    return JobLimits(
        min(filter(None, rows), default=None),
        int(max(least)),
        int(min(filter(None, most + total))),
        min(filter(None, total)),
    )


def has_aqt_gates(backend: BackendV2) -> bool:
    """Whether it has just AQT's gates. AQT's limits on shots and angles are in no target, so this stands for them."""
    return set(backend.operation_names) - {"measure", "barrier", "id"} == {"r", "rz", "rxx"}


def runs_on_aer(backend: BackendV2) -> bool:
    return str(type(backend).run.__module__).startswith(_AER_BACKENDS)


def is_local(sampler: Any, backend: BackendV2) -> bool:
    """Whether jobs are simulated in this process, so that one that failed would fail again."""
    if sampler is not None:
        return _run_module(sampler).startswith(_LOCAL_SAMPLERS) or is_ibm_local_mode(sampler)
    return _run_module(backend).startswith(_AER_BACKENDS + _OTHER_SIMULATORS) or (
        type(backend).__name__ == "BraketLocalBackend"
    )


def is_ibm_local_mode(sampler: Any) -> bool:
    return getattr(getattr(sampler, "_service", None), "is_local", False) is True


def only_wraps_backend(sampler: Any) -> bool:
    """Whether it is Qiskit's `BackendSamplerV2` itself, or AQT's sampler around that."""
    is_qiskits = type(sampler) is BackendSamplerV2 and "run" not in vars(sampler)
    return is_qiskits or _run_module(sampler).startswith("qiskit_aqt_provider.")


def recompiling_service(sampler: Any, backend: BackendV2) -> str | None:
    """If the provider compiles circuits again before a chip runs them, what the user can do about it."""
    kinds = {kind.__name__ for kind in type(backend).__mro__}
    if "IonQQPUBackend" in kinds:
        return "to play exact pulses there, use a LabEnv"
    is_chip = "BraketAwsBackend" in kinds and backend._device.type == "QPU"
    options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    if is_chip and not (getattr(sampler, "_verbatim", False) or options.get("verbatim")):
        return "to prevent that, pass sampler=BraketSampler(backend, verbatim=True)"
    return None


def run_options(backend: BackendV2, seed: int) -> dict[str, Any]:
    """What `backend.run` is given beside the shots."""
    if any(kind.__module__.startswith(_ONLY_SHOTS) for kind in type(backend).__mro__):
        return {}
    return {"memory": True, "seed_simulator": seed}


def _run_module(runner: Any) -> str:
    """Where the `run` of a backend or sampler is defined. A subclass with a `run` of its own may do anything."""
    return str(getattr(getattr(runner, "run", None), "__module__", ""))
