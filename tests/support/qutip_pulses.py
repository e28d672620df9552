"""The pulses and their measurement in QuTiP, written from the formulas of docs/pulses.md."""

from functools import reduce

import numpy as np
import qutip
from scipy.stats import norm

MHZ = 2e-3 * np.pi
TIGHT = {"atol": 1e-10, "rtol": 1e-9, "max_step": 0.1, "nsteps": 10**5}
EIGENSTATES = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "Y": np.array([[1, 1], [1j, -1j]]) / np.sqrt(2),
}


def seen(line, samples, times):
    def step(t):
        sigma, tau = line.rise, line.decay
        overshoot = np.exp(sigma**2 / (2 * tau**2) - t / tau) * norm.cdf(t / sigma - sigma / tau)
        return (1 + line.gain) * (norm.cdf(t / sigma) + line.tail * overshoot)

    starts = line.dt * (1 + np.arange(10))
    return MHZ * sum(u * (step(times - t) - step(times - t - line.dt)) for u, t in zip(samples, starts, strict=True))


def model(gate, values):
    """The Hamiltonian, the window, the ladder operators, and the changes of frame before and after."""
    if gate.num_qubits == 1:
        a, n, times = qutip.destroy(4), qutip.num(4), np.linspace(0, 5, 1001)
        drive = np.exp(1j * gate.phase) * seen(gate.line, values[:10] + 1j * values[10:], times)
        fixed = MHZ * (gate.detuning * n + gate.anharmonicity * n * (n - 1) / 2)
        terms = [fixed, [a.dag() / 2, drive], [a / 2, drive.conj()]]
        return qutip.QobjEvo(terms, tlist=times), 5, [a], qutip.qeye(4), qutip.qeye(4)
    a = [qutip.qeye(3) & qutip.destroy(3), qutip.destroy(3) & qutip.qeye(3)]
    n, times = [each.dag() * each for each in a], np.linspace(0, 20, 1001)
    z, g, (p0, p1) = values[:10], values[10:20], values[20:]
    fixed = sum(gate.detunings[q] * n[q] + gate.anharmonicities[q] * n[q] * (n[q] - 1) / 2 for q in (0, 1))
    terms = [
        MHZ * (fixed + 100 * n[1]),
        [n[1], seen(gate.z, z, times)],
        [a[0].dag() * a[1] + a[1].dag() * a[0], seen(gate.g, g, times)],
    ]
    after = p0 * n[0] + (p1 - gate.pre + MHZ * (100 * 20 + 4 / 2.4 * z.sum())) * n[1]
    return qutip.QobjEvo(terms, tlist=times), 20, a, (1j * gate.pre * n[1]).expm(), (1j * after).expm()


def unitary(gate, values):
    hamiltonian, window, _, before, after = model(gate, values)
    return (after * qutip.propagator(hamiltonian, window, options=TIGHT) * before).full()


def kraus(gate, values, t1, t2):
    """From the master equation, with times in ns."""
    hamiltonian, window, ladders, before, after = model(gate, values)
    jumps = [a / np.sqrt(t1) for a in ladders] + [np.sqrt(2 * (1 / t2 - 0.5 / t1)) * a.dag() * a for a in ladders]
    channel = (
        qutip.to_super(after) * qutip.propagator(hamiltonian, window, jumps, options=TIGHT) * qutip.to_super(before)
    )
    weights, vectors = np.linalg.eigh(qutip.to_choi(channel).full())  # to_kraus fails on a weight just below zero
    return (vectors * np.sqrt(weights.clip(0))).T.reshape(-1, *before.shape).mT


def qubit_levels(size):
    return [0, 1] if size == 4 else [0, 1, 3, 4]


def infidelity_and_leakage(operators, target):
    """Wood and Gambetta's, from Kraus operators on all levels."""
    levels, d = qubit_levels(operators.shape[-1]), len(target)
    blocks = operators[:, levels][:, :, levels]
    kept = np.sum(abs(blocks) ** 2) / d
    return 1 - (sum(abs(np.vdot(target, block)) ** 2 for block in blocks) + d * kept) / (d * (d + 1)), 1 - kept


def on_levels(gates):
    """One gate for each qubit, the last for qubit 0, as an operator that leaves leaked transmons alone."""
    padded = [np.eye(4 if len(gates) == 1 else 3, dtype=complex) for _ in gates]
    for matrix, gate in zip(padded, gates, strict=True):
        matrix[:2, :2] = gate
    return reduce(np.kron, padded)


def probabilities(channels, prepare, measure):
    """[eigenstate, outcome] after lists of Kraus operators in turn. A leaked transmon reads as 1."""
    start, end = (
        on_levels([EIGENSTATES[letter] for letter in label.replace("I", "Z")]) for label in (prepare, measure)
    )
    bits = reduce(np.kron, [np.eye(2)[[0, 1, 1, 1] if len(prepare) == 1 else [0, 1, 1]]] * len(prepare))
    rows = []
    for level in qubit_levels(len(start)):
        state = np.outer(start[:, level], start[:, level].conj())
        for operators in [*channels, [end.conj().T]]:
            state = sum(each @ state @ each.conj().T for each in operators)
        rows.append(state.diagonal().real @ bits)
    return np.array(rows)
