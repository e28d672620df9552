"""The speed benchmark: one process, one thread, and every figure as a ratio to a baseline of the same run."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from math import pi
from typing import Any

import gymnasium as gym
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_unitary
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper

import gdfe_rl
from scripts.common import Array, markdown, parser, seconds
from scripts.speed import references as baselines

Work = Callable[[], object]
Line = tuple[str, str]
TARGET = gdfe_rl.fsim(pi / 8, pi / 8)
ANGLES = dict.fromkeys(["rxx", "ryy", "cp", "rz0", "rz1"], (-pi, pi))


def race(works: dict[str, Work], rounds: int) -> dict[str, float]:
    """Median seconds. The contestants take turns, so that a busy moment slows them all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            work()  # the one before has pushed this one's arrays out of the cache
            times[name].append(seconds(work))
    return {name: float(np.median(each)) for name, each in times.items()}


def peak_mebibytes(work: Work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def actions_near_target(count: int) -> Array:
    """As in the middle of training: 0.3 rad around the best angles."""
    return np.array([1, 1, -1, 0, 0]) / 8 + np.random.default_rng(0).normal(0, 0.1, (count, 5))


def batch(size: int, task: Any = "FSim-v0", **arguments: Any) -> Work:
    env, actions = gdfe_rl.make_vector_env(task, size, **arguments), actions_near_target(size)
    env.reset(seed=0)
    return lambda: env.step(actions)


def repeated(work: Work, times: int) -> Work:
    return lambda: [work() for _ in range(times)]


def one_by_one(count: int) -> Work:
    env, actions = gym.make("gdfe_rl/FSim-v0"), actions_near_target(count).astype(np.float32)
    return lambda: [(env.reset(), env.step(action)) for action in actions]


def rewards(small: bool) -> Iterator[Line]:
    size, large = (4, 80) if small else (50, 5000)
    actions = actions_near_target(size)
    works = {
        "floor": baselines.floor(actions),
        "batch": batch(size),
        "single": one_by_one(size),
        "noisy": batch(size, noise="paper", mitigate=True),
        "family": batch(size, "FSimFamily-v0"),
        "circuit": batch(size, gdfe_rl.CircuitEnv(baselines.ansatz(), TARGET)),
        "function": batch(size, gdfe_rl.GateEnv(baselines.ansatz_matrices, TARGET, ANGLES, batched=True)),
        "shots 10": batch(size, shots=10_000),
        "shots 100": batch(size, shots=100_000),
    }
    t = race(works, 3 if small else 150)
    # Equal numbers of rewards: a median of short calls would miss the interruptions that every long call suffers.
    splits = {str(count): repeated(batch(count), large // count) for count in (size, large // 10, large)}
    scale = race(splits, 1 if small else 25)
    aer = race({"plain": baselines.plain_aer(actions), "ours": batch(size, backend="aer")}, 1 if small else 2)

    yield "The floor", f"{size / t['floor']:,.0f} rewards/s"
    yield "Plain Aer", f"{size / aer['plain']:,.1f} rewards/s"
    yield f"`FSim-v0`, grouped, batches of {size}", f"{size / t['batch']:,.0f} rewards/s"
    yield "… against plain Aer", f"{aer['plain'] / t['batch']:,.0f}× as fast"
    yield "… against the floor", f"{t['floor'] / t['batch']:.2f} of its speed"
    yield (
        "One action at a time, with `reset`, through `gym.make`",
        f"{t['floor'] / t['single']:.2f} of the floor",
    )
    for name, label in (
        ("noisy", "The paper's noise, with mitigation"),
        ("family", "`FSimFamily-v0`"),
        ("circuit", "The ansatz as a `CircuitEnv`"),
        ("function", "The ansatz as a batched `GateEnv`"),
        ("shots 10", "10 times the shots"),
        ("shots 100", "100 times the shots"),
    ):
        yield label, f"{t[name] / t['batch']:.2f}× the time"
    for count in (large // 10, large):
        ratio = scale[str(count)] / scale[str(size)]
        yield (
            f"Batches of {count:,}",
            f"{ratio:.2f}× the time per reward, {peak_mebibytes(batch(count)):.1f} MiB",
        )
    yield '`backend="aer"`', f"{aer['plain'] / aer['ours']:.2f}× as fast as plain Aer"


class Stopwatch(VecEnvWrapper):
    seconds = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        start = time.perf_counter()
        result = self.venv.step_wait()
        self.seconds += time.perf_counter() - start
        return result


def training(small: bool) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        model = gdfe_rl.load_policy(gdfe_rl.train(set={"agent.updates": 1}, out=folder).folder)
    env = Stopwatch(gdfe_rl.make_sb3_env("FSim-v0", seed=0))
    model.set_env(env)
    model.set_logger(Logger(None, []))
    loop = seconds(model.learn, 100 if small else 1500)
    yield "The environment's share of a `ppo-paper` loop", f"{env.seconds / loop:.1%}"
    for label, limit in (("", None), (" with `max_circuits=90`", 90)):
        compiling = seconds(gdfe_rl.make_env, "FSimGeneric-v0", estimator=gdfe_rl.MinVarianceDFE(max_circuits=limit))
        yield f"Compiling `min-variance`{label}", f"{compiling / loop:.2f} of that loop"


def planning(small: bool) -> Iterator[Line]:
    target = random_unitary(4 if small else 8, seed=0)
    theirs = baselines.qiskit_grouping(target)
    t = race({"ours": lambda: gdfe_rl.make_plan(target), "theirs": theirs}, 1)
    groups = f"{gdfe_rl.make_plan(target).num_settings} groups against {theirs()}"
    label = f"`make_plan`, a random {target.num_qubits}-qubit unitary"
    yield label, f"{t['theirs'] / t['ours']:.0f}× as fast as `group_commuting`; {groups}"


def imports() -> Iterator[Line]:
    for label, arguments in (
        ("import gdfe_rl", ["-c", "import gdfe_rl"]),
        ("gdfe-rl --help", ["-m", "gdfe_rl", "--help"]),
        ("gdfe-rl list", ["-m", "gdfe_rl", "list"]),
    ):
        log = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, check=True).stderr
        heavy = {"torch", "qiskit", "matplotlib"} & {line.split()[-1] for line in log.decode().splitlines()}
        yield f"`{label}` loads, of torch, Qiskit and Matplotlib", ", ".join(sorted(heavy)) or "none"


def sizes(small: bool) -> Iterator[list[str]]:
    for qubits in range(1, 3 if small else 6):
        chain = QuantumCircuit(qubits)
        chain.t(0)
        for qubit in range(1, qubits):
            chain.cx(qubit - 1, qubit)
        for kind, target in (("T, then a CNOT chain", Operator(chain)), ("random", random_unitary(2**qubits, seed=0))):
            yield [str(qubits), kind, *_plan_and_estimate(target.data)]


def _plan_and_estimate(target: Array) -> list[str]:
    plan = gdfe_rl.make_plan(target)
    works: list[Work] = [lambda: gdfe_rl.make_plan(target), lambda: gdfe_rl.estimate_fidelity(target, target, 0)]
    times = [f"{1000 * seconds(work):,.1f}" for work in works]
    return [f"{plan.num_pairs:,}", f"{plan.num_settings:,}", *times, f"{peak_mebibytes(works[1]):,.1f}"]


if __name__ == "__main__":
    small = parser(__doc__).parse_args().small
    lines = [*rewards(small), *training(small), *planning(small), *imports()]
    print(markdown(["Work", "Measured"], lines), end="\n\n", flush=True)
    print(markdown(["Qubits", "Target", "Pairs", "Settings", "Plan, ms", "Estimate, ms", "Peak, MiB"], sizes(small)))
