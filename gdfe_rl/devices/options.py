"""The arguments that choose a device, and the device that they choose."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from gdfe_rl import limits
from gdfe_rl.devices.cost import Timing, as_timing
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.error_model import NativeErrors
from gdfe_rl.devices.simulator.device import NumpyDevice
from gdfe_rl.errors import InputError
from gdfe_rl.gates.gate import Gate
from gdfe_rl.inputs.names import call_factory, is_import_path, match_name
from gdfe_rl.inputs.schema import Schema, added, between
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.readout import Readout, as_readout

_NAMED_NOISE: dict[str, Callable[[], DeviceNoise]] = {"paper": DeviceNoise.paper, "lab": DeviceNoise.lab}


def _read_noise(value: Any) -> Any:
    if isinstance(value, dict):
        table = dict(value)
        if "name" not in table:
            return DeviceNoise(**table)
        return _NAMED_NOISE[match_name("noise", table.pop("name"), _NAMED_NOISE)]().replace(**table)
    if isinstance(value, str) and not is_import_path(value):
        name = match_name("noise", value, [*_NAMED_NOISE, "none"])
        return None if name == "none" else name
    return value


def _read_backend(value: Any) -> Any:
    named = isinstance(value, str) and not is_import_path(value)
    return match_name("backend", value, ["numpy", "aer"]) if named else value


class DeviceOptions(Schema):
    """What runs the gate. In files, a Qiskit object is named as `package.module:factory`.

    Attributes:
        readout_error: The chance that a bit is read wrongly: one number, or a table by direction and qubit.
        noise: "paper", "lab", a table of errors and relaxation times, an Aer NoiseModel, or a BackendV2 to simulate.
        backend: What runs the circuits: "numpy", "aer" or a BackendV2.
        qubits: Which qubits of a BackendV2 or NoiseModel to use.
        sampler: The SamplerV2 that runs jobs on a BackendV2.
        depth: How often the gate is repeated in each circuit. That amplifies small errors.
        timing: The seconds that a call, a circuit and a shot take.
    """

    readout_error: Annotated[Readout, BeforeValidator(as_readout)] = Readout()
    noise: Annotated[Any, BeforeValidator(_read_noise)] = None
    backend: Annotated[Any, BeforeValidator(_read_backend)] = "numpy"
    qubits: tuple[Annotated[int, between(0, 10_000)], ...] | None = None
    sampler: Any = None
    depth: Annotated[int, between(0, limits.DEPTH)] = 1
    timing: Annotated[Timing, BeforeValidator(as_timing)] = added(Timing())

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        simulated = self.backend in ("numpy", "aer")
        if self.sampler is not None and simulated:
            raise InputError("sampler= needs backend= to be the BackendV2 that the sampler runs on")
        if self.noise is not None and not simulated:
            raise InputError("a BackendV2 brings its own noise; leave noise= out, or use backend='aer'")
        if self.qubits is not None and not self.is_on_a_chip:
            raise InputError("qubits= chooses among the qubits of a BackendV2 or a NoiseModel; leave it out here")
        if self.is_on_a_chip and self.readout_error != Readout():
            raise InputError("a BackendV2 or NoiseModel brings its own readout error; leave readout_error= out")
        return self

    def check_for_laboratory(self) -> None:
        for key, value in self:
            if key not in ("depth", "timing") and value != DeviceOptions.model_fields[key].default:
                raise InputError(f"{key}= describes a simulator or a Qiskit backend, not a laboratory; leave it out")

    @property
    def is_on_a_chip(self) -> bool:
        """Whether the gates and their errors are those of a `BackendV2` or a `NoiseModel`, rather than our own."""
        described = self.noise is None or isinstance(self.noise, DeviceNoise) or self.noise in list(_NAMED_NOISE)
        return not (described and self.backend in ("numpy", "aer"))

    @property
    def truth_is_known(self) -> bool:
        """Whether we work out the true gate ourselves."""
        return self.backend == "numpy" or not self.is_on_a_chip


def make_device(gate: Gate, options: DeviceOptions) -> Device:
    """The device that runs `gate`. Only a Qiskit device or a chip loads Qiskit."""
    if options.backend != "numpy" and gate.circuit() is None:
        raise InputError("backend: Qiskit runs circuits, and this gate is a function or a pulse; leave backend= out")
    if options.is_on_a_chip:
        return _chip_device(gate, options)
    model = NativeErrors(gate.num_qubits, _fitted(options.noise, gate.num_qubits), options.readout_error)
    if options.backend == "numpy":
        return NumpyDevice(gate, model)
    from gdfe_rl.devices.samplers.factories import aer_device

    return aer_device(gate, model)


def _fitted(noise: DeviceNoise | str | None, num_qubits: int) -> DeviceNoise:
    """The paper's readout is fitted to the gate's width, also where other fields of its noise were changed."""
    paper = DeviceNoise.paper(num_qubits)
    if not isinstance(noise, DeviceNoise):
        noise = DeviceNoise() if noise is None else _NAMED_NOISE[noise]()
    return noise.replace(readout=paper.readout) if noise.readout == DeviceNoise.paper().readout else noise


def _chip_device(gate: Gate, options: DeviceOptions) -> Device:
    from gdfe_rl.circuits.layout import chip_qubits
    from gdfe_rl.devices.chips.error_model import ChipErrorModel
    from gdfe_rl.devices.chips.load import simulated_chip
    from gdfe_rl.devices.samplers import factories
    from gdfe_rl.gates.circuit_gate import CircuitGate

    written_for = chip_qubits(gate.circuit()) if isinstance(gate, CircuitGate) else None
    qubits = (written_for or tuple(range(gate.num_qubits))) if options.qubits is None else options.qubits
    if not len(qubits) == len(set(qubits)) == gate.num_qubits:
        raise InputError(f"qubits: the gate needs {gate.num_qubits} different qubits, got {list(qubits)}")
    if options.noise is None:
        return factories.backend_device(gate, _build(options.backend), qubits, _build(options.sampler))
    chip = simulated_chip(_build(options.noise), qubits)
    if options.backend == "aer":
        return factories.aer_chip_device(gate, chip)
    return NumpyDevice(gate, ChipErrorModel(chip))


def _build(value: Any) -> Any:
    return call_factory(value) if is_import_path(value) else value
