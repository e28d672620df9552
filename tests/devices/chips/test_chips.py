"""Noise models and backends, on the NumPy device and on Aer, against Aer's own density matrix and closed forms."""

import pickle
import re
from functools import reduce
from itertools import permutations
from math import pi

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, TEXTBOOK, damped, lopsided_circuit, sample, true_fidelity, unitary
from hypothesis import given, settings
from hypothesis import strategies as st
from plugins import Recorder, line_backend
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, IGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PTM, Kraus, Operator, SuperOp, average_gate_fidelity, random_quantum_channel
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    LocalNoisePass,
    NoiseModel,
    QuantumError,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
    thermal_relaxation_error,
)
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chi2

import gdfe_rl
from gdfe_rl import DeviceNoise, InputError, Settings
from gdfe_rl.circuits.layout import fit_width
from gdfe_rl.circuits.standardise import standardise
from gdfe_rl.devices.chips.compiler import ChipCompiler
from gdfe_rl.devices.chips.load import simulated_chip
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.gates.circuit_gate import CircuitGate

STANDARD = get_standard_gate_name_mapping()
SIZES = {"ry": 1, "rz": 1, "h": 1, "id": 1, "u": 1, "cx": 2, "ecr": 2, "cp": 2, "rzx": 2, "ccx": 3}
# The angles of ry and rz that turn |0⟩ to a Pauli's eigenstate of +1, and the angle of ry for that of −1.
TURNS = {"X": (pi / 2, 0, -pi / 2), "Y": (pi / 2, pi / 2, -pi / 2), "Z": (0, 0, pi)}
NO_VALUES = np.empty((1, 0))


def circuit_of(size, *gates):
    circuit = QuantumCircuit(size)
    for gate, *qubits in gates:
        circuit.append(STANDARD[gate] if isinstance(gate, str) else gate, qubits)
    return circuit


def model_of(*errors, basis=None):
    """Depolarising errors, each as (name or gate, size, strength) and optionally its qubits."""
    model = NoiseModel(basis)
    for key, size, strength, *qubits in errors:
        add = model.add_quantum_error if qubits else model.add_all_qubit_quantum_error
        add(depolarizing_error(strength, size), key, *qubits)
    return model


def random_error(size, rng):
    """Close enough to the identity that what comes before it still shows. It is neither unital nor symmetric."""
    far = SuperOp(random_quantum_channel(2**size, rank=2, seed=rng))
    return QuantumError(Kraus(0.2 * far + 0.8 * SuperOp(np.eye(4**size))))


def device_of(circuit, **options):
    return make_device(CircuitGate(circuit), DeviceOptions(**options))


def exact(circuit, target=None, **arguments):
    target = circuit if target is None else target
    return gdfe_rl.estimate_fidelity(target, circuit, estimator="exact", **arguments).average_fidelity


def one_way_chip():
    chip = GenericBackendV2(3, ["ecr", "rz", "sx", "x", "id"], coupling_map=[[1, 0], [1, 2]], seed=4)
    chip.target.update_instruction_properties("ecr", (1, 0), InstructionProperties(duration=4e-7, error=0.08))
    return chip


def aer_probabilities(circuit, model, qubits, prepare, measure, readouts):
    """[eigenstate, outcome], from Aer's density matrix of circuits that are built here."""
    circuits = []
    for state in range(2 ** len(qubits)):
        whole = QuantumCircuit(max(qubits) + 1)
        for index, (qubit, letter) in enumerate(zip(qubits, prepare[::-1], strict=True)):
            whole.ry(TURNS[letter][2 * (state >> index & 1)], qubit)
            whole.rz(TURNS[letter][1], qubit)
        whole.compose(circuit, qubits, inplace=True)
        for qubit, letter in zip(qubits, measure[::-1], strict=True):
            whole.rz(-TURNS[letter][1], qubit)
            whole.ry(-TURNS[letter][0], qubit)
        whole.save_density_matrix(qubits)
        circuits.append(whole)
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuits, shots=1).result()
    true = np.array([np.diag(result.data(index)["density_matrix"]).real for index in range(len(circuits))])
    return true @ reduce(np.kron, readouts[::-1]).T


