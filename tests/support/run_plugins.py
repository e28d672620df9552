"""A user's gate, laboratory and agents, for the tests of runs. Workers and child processes import this module too."""

import os
import signal

import numpy as np

import gdfe_rl

PARAMETERS = {"tilt": (0, 2), "object": (-1, 1)}  # not in alphabetical order, and with a name that a run uses too
_X, _Y, _Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_STATES = {"0": _Z, "1": -_Z, "+": _X, "-": -_X, "r": _Y, "l": -_Y}


def rotation(values, context=(0,)):
    """By the angle tilt + context, about an axis in the equator."""
    angle, phase = values[0] + context[0], values[1]
    return np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * (np.cos(phase) * _X + np.sin(phase) * _Y)


TARGET = rotation([1.2, 0.3])


def leaky(values):
    """The rotation, after which 1% of level 1 moves to level 2."""
    gate, leak = np.eye(3, dtype=complex), np.eye(3)
    gate[:2, :2], leak[1:, 1:] = rotation(values), [[0.99**0.5, -0.1], [0.1, 0.99**0.5]]
    return leak @ gate


class Lab:
    """Misreads 5%, draws from NumPy's global generator as SB3 does, and returns nonsense in the call `fail_at`."""

    def __init__(self, fail_at=None):
        self.fail_at, self.calls = fail_at, []

    def __call__(self, experiments):
        if len(self.calls) + 1 == self.fail_at:
            return []
        self.calls.append([(each.parameters, each.prepare, each.measure, each.shots) for each in experiments])
        return [self._counts(each) for each in experiments]

    def _counts(self, experiment):
        gate = np.linalg.matrix_power(rotation(list(experiment.parameters.values())), experiment.depth)
        measured = {"X": _X, "Y": _Y, "Z": _Z}[experiment.measure]
        mean = np.trace(measured @ gate @ _STATES[experiment.prepare] @ gate.conj().T).real / 2
        ones = np.random.binomial(experiment.shots, (1 - 0.9 * mean) / 2)  # noqa: NPY002
        return {"0": experiment.shots - ones, "1": ones}


class Walker:
    """Takes two steps for each update, and is led by `info` too.

    The variable KILL_AT names a step after which its process is killed, and HABIT changes how it plays.
    """

    def learn(self, env, updates, seed):
        rng, centre = np.random.default_rng(seed), np.zeros(env.single_action_space.shape)
        for step in range(1, 1 + (2 if os.environ.get("HABIT") == "lazy" else updates)):
            env.reset()
            moves = rng.normal(size=env.action_space.shape) + (step == 3 and os.environ.get("HABIT") == "erratic")
            _, rewards, _, _, info = env.step(centre + 0.3 * moves)
            centre = centre + (rewards - rewards.mean() + info["std_error"]) @ moves / len(moves)
            if os.environ.get("KILL_AT") == str(step):
                os.kill(os.getpid(), signal.SIGKILL)
            if step % 2 == 0:
                yield centre


def pretend(version):
    """Make a Dask worker say that it has this version."""
    gdfe_rl.__version__ = version


def stop_after(update):
    """A progress callback that presses Ctrl-C."""

    def progress(done, planned, row):
        if done == update:
            raise KeyboardInterrupt

    return progress


class Jump:
    """Plays its start once, and then yields that moved by `shift`, with any `findings`."""

    uses_context = False

    def __init__(self, shift=0.0, findings=None):
        self.shift, self.findings, self.earlier = np.asarray(shift), findings, None

    def learn(self, env, updates, seed):
        run = env.unwrapped
        env.step(np.tile(run.start[0], (env.num_envs, 1)))
        self.earlier = run.earlier
        if self.findings:
            run.findings = self.findings
        yield run.start[0] + self.shift


ONE_REWARD = {"agent.updates": 1, "agent.batch": 1}
