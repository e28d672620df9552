"""Estimators, agents and samplers as users might write them, well and badly. Workers import this module too."""

import os
import signal
import time
from pathlib import Path

import numpy as np

import gdfe_rl


class Altered:
    """Grouped DFE with something done to its result."""

    def __init__(self, how):
        self.how = how

    def compile(self, target, budget, mitigation):
        mitigation = {"unmitigated": np.eye(len(target)), "transposed": mitigation.T}.get(self.how, mitigation)
        inner = gdfe_rl.GroupedDFE().compile(target, budget, mitigation)

        def estimate(device, rng):
            fidelity, error = inner(device, rng)
            return {
                "clip": lambda: (fidelity.clip(0, 1), error),
                "twice": lambda: inner(device, rng),
                "nan": lambda: (fidelity * np.nan, error),
                "shape": lambda: (fidelity[:, None], error),
                "alone": lambda: fidelity,
                "raise": lambda: 1 / 0,
                "unseeded": lambda: (fidelity + np.random.default_rng().normal(0, 1e-6), error),
                "reversed": lambda: (fidelity[::-1], error[::-1]),
                "pooled": lambda: (np.full_like(fidelity, fidelity.mean()), error / np.sqrt(len(error))),
                "overconfident": lambda: (fidelity, error / 2),
            }.get(self.how, lambda: (fidelity, error))()

        return estimate


class Remembering:
    """Grouped DFE less a tenth of the last batch's mean. It stops a run at the estimate that STOP_AT numbers."""

    def compile(self, target, budget, mitigation):
        inner, means = gdfe_rl.GroupedDFE().compile(target, budget, mitigation), [0.0]

        def estimate(device, rng):
            if len(means) == int(os.environ.get("STOP_AT", 0)):
                raise KeyboardInterrupt
            fidelity, error = inner(device, rng)
            means.append(fidelity.mean() - means[-1] / 10)
            return fidelity - means[-2] / 10, error

        return estimate


def clipping():
    return Altered("clip")


def overspending():
    return Altered("twice")


class Constant:
    """Plays one action, and misbehaves on request at the third update of the seed `on_seed`."""

    def __init__(self, then=None, on_seed=None, pause=0.0):
        self.then, self.on_seed, self.pause = then, on_seed, pause

    def learn(self, env, updates, seed):
        actions = np.full(env.action_space.shape, 0.01 * seed)
        for update in range(updates):
            time.sleep(self.pause)
            if self.pause:
                Path(f"pid-{os.getpid()}").touch()
            if update == 2 and self.on_seed in (None, seed):
                self.misbehave(env, actions)
            env.step(actions)
            yield lambda context: actions[0]

    def misbehave(self, env, actions):
        if self.then == "raise":
            raise KeyError("lost my notes")
        if self.then == "nan":
            actions[:] = np.nan
        if self.then == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        while self.then == "overspend":
            env.step(actions)


def line_backend():
    from qiskit.providers.fake_provider import GenericBackendV2

    return GenericBackendV2(4, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1], [2, 3], [3, 2]], seed=1)


class Recorder:
    """Aer's sampler behind a notebook of jobs. From job `fail_at` on, it fails, or runs a shot too few."""

    def __init__(self, fail_at=None, short=False):
        from qiskit_aer.primitives import SamplerV2

        self.inner, self.jobs, self.fail_at, self.short = SamplerV2(), [], fail_at, short

    def run(self, pubs):
        self.jobs.append(pubs)
        if self.fail_at is not None and len(self.jobs) >= self.fail_at:
            if not self.short:
                raise ConnectionError("the fridge warmed up")
            pubs = [(circuit, values, max(1, shots - 1)) for circuit, values, shots in pubs]
        return self.inner.run(pubs)