@settings(max_examples=30)
@given(st.integers(1, 3), st.integers(0, 10**6))
def test_probabilities_are_those_of_aers_density_matrix(size, seed):
    rng = np.random.default_rng(seed)
    qubits, names = rng.permutation(4)[:size].tolist(), [name for name in SIZES if SIZES[name] <= size]
    circuit, model = QuantumCircuit(size), NoiseModel(names)
    places = {(name, (qubit,)) for name in ("ry", "rz") for qubit in qubits}
    for index, name in enumerate(rng.choice(names, 5)):
        angles = [Parameter(f"p{index}{k}") if rng.random() < 0.5 else rng.normal() for k in range(3)]
        label = f"my {name}" if rng.random() < 0.3 else None
        on = rng.permutation(size)[: SIZES[name]].tolist()
        circuit.append(STANDARD[name].base_class(*angles[: len(STANDARD[name].params)], label=label), on)
        places.add((label or name, tuple(qubits[qubit] for qubit in on)))
    everywhere = {key for key in sorted({key for key, _ in places}) if rng.random() < 0.4}
    for key in sorted(everywhere):
        model.add_all_qubit_quantum_error(random_error(SIZES[key.removeprefix("my ")], rng), key)
    for key, on in sorted(places):
        # Local errors say which way a pair couples, so a pair without one would have its gate turned round.
        if (len(on) > 1 and key not in everywhere) or rng.random() < 0.5:
            model.add_quantum_error(random_error(len(on), rng), key, on, warnings=False)
    readouts = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in rng.uniform(0, 0.2, (size, 2))]
    model.add_all_qubit_readout_error(readouts[0].T)
    for qubit, readout in zip(qubits[1:], readouts[1:], strict=True):
        model.add_readout_error(readout.T, [qubit], warnings=False)

    values = rng.normal(size=(1, circuit.num_parameters))
    prepare, measure = ("".join(rng.choice(list("XYZ"), size)) for _ in range(2))
    found = device_of(circuit, noise=model, qubits=qubits).probabilities(values, Settings([prepare], [measure]))
    expected = aer_probabilities(circuit.assign_parameters(values[0]), model, qubits, prepare, measure, readouts)
    assert np.abs(found[0, 0] - expected).max() < 1e-8


@settings(max_examples=15)
@given(st.sampled_from(["cx", "ecr", "cz", "rzz", "iswap", "cp", "rzx"]), st.integers(0, 1000))
def test_any_circuit_is_kept_on_a_one_way_line(entangler, seed):
    qubits = list(permutations((5, 2, 7)))[seed % 6]
    model = model_of((entangler, 2, 0.1, (5, 2)), (entangler, 2, 0.1, (7, 2)), basis=["rz", "sx"])
    circuit, angle = random_circuit(3, 2, max_operands=3, seed=seed), Parameter("angle")
    circuit.cry(angle, seed % 3, (seed + 1) % 3)
    circuit.unitary(unitary(2), [2, 0])
    native = ChipCompiler(simulated_chip(model, qubits)).gate(CircuitGate(circuit))
    assert Operator(native.assign_parameters([0.7])).equiv(Operator(circuit.assign_parameters([0.7])))
    used = {(item.name, *(qubits[native.find_bit(qubit).index] for qubit in item.qubits)) for item in native.data}
    assert {gate for gate in used if len(gate) > 2} <= {(entangler, 5, 2), (entangler, 7, 2)}
    assert {name for name, *on in used if len(on) == 1} <= {"rz", "sx", "id"}


def loud_model():
    """Errors on all that a rewritten circuit meets, and on two gates that Aer's sampler cannot run as they are."""
    rng, model = np.random.default_rng(0), NoiseModel(["rz", "sx"])
    for key, on in ("sx", [3]), ("sx", [1]), ("ecr", [1, 3]), ("crx", [3, 1]), ("cp", [1, 3]), ("measure", [3]):
        model.add_quantum_error(random_error(len(on), rng), key, on)
    model.add_all_qubit_quantum_error(random_error(1, rng), ["delay", "reset"])
    for qubit, matrix in zip((3, 1), LOPSIDED.matrices(2), strict=True):
        model.add_readout_error(matrix.T, [qubit])
    return model


def quiet_model():
    """The same, but weak enough for a long sequence to depend on its layers."""
    model = model_of(("sx", 1, 0.004, [3]), ("crx", 2, 0.05, [3, 1]), basis=["rz", "sx"])
    model.add_quantum_error(coherent_unitary_error(unitary(2)), "ecr", [1, 3])
    return model


HIDDEN_LAYERS = {"between": [[np.kron(unitary(1, 1), unitary(1, 2)), unitary(2, 3)]] * 2, "before": [unitary(2)] * 2}
LOUD = DeviceNoise(t1=4e-5, t2=3e-5, one_qubit_time=1e-7, two_qubit_time=1e-6, rz_residual=0.2)


