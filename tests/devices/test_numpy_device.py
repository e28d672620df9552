from itertools import product

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, damped, unitary
from qiskit.quantum_info import PTM, DensityMatrix, Kraus, Statevector
from scipy.stats import chisquare

from gdfe_rl import DeviceNoise, GateEnv, InputError, Readout, Settings, estimate_fidelity, evaluate
from gdfe_rl.devices.batch import DeviceBatch
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.cost import REWARD_COSTS, Timing
from gdfe_rl.devices.error_model import NativeErrors
from gdfe_rl.devices.meter import Meter, MeteredDevice
from gdfe_rl.devices.simulator.device import NumpyDevice
from gdfe_rl.gates.gate import FixedGate

STATES = {"X": "+-", "Y": "rl", "Z": "01"}


def eigenstate(basis, bits):
    signs = format(bits, f"0{len(basis)}b")
    return Statevector.from_label("".join(STATES[letter][int(sign)] for letter, sign in zip(basis, signs, strict=True)))


def device(channel, readout=None):
    return NumpyDevice(
        FixedGate(PTM(channel).data.real), NativeErrors(channel.num_qubits, DeviceNoise(), readout or Readout())
    )


def metered(gates=1):
    batch = DeviceBatch(
        device(damped(CNOT)), Gates(np.empty((gates, 0))), 1, Meter(Timing()), np.random.default_rng(0), True
    )
    batch.start(slice(None))
    door = MeteredDevice(batch.send, batch, (gates,), 2, levels=2, equal_shots=False)
    door.costs = lambda: np.transpose([getattr(batch.gate_costs(), key) for key in REWARD_COSTS]).tolist()
    return door


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_probabilities_are_borns(qubits):
    channel, outputs = damped(unitary(qubits)), ["".join(letters) for letters in product("XYZ", repeat=qubits)]
    inputs = np.random.default_rng(0).choice(outputs, len(outputs)).tolist()
    found = device(channel).probabilities(np.empty((1, 0)), Settings(inputs, outputs))[0]
    for (row, state), outcome in product(np.ndindex(found.shape[:2]), [0, 1]):
        evolved = DensityMatrix(eigenstate(inputs[row], state)).evolve(channel).data
        effect = eigenstate(outputs[row], outcome).data
        assert found[row, state, outcome] == pytest.approx((effect.conj() @ evolved @ effect).real, abs=1e-12)


def test_readout_acts_on_the_right_qubit_and_the_right_way():
    # Qubit 0 is 1 and qubit 1 is 0.
    found = device(damped(np.eye(4), 0), LOPSIDED).probabilities(np.empty((1, 0)), Settings(["ZZ"], ["ZZ"]))[0, 0, 1]
    assert found == pytest.approx([0.15 * 0.89, 0.85 * 0.89, 0.15 * 0.11, 0.85 * 0.11])


def test_counts_are_multinomial():
    counts = metered(4000).run(Settings(["ZZ"], ["ZZ"]), [0, 2, 0, 0])[:, 0, 1]
    assert (counts.sum(axis=1) == 2).all()
    # |01⟩ becomes |11⟩, which decays to |10⟩ with probability 0.3.
    assert chisquare(np.bincount(counts[:, 2]), 4000 * np.array([0.49, 0.42, 0.09])).pvalue > 1e-3


def test_the_meter_merges_identical_circuits_also_across_calls():
    gates, table = metered(2), Settings(["XI", "XZ", "YY"], ["ZI", "IZ", "YY"])
    shots = np.array([[[3, 1, 0, 0], [2, 0, 5, 0], [0, 0, 0, 0]], [[0] * 4, [0] * 4, [1, 1, 1, 1]]])
    gates.run(table, shots)
    assert gates.costs() == [[11, 2, 4, 3, 11], [4, 1, 4, 4, 4]]
    gates.run(table, shots)
    gates.run(Settings(["YY"], ["YY"]), [1, 0, 0, 0])
    shots[:] = 0
    assert gates.costs() == [[23, 3, 5, 4, 23], [9, 2, 5, 4, 9]]


@pytest.mark.parametrize(
    ("labels", "shots", "cause"),
    [
        ((["XX"], ["XX"]), -1, "-1"),
        ((["XX"], ["XX"]), 1.5, "whole"),
        ((["XX"], ["XX"]), [1, 2, 3], r"\(1, 1, 4\)"),
        ((["X"], ["X"]), 1, "2 letters"),
        ((["XQ"], ["XX"]), 1, "'XQ' is not a label"),
        ((["XX"], []), 1, "equally long"),
    ],
)
def test_bad_requests(labels, shots, cause):
    with pytest.raises(InputError, match=cause):
        metered().run(Settings(*labels), shots)


def test_probabilities_that_add_up_to_a_hair_above_one_are_still_drawn_from():
    almost = Kraus([np.eye(2) * np.sqrt(1 + 1e-7)])
    assert estimate_fidelity(np.eye(2), almost, seed=0).average_fidelity == pytest.approx(1)


@pytest.mark.parametrize("gate", ["x", "cz", "ccx"])
def test_the_papers_noise_as_a_table_fits_a_gate_of_any_width(gate):
    named, table = (
        estimate_fidelity(gate, gate, noise=noise, shots=20_000, seed=0)
        for noise in ("paper", {"name": "paper", "t1": 100e-6})
    )
    assert table.average_fidelity == named.average_fidelity < 1


@pytest.mark.parametrize(("flip", "is_too_noisy"), [(0.1, False), (0.5, True)])
def test_a_channel_without_a_noiseless_part_is_named(flip, is_too_noisy, caplog):
    kraus = [np.sqrt(1 - flip) * np.eye(2), np.sqrt(flip) * np.array([[0, 1], [1, 0]])]
    evaluate([0], GateEnv(lambda values: kraus, np.eye(2), {"a": (0, 1)}))
    device(Kraus(kraus)).truth.noiseless_and_noisy(np.empty((1, 0)))
    assert caplog.text.count("too noisy") == 2 * is_too_noisy
