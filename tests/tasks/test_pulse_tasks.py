"""The pulse tasks, against QuTiP and the figures that specify them."""

import copy
from itertools import product
from operator import mul

import numpy as np
import pytest
import qutip
import qutip_pulses as reference
from helpers import assert_mean, draw
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import PTM, Operator
from qiskit_aer.noise import NoiseModel

import gdfe_rl
from gdfe_rl.envs.unwrap import bandits
from gdfe_rl.gates.pulses.line import Line
from gdfe_rl.plots.waveforms import waveforms_figure, waveforms_png
from gdfe_rl.tasks.task_files import read_task

FIXED = ["PulseX-v0", "PulseCZ-v0", "PulseFSim-v0"]
PULSES = [*FIXED, "PulseCPhase-v0"]
MIDDLE = np.array([[0.75]])


def build(name, **arguments):
    return read_task(name).build(arguments)


def random_action(task, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, len(task.action_names))


def values_of(task, *actions):
    return task.played(MIDDLE.repeat(len(actions), axis=0), np.array(actions), 0)


def relaxing(t1, t2):
    """Times in ns. The fiducials take no time, so that only the pulse relaxes."""
    return gdfe_rl.DeviceNoise(t1=t1 * 1e-9, t2=t2 * 1e-9, two_qubit_time=1e-9)


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("PulseX-v0", [6.114e-2, 7.605e-2, 5.650e-2, 7.076e-2]),
        ("PulseCZ-v0", [5.747e-4, 5.003e-3, 1.664e-4, 1.283e-3]),
        ("PulseFSim-v0", [2.784e-4, 3.955e-3, 2.642e-4, 1.992e-4]),
        ("PulseCPhase-v0", [1.707e-3, 7.387e-3, 1.746e-4, 2.299e-3]),
    ],
)
def test_infidelity_and_leakage_without_errors(name, figures):
    task = build(name, error_scale=0)
    probe = 0.3 * np.cos(np.arange(len(task.action_names)))
    channels = task.device.truth.channels(values_of(task, 0 * probe, probe))
    assert [*(1 - channels.fidelity(task.targets(MIDDLE))), *channels.leakage()] == pytest.approx(figures, rel=5e-4)


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("scale", [1, 2])
def test_the_unitary_is_qutips(name, scale):
    task = build(name, instance=3 + scale, error_scale=scale)
    action = random_action(task, scale)
    values = values_of(task, action, np.sign(action), np.ones_like(action))
    expected = [reference.unitary(task.gate, row) for row in values]
    assert np.linalg.norm(task.gate.unitaries(values) - expected, 2, axis=(1, 2)).max() < 1e-4


@pytest.mark.parametrize(
    ("name", "t1", "t2"), [("PulseX-v0", 1e5, 8e4), ("PulseCZ-v0", 1e5, 8e4), ("PulseFSim-v0", 300, 600)]
)
def test_relaxation_adds_what_the_master_equation_does(name, t1, t2):
    env = gdfe_rl.make_env(name, instance=1, noise=relaxing(t1, t2))
    task = bandits(env)[0].task
    action = 0.5 * random_action(task)
    (values,), (target,) = values_of(task, action), task.targets(MIDDLE)
    noiseless, leakage = reference.infidelity_and_leakage(reference.unitary(task.gate, values)[None], target)
    noisy, _ = reference.infidelity_and_leakage(reference.kraus(task.gate, values, t1, t2), target)
    result = gdfe_rl.evaluate(action, env)
    assert (result.infidelity, result.leakage) == pytest.approx((noiseless, leakage), rel=1e-3)
    assert result.noisy_infidelity - result.infidelity == pytest.approx(noisy - noiseless, rel=0.02)


@pytest.mark.parametrize("name", ["PulseX-v0", "PulseCZ-v0"])
@pytest.mark.parametrize("noise", [relaxing(50, 30), {"t2": 1e-8, "one_qubit_time": 1e-9}, relaxing(1e-9, 1e-9)])
def test_a_relaxed_pulse_is_a_channel_on_all_levels(name, noise):
    task = build(name, noise=noise)
    channels = task.device.truth.channels(values_of(task, random_action(task)))
    operators = channels.space.kraus(channels.whole)
    assert np.allclose((operators.conj().mT @ operators).sum(axis=1), np.eye(channels.space.size))
    assert np.allclose(channels.power(3).whole, np.linalg.matrix_power(channels.whole, 3))