@pytest.mark.parametrize(
    ("options", "layers"),
    [
        (lambda: {"noise": loud_model(), "qubits": (3, 1)}, {}),
        (lambda: {"noise": quiet_model(), "qubits": (3, 1), "depth": 2}, HIDDEN_LAYERS),
        (lambda: {"noise": one_way_chip()}, {}),
        (lambda: {"noise": LOUD}, {}),
    ],
    ids=["model", "layers", "backend", "device noise"],
)
def test_aer_samples_what_the_numpy_device_works_out(options, layers):
    circuit = lopsided_circuit()[0]
    circuit.delay(30, 1, unit="us")
    circuit.append(damped(np.eye(2)).to_instruction(), [0])
    table, values = Settings(["XY", "ZX"], ["YZ", "XY"], **layers), np.array([[0.9, 1.9, -1.2], [-2.0, 0.4, 2.2]])
    shots = np.full((2, 2, 4), 3000)
    counts = sample(device_of(circuit, backend="aer", **options()), values, table, shots)
    expected = device_of(circuit, **options()).probabilities(values, table) * 3000
    assert np.sum((counts - expected) ** 2 / expected) < chi2.ppf(0.9999, 3 * shots.size)


@pytest.mark.parametrize("name", ["y", "h", "id", "ecr", "iswap", "cswap"])
def test_a_gate_gets_its_own_error_once(name, caplog):
    gate, dimension = STANDARD[name], 2 ** STANDARD[name].num_qubits
    model, right = model_of((name, gate.num_qubits, 0.3), ("cx", 2, 0.02)), 1 - 0.3 * (dimension - 1) / dimension
    assert exact(gate, noise=model) == pytest.approx(right, abs=1e-12)
    found = gdfe_rl.estimate_fidelity(gate, gate, 0, noise=model, backend="aer", shots=800, shots_per_draw=4)
    assert found.average_fidelity == pytest.approx(right, abs=4 * found.std_error)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("circuit", "errors", "survival"),
    [
        ([("cx", 0, 1)], [("cx", 2, 0.2, (1, 0))], 0.8),
        ([("cx", 0, 1)], [("cx", 2, 0.2, (1, 0)), ("cx", 2, 0.4, (0, 1))], 0.6),
        ([("cx", 0, 1)], [("cz", 2, 0.2, (1, 0))], 0.8),
        ([(CXGate(label="mine"), 0, 1), ("cx", 0, 1)], [("mine", 2, 0.2, (1, 0)), ("cx", 2, 0.5)], 0.4),
        ([(UnitaryGate(CNOT, label="mine"), 0, 1)], [("mine", 2, 0.2), ("cx", 2, 0.5)], 0.8),
        ([("swap", 0, 1)], [("cx", 2, 0.5)], 0.125),
        ([(UnitaryGate(unitary(2)), 1, 0)], [("ecr", 2, 0.5)], 0.125),
    ],
    ids=["turned round", "directed", "rewritten", "label turned round", "labelled matrix", "three cx", "three ecr"],
)
def test_two_qubit_errors_land_where_they_belong(circuit, errors, survival, caplog):
    found = exact(circuit_of(2, *circuit), noise=model_of(*errors, basis=["rz", "sx"]))
    assert found == pytest.approx(0.25 + 0.75 * survival, abs=1e-12)
    assert not caplog.messages


def own_gate(name):
    return circuit_of(2, ("h", 0), ("cx", 0, 1)).copy(name).to_gate()


@pytest.mark.parametrize(
    ("gate", "errors", "cause"),
    [
        (own_gate("bell"), [("bell", 2, 0.1)], "error on 'bell' is lost"),
        (own_gate("ecr"), [("ecr", 2, 0.1)], "error on 'ecr' is lost"),
        ("cy", [("cy", 2, 0.1, (1, 0))], "error on 'cy' is lost"),
        (CXGate(label="drawn"), [("cx", 2, 0.1)], "label 'drawn' gets no error"),
        ("cx", [("cz", 2, 0.1)], "the errors there are on cz [0, 1], cz [1, 0]"),
        ("cx", [("x", 1, 0.1, [4])], "no errors on qubits [0, 1]"),
    ],
)
def test_an_error_that_is_missed_is_named_once(gate, errors, cause, caplog):
    exact(circuit_of(2, (gate, 0, 1), (gate, 0, 1)), noise=model_of(*errors))
    assert sum(cause in message for message in caplog.messages) == 1


