"""The pulse tasks' speed, against QuTiP at like accuracy and against `FSim-v0`, in one process with one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
from scipy.special import ndtr

import gdfe_rl
from scripts.common import Array, markdown, parser, short
from scripts.speed.core import Line, Work, batch, race

MHZ = 2e-3 * np.pi
# The loosest tolerance at which QuTiP's unitary is within 1e-4, as ours is, with the fastest of its solvers.
LIKE, TIGHT = {"method": "vern7", "atol": 1e-5, "rtol": 1e-5}, {"method": "vern7", "atol": 1e-11, "rtol": 1e-11}


class QutipCZ:
    """`PulseCZ-v0` without hidden errors. All that the pulses share is worked out beforehand."""

    def __init__(self) -> None:
        a0, a1 = qutip.qeye(3) & qutip.destroy(3), qutip.destroy(3) & qutip.qeye(3)
        n0, self.n1, self.exchange = a0.dag() * a0, a1.dag() * a1, a0.dag() * a1 + a1.dag() * a0
        self.fixed = MHZ * (100 * self.n1 - 120 * (n0 * (n0 - 1) + self.n1 * (self.n1 - 1)))
        self.numbers, self.times = np.array([n0.diag(), self.n1.diag()]), np.linspace(0, 20, 121)
        self.line = -MHZ * np.diff(ndtr((self.times[:, None] - np.arange(1, 12) * 4 / 2.4) / 0.6))

    def unitary(self, parameters: dict[str, float], options: dict[str, Any]) -> Array:
        z, g, phases = np.split(np.array(list(parameters.values())), [10, 20])
        terms = [self.fixed, [self.n1, self.line @ z], [self.exchange, self.line @ g]]
        pulse = qutip.propagator(qutip.QobjEvo(terms, tlist=self.times), 20, options=options).full()
        phases[1] += MHZ * (100 * 20 + 4 / 2.4 * z.sum())
        return np.exp(1j * phases @ self.numbers)[:, None] * pulse


def infidelity(unitary: Array) -> float:
    block = unitary[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])]
    return float(1 - (abs(block.diagonal() @ [1, 1, 1, -1]) ** 2 + np.linalg.norm(block) ** 2) / 20)


def actions(count: int, entries: int) -> Array:
    return np.random.default_rng(0).normal(0, 0.3, (count, entries)).clip(-1, 1)


def pulses(size: int, task: str, **arguments: Any) -> Work:
    env = gdfe_rl.make_vector_env(task, size, **arguments)
    played = actions(*env.action_space.shape or ())
    env.reset(seed=0)
    return lambda: env.step(played)


def against_qutip(size: int, rounds: int) -> Iterator[Line]:
    theirs, env = QutipCZ(), gdfe_rl.make_env("PulseCZ-v0", error_scale=0)
    ours = [gdfe_rl.evaluate(action, env) for action in actions(5, 22)]
    like, tight = ([theirs.unitary(each.parameters[0], options) for each in ours] for options in (LIKE, TIGHT))
    gap = max(abs(each.infidelity - infidelity(unitary)) for each, unitary in zip(ours, tight, strict=True))
    works = {
        "qutip": lambda: [theirs.unitary(each.parameters[0], LIKE) for each in ours],
        "ours": pulses(size, "PulseCZ-v0", error_scale=0, estimator="exact"),
    }
    t = race(works, rounds)
    speed, baseline = size / t["ours"], len(ours) / t["qutip"]
    yield (
        f"QuTiP, with its unitary within {short(np.abs(np.subtract(like, tight)).max())}",
        f"{baseline:,.0f} gates/s",
    )
    yield f"`PulseCZ-v0`, exact, batches of {size}", f"{speed:,.0f} gates/s; infidelities within {short(gap)}"
    yield "… against QuTiP", f"{speed / baseline:.0f}× as fast"


def against_angles(size: int, rounds: int) -> Iterator[Line]:
    works = {f"`Pulse{name}-v0`": pulses(size, f"Pulse{name}-v0") for name in ("CZ", "X", "FSim", "CPhase")}
    works["`PulseCZ-v0` with the paper's noise"] = pulses(size, "PulseCZ-v0", noise="paper")
    t = race({"angles": batch(size), **works}, rounds)
    for name in works:
        yield f"{name}, grouped, against `FSim-v0`", f"{t[name] / t['angles']:.2f}× the time"


if __name__ == "__main__":
    size, rounds = (4, 1) if parser(__doc__).parse_args().small else (50, 60)
    print(markdown(["Work", "Measured"], [*against_qutip(size, rounds), *against_angles(size, rounds)]))