def mean_reward(gate, target):
    """DFE's formula, with each Pauli's expectation value taken from the probabilities with leakage."""
    d, chi = len(target), PTM(Operator(target)).data.real
    labels = ["".join(letters) for letters in product("IXYZ", repeat=d // 2)]
    masks = np.array([int("".join("01"[letter != "I"] for letter in label), 2) for label in labels])
    signs = (-1.0) ** np.bitwise_count(masks[:, None] & np.arange(d))
    total = sum(
        chi[out, into] * signs[into] @ reference.probabilities([[gate]], labels[into], labels[out]) @ signs[out]
        for out, into in np.argwhere(abs(chi) > 1e-12)
    )
    return (total / d**2 + 1) / (d + 1)


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.parametrize("depth", [1, 3])
def test_rewards_follow_the_probabilities_with_leakage(name, depth):
    task = build(name, instance=2)
    action = np.sign(random_action(task, 5))
    gate = np.linalg.matrix_power(reference.unitary(task.gate, values_of(task, action)[0]), depth)
    target = np.linalg.matrix_power(task.targets(MIDDLE)[0], depth)
    for estimator in ("grouped", "standard"):
        rewards, _ = draw(name, action, 20, instance=2, depth=depth, shots=10**7, estimator=estimator)
        assert_mean(rewards, mean_reward(gate, target))
    # The test could tell the reward from the fidelity, so it would notice leakage being dropped.
    assert abs(rewards.mean() - 1 + reference.infidelity_and_leakage(gate[None], target)[0]) > 1e-3


@pytest.mark.parametrize(("name", "prepare", "measure"), [("PulseX-v0", "Y", "X"), ("PulseCZ-v0", "XY", "YZ")])
@pytest.mark.parametrize("lifetimes", [None, (1e5, 8e4)])
def test_a_sequences_probabilities_are_qutips_on_all_levels(name, prepare, measure, lifetimes):
    task = build(name, instance=2, noise=lifetimes and relaxing(*lifetimes))
    values = values_of(task, np.sign(random_action(task, 5)))
    gate = reference.kraus(task.gate, values[0], *lifetimes) if lifetimes else [reference.unitary(task.gate, values[0])]
    # Rotations by less than π, which is how a layer is played. Another phase would show against the leaked levels.
    axes = np.random.default_rng(0).uniform(-1.8, 1.8, (5, len(prepare), 3))
    layers = [[(-1j * sum(map(mul, qutip.jmat(0.5), axis))).expm().full() for axis in layer] for layer in axes]
    between = [layer[0] if len(layer) == 1 else np.kron(*layer) for layer in layers]
    sequence = [gate, *(each for layer in layers for each in ([reference.on_levels(layer)], gate))]
    found = task.device.probabilities(values, gdfe_rl.Settings([prepare], [measure], between=[between]))
    assert found[0, 0] == pytest.approx(reference.probabilities(sequence, prepare, measure), abs=1e-4)


@pytest.mark.parametrize("name", ["PulseX-v0", "PulseCZ-v0"])
@pytest.mark.parametrize("estimator", ["grouped", "standard", "min-variance", "cafe"])
def test_every_estimator_is_right_to_within_the_leakage(name, estimator):
    arguments = {"noise": relaxing(1000, 800), "readout_error": 0.03, "mitigate": True}
    env = gdfe_rl.make_env(name, **arguments)
    action = np.zeros(env.action_space.shape)
    result = gdfe_rl.evaluate(action, env)
    rewards, _ = draw(name, action, 20, estimator=estimator, shots=10**6, **arguments)
    assert abs(rewards.mean() - 1 + result.noisy_infidelity) < result.leakage + 1e-3


def test_the_family_has_a_new_phase_in_every_episode():
    env = gdfe_rl.make_vector_env("PulseCPhase-v0", 200, error_scale=0, shots=10**5)
    contexts, _ = env.reset(seed=0)
    _, rewards, _, _, info = env.step(np.zeros((200, 22)))
    task = bandits(env)[0].task
    gate = reference.unitary(task.gate, values_of(task, np.zeros(22))[0])[None]
    expected = [1 - reference.infidelity_and_leakage(gate, gdfe_rl.fsim(0, np.pi * c))[0] for (c,) in contexts]
    assert (abs(rewards - expected) < 4 * info["std_error"]).all()
    assert np.sort(contexts[:, 0]) == pytest.approx(np.linspace(0.5, 1, 200), abs=0.06)
    assert task.contexts[:, 0] == pytest.approx(np.linspace(0.5, 1, 33)[1::2])


@given(st.integers(0, 2**32 - 1), st.floats(0.01, 2))
def test_hidden_errors_are_signed_sizes_of_their_bounds(instance, scale):
    x, flux = (build(name, instance=instance, error_scale=scale).gate for name in ("PulseX-v0", "PulseFSim-v0"))
    sizes = [x.detuning / 3, (x.anharmonicity + 315) / 10, x.phase / 0.05]
    sizes += [*flux.detunings / 3, *(flux.anharmonicities + 240) / 5]
    for line, rise, decay, gain, tail in (
        (x.line, 0.15, 2, 0.08, 0.05),
        (flux.z, 0.6, 10, 0.02, 0.02),
        (flux.g, 0.6, 10, 0.08, 0.05),
    ):
        sizes += [(line.rise / rise - 1) / 0.2, (line.decay / decay - 1) / 0.5, line.gain / gain, line.tail / tail]
    assert np.abs(sizes) / scale == pytest.approx(0.75, abs=0.25 + 1e-9)


@given(st.floats(0.09, 0.9), st.floats(1e-4, 20), st.floats(0, 20))
def test_a_lines_area_is_the_integral_of_its_response(rise, decay, time):
    line, step = Line(1.5, rise, decay, gain=0.1, tail=-0.2), 1e-3
    slope = np.diff(line.area(np.array([time - step, time + step])), axis=0) / (2 * step)
    assert slope == pytest.approx(line.response(np.array([time])), abs=1e-4)


def test_users_are_told_the_commanded_samples_alone():
    first, second = (gdfe_rl.make_env("PulseCZ-v0", instance=instance) for instance in (0, 1))
    results = [gdfe_rl.evaluate(np.full(22, 0.5), env) for env in (first, second, copy.deepcopy(first))]
    (told,) = results[0].parameters
    assert [told[key] for key in ("z3", "g0", "g1", "p0", "p1")] == pytest.approx([148.3, 14.81, 26.62, 0.097, 0.511])
    assert results[1].parameters == [told]
    assert results[1].infidelity != results[0].infidelity == results[2].infidelity


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"backend": "aer"}, "cannot run a pulse"),
        ({"backend": "aer", "noise": NoiseModel()}, "cannot run a pulse"),
        ({"backend": "qiskit_aer:AerSimulator"}, "cannot run a pulse"),
        ({"noise": NoiseModel()}, "noise: "),
        ({"error_scale": -0.1}, "error_scale: .* cannot be negative"),
        ({"error_scale": 2.01}, "error_scale: the integrator is accurate up to the limit of 2"),
        ({"error_scale": float("nan")}, "error_scale: "),
    ],
)
def test_what_cannot_be_simulated_is_refused(arguments, reason):
    with pytest.raises(gdfe_rl.InputError, match=reason):
        gdfe_rl.make_env("PulseX-v0", **arguments)


def test_the_picture_shows_the_nominal_and_the_learnt_samples():
    task = build("PulseCPhase-v0")
    actions = np.linspace(-1, 1, 16)[:, None] * np.ones(22)
    z, g = waveforms_figure(task, actions).axes[:2]
    assert [stairs.get_data().values[0] for stairs in z.patches] == pytest.approx(
        [*121.56 + 35 * actions[:, 0], 121.56]
    )
    assert g.patches[-1].get_data().edges == pytest.approx(4 / 2.4 * np.arange(1, 12))
    assert (g.get_xlabel(), g.get_ylabel()) == ("time (ns)", "g (MHz)")
    assert waveforms_png(build("PulseX-v0"), np.zeros((1, 20))).startswith(b"\x89PNG")
    assert waveforms_png(build("FSim-v0"), np.zeros((1, 5))) is None