@pytest.mark.parametrize("channel", [Operator(CNOT), damped(CNOT)], ids=["unitary", "kraus"])
def test_a_matrix_gets_no_gate_errors(channel):
    model, chip = model_of((["cx", "unitary"], 2, 0.3)), GenericBackendV2(2, seed=0)
    for name in "sx", "measure":
        for qubit in range(2):
            chip.target.update_instruction_properties(name, (qubit,), InstructionProperties(error=0))
    chip.target.update_instruction_properties("cx", (0, 1), InstructionProperties(error=0.3))
    for device in {"noise": model}, {"noise": model, "backend": "aer"}, {"backend": chip}:
        found = gdfe_rl.estimate_fidelity(CNOT, channel, 0, shots=4000, **device)
        assert found.average_fidelity == pytest.approx(true_fidelity(channel, CNOT), abs=4 * found.std_error + 1e-9)


def test_a_sampler_gets_a_matrix_as_gates_and_delays_in_its_time_steps(caplog):
    chip, sampler = line_backend(), Recorder()
    circuit = circuit_of(2, ("id", 0), (CXGate(label="mine"), 1, 0))
    circuit.barrier()
    circuit.delay(1000 * chip.dt, 1, unit="s")
    gdfe_rl.estimate_fidelity(circuit, circuit, backend=chip, sampler=sampler, qubits=(2, 3), shots=10)
    sent = [item for item in sampler.jobs[0][0][0].data if item.name not in ("rz", "sx", "measure")]
    assert [item.name for item in sent] == ["id", "cx", "barrier", "delay", "barrier"]
    assert (sent[1].label, sent[3].params, sent[3].operation.unit) == ("mine", [1000], "dt")
    gdfe_rl.estimate_fidelity(CNOT, CNOT, backend=chip, sampler=sampler, shots=10)
    assert "written in gates" in caplog.text
    with pytest.raises(InputError, match=r"not unitary.*noise="):
        gdfe_rl.estimate_fidelity(CNOT, damped(CNOT), backend=chip, sampler=sampler)


@pytest.mark.parametrize(("length", "unit"), [(80, "us"), (360_000, "dt")])
def test_a_delay_relaxes(length, unit, caplog):
    chip, wait = GenericBackendV2(3, seed=2), QuantumCircuit(1)
    wait.delay(length, 0, unit=unit)
    t1, t2 = chip.qubit_properties(2).t1, chip.qubit_properties(2).t2
    seconds = 80e-6 if unit == "us" else length * chip.dt
    right = average_gate_fidelity(thermal_relaxation_error(t1, t2, seconds).to_quantumchannel())
    for noise in chip, NoiseModel.from_backend(chip):
        assert exact(wait, noise=noise, qubits=(2,)) == pytest.approx(right, abs=1e-12)
    found = gdfe_rl.estimate_fidelity(IGate(), wait, 0, backend=chip, qubits=(2,), shots=3000, mitigate=True)
    assert found.average_fidelity == pytest.approx(right, abs=4 * found.std_error)
    noise = DeviceNoise(t1=t1, t2=t2, one_qubit_time=1e-8)
    assert exact(wait, noise=noise) == pytest.approx(right if unit == "us" else 1, abs=1e-12)
    assert ("no time step dt" in caplog.text) == (unit == "dt")


def test_a_flip_before_measurement_is_mitigated_like_readout():
    model = NoiseModel()
    model.add_quantum_error(thermal_relaxation_error(3, 2, 1), "measure", [1])
    model.add_readout_error(LOPSIDED.matrices(2)[1].T, [1])
    plain, mitigated = (
        gdfe_rl.estimate_fidelity(CNOT, CNOT, 0, noise=model, shots=10**7, mitigate=m) for m in (False, True)
    )
    assert plain.average_fidelity < 0.8
    assert mitigated.average_fidelity == pytest.approx(1, abs=4 * mitigated.std_error)


@pytest.mark.parametrize(("make", "qubits"), [(FakeManilaV2, (3, 2)), (one_way_chip, (2, 0, 1))])
def test_a_few_qubits_have_the_errors_of_the_whole_chip(make, qubits):
    chip, size = make(), len(qubits)
    circuit, table = random_circuit(size, 2, seed=1), Settings(["XYZ"[:size]], ["YZX"[:size]])
    few, whole = (device_of(circuit, noise=noise, qubits=qubits) for noise in (chip, NoiseModel.from_backend(chip)))
    assert np.allclose(few.probabilities(NO_VALUES, table), whole.probabilities(NO_VALUES, table), rtol=0, atol=1e-12)


