"""A laboratory's side of ask and tell."""

import json
import os
import zlib
from contextlib import suppress
from functools import reduce

import numpy as np
from run_plugins import PARAMETERS, TARGET, rotation

import gdfe_rl
from gdfe_rl.readers.experiments import to_json

_H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_STATES = {"0": [1, 0], "1": [0, 1], "+": _H[0], "-": _H[1], "r": _H[0] * [1, 1j], "l": _H[0] * [1, -1j]}
_TO_Z = {"Z": np.eye(2), "X": _H, "Y": _H * [1, -1j]}


def counts_of(experiment):
    """The same rotation on each qubit, with 2% misread. Equal experiments get equal counts, in whichever process."""
    width = len(experiment.measure)
    gate = reduce(np.kron, [rotation([*experiment.parameters.values(), 0.3])] * width)
    turn = reduce(np.kron, [[1, np.exp(1j * angle)] for angle in (experiment.phases or [0] * width)[::-1]])
    gate = np.linalg.matrix_power(np.diag(turn) @ gate, experiment.depth)
    layers = [step for layer in ([] if experiment.between is None else experiment.between) for step in (layer, gate)]
    state = reduce(np.kron, [np.array(_STATES[letter]) for letter in experiment.prepare])
    to_z = reduce(np.kron, [_TO_Z[letter] for letter in experiment.measure])
    for step in (experiment.before, gate, *layers, experiment.after, to_z):
        state = state if step is None else step @ state
    rng = np.random.default_rng(zlib.crc32(json.dumps(to_json(experiment)).encode()))
    counts = rng.multinomial(experiment.shots, 0.96 * np.abs(state) ** 2 / np.vdot(state, state).real + 0.04 / 2**width)
    return {format(outcome, f"0{width}b"): int(count) for outcome, count in enumerate(counts)}


def measure(experiments):
    return [counts_of(experiment) for experiment in experiments]


def measure_chip(circuits):
    return [{name: counts_of(experiment) for name, experiment in circuit.items()} for circuit in circuits]


def short(updates=2, batch=6):
    return {"agent": "cma-es", "set": {"agent.updates": updates, "agent.batch": batch}}


def begin(out="run", **arguments):
    return gdfe_rl.Calibration(TARGET, PARAMETERS, out=out, **short() | arguments)


def finish(calibration):
    while experiments := calibration.ask():
        calibration.tell(measure(experiments))
    return calibration.run


def finish_beside_others(folder):
    while experiments := (calibration := gdfe_rl.Calibration.open(folder)).ask():
        with suppress(gdfe_rl.InputError):  # another was quicker
            calibration.tell(measure(experiments))


class Fragile:
    """Fails in its second update while the variable FRAGILE is set, and plays other actions while FICKLE is."""

    def learn(self, env, updates, seed):
        for update in range(updates):
            if update and os.environ.get("FRAGILE"):
                raise ArithmeticError("it broke")
            env.step(np.full(env.action_space.shape, 0.1 * update + float(os.environ.get("FICKLE", "0"))))
            yield np.full(env.single_action_space.shape, 0.2)
