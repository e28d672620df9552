"""The arguments that choose a device, and the device that they choose."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from gdfe_rl import limits
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.model import NativeModel
from gdfe_rl.devices.numpy_device import NumpyDevice
from gdfe_rl.errors import InputError, quote
from gdfe_rl.gates.gate import Gate
from gdfe_rl.inputs.names import call_factory, is_import_path, match_name
from gdfe_rl.inputs.schema import Schema, between
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.readout import Readout, as_readout


def _read_noise(value: Any) -> Any:
    if isinstance(value, dict):
        table = dict(value)
        if "name" not in table:
            return DeviceNoise(**table)
        match_name("noise", table.pop("name"), ["paper"])
        return DeviceNoise.paper().replace(**table)
    if isinstance(value, str) and not is_import_path(value):
        return {"paper": "paper", "none": None}[match_name("noise", value, ["paper", "none"])]
    return value


def _read_backend(value: Any) -> Any:
    named = isinstance(value, str) and not is_import_path(value)
    return match_name("backend", value, ["numpy", "aer"]) if named else value


class DeviceOptions(Schema):
    """`docs/tasks.md` describes each. In files, a Qiskit object is named as `package.module:factory`."""

    readout_error: Annotated[Readout, BeforeValidator(as_readout)] = Readout()
    noise: Annotated[Any, BeforeValidator(_read_noise)] = None
    backend: Annotated[Any, BeforeValidator(_read_backend)] = "numpy"
    qubits: tuple[Annotated[int, between(0, 10_000)], ...] | None = None
    sampler: Any = None
    depth: Annotated[int, between(0, limits.DEPTH)] = 1

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        simulated = self.backend in ("numpy", "aer")
        if self.sampler is not None and simulated:
            raise InputError("sampler= needs backend= to be the BackendV2 that the sampler runs on")
        if self.noise is not None and not simulated:
            raise InputError("a BackendV2 brings its own noise; leave noise= out, or use backend='aer'")
        if self.backend == "numpy" and not self.truth_is_known:
            raise InputError(
                f"noise: the NumPy device takes 'paper' or a DeviceNoise, got {type(self.noise).__name__} "
                f"{quote(self.noise)}; a qiskit_aer NoiseModel needs backend='aer'"
            )
        if self.truth_is_known and self.qubits is not None:
            raise InputError("qubits= chooses among the qubits of a BackendV2 or a NoiseModel; leave it out here")
        if not self.truth_is_known and self.readout_error != Readout():
            raise InputError("a BackendV2 or NoiseModel brings its own readout error; leave readout_error= out")
        return self

    @property
    def truth_is_known(self) -> bool:
        """Whether the device is a simulator whose noise we describe ourselves."""
        described = self.noise is None or self.noise == "paper" or isinstance(self.noise, DeviceNoise)
        return described and self.backend in ("numpy", "aer")


def make_device(gate: Gate, options: DeviceOptions) -> Device:
    """The device that runs `gate`. Only a Qiskit device loads Qiskit."""
    noise = DeviceNoise.paper(gate.num_qubits) if options.noise == "paper" else options.noise or DeviceNoise()
    if options.backend == "numpy":
        return NumpyDevice(gate, options.depth, NativeModel(gate.num_qubits, noise, options.readout_error))
    if gate.circuit() is None:
        raise InputError("backend: Qiskit runs circuits, and this gate is a function or a pulse; leave backend= out")
    from gdfe_rl.devices import backends

    if options.truth_is_known:
        return backends.aer_device(gate, options.depth, NativeModel(gate.num_qubits, noise, options.readout_error))
    qubits = tuple(range(gate.num_qubits)) if options.qubits is None else options.qubits
    if not len(qubits) == len(set(qubits)) == gate.num_qubits:
        raise InputError(f"qubits: the gate needs {gate.num_qubits} different qubits, got {list(qubits)}")
    if options.backend == "aer":
        return backends.noise_model_device(gate, options.depth, _build(options.noise), qubits)
    return backends.backend_device(gate, options.depth, _build(options.backend), qubits, _build(options.sampler))


def _build(value: Any) -> Any:
    return call_factory(value) if is_import_path(value) else value