@pytest.mark.parametrize("qubits", [(1, 0), (0, 1)])
def test_a_backends_gate_is_what_qiskit_and_aer_make_of_it(qubits):
    chip, circuit = one_way_chip(), circuit_of(2, ("cx", 0, 1), ("t", 0))
    native = transpile(circuit, chip, initial_layout=list(qubits), optimization_level=0)
    narrow = circuit_of(2, *((item.operation, *map(native.qubits.index, item.qubits)) for item in native.data))
    narrow.save_superop()
    result = AerSimulator(method="superop", noise_model=NoiseModel.from_backend(chip)).run(narrow, shots=1).result()
    channel = result.data()["superop"]
    if qubits == (1, 0):
        swap = SuperOp(STANDARD["swap"])
        channel = swap.compose(channel).compose(swap)
    found = device_of(circuit, noise=chip, qubits=qubits).truth.channels(NO_VALUES).matrices[0]
    assert np.abs(found - PTM(channel).data).max() < 1e-8


def test_a_transpiled_circuit_runs_on_its_own_qubits_with_no_errors_for_its_layout():
    line = [[0, 1], [1, 0], [1, 2], [2, 1], [2, 3], [3, 2]]
    source = circuit_of(3, ("cx", 0, 1), ("cx", 1, 2), ("cx", 0, 2))
    routed = transpile(source, None, ["cx"], line, [1, 2, 3], optimization_level=0, seed_transpiler=0)
    gate = CircuitGate(fit_width(standardise(routed), 3, 3))
    model = model_of(*(("cx", 2, 0.1, pair) for pair in line[2:]))
    native = ChipCompiler(simulated_chip(model, (1, 2, 3))).gate(gate)
    assert native.count_ops()["cx"] == routed.count_ops()["cx"] > 3
    found = make_device(gate, DeviceOptions(noise=model)).truth.noiseless_and_noisy(NO_VALUES)[0]
    assert found.fidelity(Operator(source).data) == pytest.approx(1)


def test_evaluation_is_exact_and_keeps_the_coherent_part():
    model = model_of(("rzz", 2, 0.1), basis=["rx", "ry", "rz"])
    model.add_all_qubit_quantum_error(
        coherent_unitary_error(STANDARD["rzz"].base_class(0.2).to_matrix()), "rzz", warnings=False
    )
    env = pickle.loads(pickle.dumps(gdfe_rl.make_env("FSim-v0", noise=model, depth=2)))
    found = gdfe_rl.evaluate(TEXTBOOK, env)
    coherent = gdfe_rl.evaluate(TEXTBOOK, gdfe_rl.make_env("FSim-v0", noise={"rzz_residual": 0.2}, depth=2)).infidelity
    assert (found.measured, found.shots) == (False, 0)
    assert found.infidelity == pytest.approx(coherent, abs=1e-12)
    assert found.noisy_infidelity == pytest.approx(0.75 + 0.9**6 * (coherent - 0.75), abs=1e-12)


def test_a_large_simulated_backend_is_told_of_the_faster_way_once(caplog):
    large = GenericBackendV2(12, coupling_map=[[k, k + 1] for k in range(11)], seed=0)
    for options in (
        {"noise": large},
        {"backend": line_backend()},
        {"backend": AerSimulator()},
        {"backend": BasicSimulator()},
    ):
        gdfe_rl.make_env("FSim-v0", **options)
    assert not caplog.messages
    for _ in range(2):
        gdfe_rl.make_env("FSim-v0", backend=large)
    assert ["noise=" in message for message in caplog.messages] == [True]


def changed(model, change):
    change(model)
    return model


JOINT = np.eye(4)[[3, 1, 2, 0]]


