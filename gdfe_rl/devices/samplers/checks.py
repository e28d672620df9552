"""What can be seen to be wrong with a backend and its sampler before a shot is spent."""

from functools import reduce
from typing import Any

from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from gdfe_rl.devices.samplers.providers import is_ibm_local_mode, is_local, only_wraps_backend, recompiling_service
from gdfe_rl.errors import InputError, quote, warn_once

# Options of IBM's samplers, the values that we cannot work with, and why.
_IBM_OPTIONS: dict[str, tuple[list[object], str, object]] = {
    "twirling.enable_gates": ([True], "rounds the shots up and rewrites the gate", False),
    "twirling.enable_measure": ([True], "rounds the shots up", False),
    "execution.meas_type": (["kerneled", "avg_kerneled"], "returns signals in place of bits", "classified"),
    "execution.init_qubits": ([False], "starts a shot where the last one ended", True),
}


def backend_of(sampler: Any) -> BackendV2 | None:
    """The backend that a sampler runs on, if it tells. IBM's have a method, Qiskit's a property, and Aer's neither."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) and not isinstance(backend, BackendV2) else backend
    return backend if isinstance(backend, BackendV2) else None


def check_sampler(sampler: Any, backend: BackendV2) -> None:
    """Refuse a sampler that would not run our circuits on `backend`. None stands for the backend's own `run`."""
    if hasattr(backend, "has_resonators") and backend.has_resonators():
        raise InputError(
            f"backend: {backend.name} couples its qubits through a resonator, and circuits with its move gate are not "
            "supported; choose a chip whose qubits are coupled directly, or run the experiments through a LabEnv"
        )
    if advice := recompiling_service(sampler, backend):
        warn_once(
            backend,
            f"the provider of {backend.name} compiles each circuit again, and may merge the gate with its neighbours "
            f"or move it to other qubits, so the figures need not be this gate's; {advice}",
        )
    if sampler is None:
        if any(kind.__name__ == "IBMBackend" for kind in backend.__class__.__mro__):
            raise InputError(
                f"backend: {backend.name} takes jobs only through a sampler; "
                "pass sampler=qiskit_ibm_runtime.SamplerV2(mode=...) with this backend, or a Batch or Session on it"
            )
        check_options(None, backend)
        return
    if isinstance(sampler, type) or not callable(getattr(sampler, "run", None)):
        raise InputError(f"sampler: expected a Qiskit SamplerV2, got {quote(sampler)}")
    if (other := backend_of(sampler)) is not None and not _stands_for(other, backend):
        other_gates = " with other gates or couplings" if other.name == backend.name else ""
        raise InputError(
            f"sampler: it runs on another backend, {other.name}{other_gates}, but backend= is {backend.name}; "
            "build both from the same backend"
        )
    check_options(sampler, backend)
    runs_on = other or backend
    through_qiskit = isinstance(sampler, BackendSamplerV2) or is_ibm_local_mode(sampler)
    if through_qiskit and not only_wraps_backend(sampler) and not is_local(None, runs_on):
        warn_once(
            runs_on,
            f"this sampler misreads shots unless {runs_on.name} lists each in hexadecimal, which IonQ, IQM and AQT do "
            "not; leave sampler= out, and the jobs go to the backend itself",
        )


def check_options(sampler: Any, backend: BackendV2 | None) -> None:
    """Refuse options under which the shots that come back are not those that were asked for."""
    if getattr(getattr(backend, "options", None), "sampler_seed", None) is not None:
        raise InputError("backend: options.sampler_seed gives every circuit the same random draws; set it to None")
    options = getattr(sampler, "options", None)
    for path, (refused, effect, fix) in _IBM_OPTIONS.items():
        value = reduce(lambda holder, name: getattr(holder, name, None), path.split("."), options)
        if any(value == each for each in refused):
            raise InputError(f"sampler: options.{path}={value!r} {effect}; set it to {fix!r}")
    # Aer's sampler, which has backend_options too, ignores shots among its run options.
    table = None if hasattr(options, "backend_options") else getattr(options, "run_options", None)
    if isinstance(table, dict):
        for name, harmless in (("shots", None), ("meas_level", 2)):
            if table.get(name, harmless) != harmless:
                raise InputError(f"sampler: options.run_options[{name!r}] changes the shots that come back; remove it")


def _stands_for(other: BackendV2, backend: BackendV2) -> bool:
    """Whether two objects are one chip. Each factory function builds its own, and plain Aer may stand in for any."""
    if isinstance(other, AerSimulator) and "from(" not in other.name:
        return True
    if isinstance(other, AerSimulator) or isinstance(backend, AerSimulator):
        return _chip_name(other) == _chip_name(backend)
    return other.name == backend.name and _layout(other) == _layout(backend)


def _chip_name(backend: BackendV2) -> str:
    return str(backend.name).removeprefix("aer_simulator_from(").removesuffix(")")


def _layout(backend: BackendV2) -> tuple[set[str], set[tuple[int, int]]]:
    return set(backend.operation_names), set(backend.coupling_map or ())