@pytest.mark.parametrize(
    ("noise", "qubits", "cause"),
    [
        (one_way_chip, (0, 2), r"not coupled.*\(0, 1\), \(1, 2\)"),
        (one_way_chip, (2, 3), "0 to 2"),
        (one_way_chip, (1,), "2 different"),
        (lambda: NoiseModel.from_backend(one_way_chip()), (0, 2), r"not coupled.*\(0, 1\), \(1, 2\)"),
        (lambda: NoiseModel.from_backend(one_way_chip()), (2, 3), "0 to 2"),
        (lambda: changed(NoiseModel(), lambda m: m.add_readout_error(JOINT, [1, 2])), None, "correlated readout"),
        (lambda: model_of(("measure", 2, 0.1, (0, 1))), None, "correlated 'measure'"),
        (lambda: model_of(("measure", 2, 0.1)), None, "outside its gate's qubits"),
        (lambda: model_of((CXGate(), 2, 0.1)), None, "without a label"),
        (lambda: changed(NoiseModel(), lambda m: m._custom_noise_passes.append(LocalNoisePass(max))), None, "pass"),
        (lambda: pauli_error([("X", 1)]), None, "NoiseModel or a Qiskit BackendV2, got"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(noise, qubits, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", noise=noise(), qubits=qubits)


@pytest.mark.parametrize(
    "place",
    [
        lambda model: {"noise": AerSimulator(noise_model=model)},
        lambda model: {"backend": AerSimulator(noise_model=model)},
        lambda model: {
            "backend": AerSimulator(),
            "sampler": SamplerV2(options={"backend_options": {"noise_model": model}}),
        },
    ],
    ids=["noise", "backend", "sampler"],
)
def test_a_model_inside_a_simulator_gets_the_checks_of_the_model_alone(place, caplog):
    model = NoiseModel.from_backend(one_way_chip())
    for qubits, cause in ((0, 2), "not coupled"), ((2, 3), "0 to 2"):
        with pytest.raises(InputError, match=cause):
            gdfe_rl.make_env("FSim-v0", qubits=qubits, **place(model))
    gdfe_rl.estimate_fidelity("x", "x", qubits=[3], shots=10, **place(model_of(("x", 1, 0.1, [0]))))
    assert "no errors on qubits [3]" in caplog.text
    # The model has its error in one direction only, so the gate must be reversed to meet it.
    arguments = place(model_of(("cx", 2, 0.4, (1, 0))))
    found = gdfe_rl.estimate_fidelity("cx", "cx", 0, estimator="cafe", shots=1000, **arguments)
    assert found.average_fidelity < 0.7 + 4 * found.std_error


@pytest.mark.parametrize("form", [lambda chip: chip, NoiseModel.from_backend, AerSimulator.from_backend])
def test_a_gate_that_is_out_of_service_is_named_and_leaves_the_noiseless_figure_alone(form, caplog):
    chip, circuit = line_backend(), circuit_of(2, ("cx", 0, 1), ("rz", 0))
    chip.target.update_instruction_properties("cx", (1, 2), InstructionProperties(duration=1e-7, error=1))
    gdfe_rl.CircuitEnv(circuit, "cx", noise=form(chip), qubits=(0, 1))
    assert not caplog.messages
    found = gdfe_rl.evaluate([0], env := gdfe_rl.CircuitEnv(circuit, "cx", noise=form(chip), qubits=(1, 2)))
    assert re.search(r"cx \[1, 2\].*out of service", caplog.text)
    assert (found.infidelity, found.noisy_infidelity) == pytest.approx((0, 0.8), abs=1e-2)
    assert gdfe_rl.evaluate([0.1], env).infidelity == pytest.approx(0.8 * np.sin(0.05 * pi) ** 2)


@pytest.mark.parametrize(("qubits", "cause"), [((3, 4), r"qubits \[4\] as out"), ((0, 1), r"cx \[0, 1\].* as out")])
def test_what_ibm_lists_as_not_operational_is_refused_by_name(qubits, cause):
    chip = FakeManilaV2()
    listed = chip.properties().to_dict()
    broken = {"date": listed["last_update_date"], "name": "operational", "unit": "", "value": 0}
    listed["qubits"][4].append(broken)
    for gate in listed["gates"]:
        gate["parameters"] += [broken] * (sorted(gate["qubits"]) == [0, 1])
    chip._props_dict, chip._target = listed, None
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", backend=chip, qubits=qubits)


def test_a_backend_as_noise_brings_its_own_model_or_says_that_it_has_none(caplog):
    chip = GenericBackendV2(2, noise_info=False)
    assert gdfe_rl.estimate_fidelity("cx", "cx", noise=chip, estimator="exact").average_fidelity == pytest.approx(1)
    assert "lists no errors" in caplog.text
    chip.noise_model = model_of(("cx", 2, 0.4))  # as on IQM's fake backends
    assert gdfe_rl.estimate_fidelity("cx", "cx", noise=chip, estimator="exact").average_fidelity == pytest.approx(0.7)
