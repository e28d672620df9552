"""Scores to compare agents with: the zero action, the best constant action, the best policy, and a frozen one.

Every figure is a median over the instances 0 to 9, on which the leaderboard ranks agents.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

import gdfe_rl
from scripts.benchmark.page import replace_section
from scripts.common import Array, Row, in_parallel, markdown, parser, short

ANGLES = ("FSimMiscalibrated-v0", "FSimFamily-v0", "FSimCrosstalk-v0", "FSimDrift-v0")
PULSES = ("PulseX-v0", "PulseCZ-v0", "PulseFSim-v0", "PulseCPhase-v0")
WITH_CONTEXT = ("FSimFamily-v0", "FSimCrosstalk-v0", "PulseCPhase-v0")
PHASES = 0.5 + (np.arange(16) + 0.5) / 32  # the contexts on which PulseCPhase-v0 is evaluated
DRIFT_AGENT, DRIFT_BATCH, DRIFT_UPDATES = "response-surface", 200, 150
DIFFERENCE = 1e-4
RESOLUTION = 1e-9  # the integrator's own error is about this infidelity

Infidelities = Callable[[Array], Array]


def reference_scores(task: str, instance: int, iterations: int) -> list[Row]:
    env = gdfe_rl.make_env(task, instance=instance)
    zero = np.zeros(env.action_space.shape or ())
    best: Any
    if task in ANGLES:
        constant = minimize(lambda action: gdfe_rl.evaluate(action, env).infidelity, zero, tol=1e-12).x
        best = None  # an action in the box cancels any error
    elif task in WITH_CONTEXT:
        constant, best = _best_family(task, instance, zero, iterations)
    else:
        exact = _exact(task, instance, 2 * len(zero) + 1)
        constant = best = _descend(lambda actions: 1 - exact.step(actions)[1], zero, iterations)
    policies = {"zero": zero, "constant": constant, "best": best}
    scores = {key: 0 if each is None else gdfe_rl.evaluate(each, env).infidelity for key, each in policies.items()}
    return [{"task": task, **scores}]


def _exact(task: str, instance: int, batch: int) -> Any:
    env = gdfe_rl.make_vector_env(task, batch, instance=instance, estimator="exact")
    env.reset(seed=0)
    return env


def _descend(infidelities: Infidelities, start: Array, iterations: int) -> Array:
    """A local minimum in the box. One batch gives the value, and the gradient by central differences."""
    steps = DIFFERENCE * np.eye(len(start))

    def objective(action: Array) -> tuple[float, Array]:
        values = 1e3 * infidelities(action + np.vstack([steps, -steps, 0 * start]))  # SLSQP expects curvatures near 1
        return values[-1], np.subtract(*values[:-1].reshape(2, -1)) / (2 * DIFFERENCE)

    bounds = [(DIFFERENCE - 1, 1 - DIFFERENCE)] * len(start)
    return minimize(
        objective, start, jac=True, method="SLSQP", bounds=bounds, options={"maxiter": iterations, "ftol": 1e-9}
    ).x


def _best_family(task: str, instance: int, zero: Array, iterations: int) -> tuple[Array, Callable[[Array], Array]]:
    """The best constant pulse, and the best policy, for a target whose phase φ is the context.

    The task draws φ at random, so it cannot be chosen. But a pulse's fidelity is A + B cos φ + C sin φ, so playing
    the pulse in three contexts gives its fidelity for every φ.
    """
    env = _exact(task, instance, 3 * (2 * len(zero) + 1))

    def harmonics(contexts: Array) -> Array:
        phases = np.pi * contexts.astype(float)
        return np.stack([np.ones_like(phases), np.cos(phases), np.sin(phases)], axis=-1)

    contexts = env.reset(seed=0)[0][:, 0]
    triples = contexts.argsort().reshape(3, -1).T  # each action gets a low, a middle and a high φ

    def mean_over(wanted: Array) -> Infidelities:
        weights = harmonics(wanted).mean(axis=0) @ np.linalg.inv(harmonics(contexts[triples]))

        def infidelities(actions: Array) -> Array:
            env.reset(seed=0)
            return 1 - (weights * env.step(actions[triples.ravel().argsort() // 3])[1][triples]).sum(axis=1)

        return infidelities

    constant = action = _descend(mean_over(PHASES), zero, iterations // 10)
    policy = {}
    for phase in PHASES:
        policy[phase] = action = _descend(mean_over(np.array([phase])), action, iterations // 10)
    return constant, lambda context: policy[float(context[0])]


def drift(seed: int, updates: int) -> list[Row]:
    """The mean infidelity over a run's second half, if learning goes on, and if it ends after the first fifth."""
    learning, _ = _train(seed, updates)
    _, policy = _train(seed, updates // 5)
    env, frozen = _exact("FSimDrift-v0", seed, DRIFT_BATCH), []
    for _ in range(updates):
        env.step(np.zeros((DRIFT_BATCH, 5)))  # time passes as rewards are spent
        frozen.append(gdfe_rl.evaluate(policy, env).infidelity)
    return [{"learning": learning, "frozen": np.mean(frozen[updates // 2 :])}]


def _train(seed: int, updates: int) -> tuple[Any, Any]:
    with tempfile.TemporaryDirectory() as folder:
        changes = {"instance": seed, "agent.updates": updates, "agent.batch": DRIFT_BATCH}
        run = gdfe_rl.train("FSimDrift-v0", DRIFT_AGENT, set=changes, seed=seed, out=folder)
        return run.summary.infidelity, gdfe_rl.load_policy(folder)


def _median(rows: list[Row], key: str) -> str:
    median = float(np.median([row[key] for row in rows]))
    return short(median) if median > RESOLUTION else f"below {short(RESOLUTION, 0)}" if median else "0"


def _cells(task: str, rows: list[Row]) -> list[str]:
    zero, constant, best = (
        _median([row for row in rows if row["task"] == task], key) for key in ("zero", "constant", "best")
    )
    return [f"`{task}`" + ", at its start" * (task == "FSimDrift-v0"), zero, constant * (task in WITH_CONTEXT), best]


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--into", type=Path, help="a page whose text between two references comments is replaced")
    options = arguments.parse_args()
    count, updates, iterations = (1, 5, 10) if options.small else (10, DRIFT_UPDATES, 600)
    tasks = ANGLES + PULSES
    cases = [(task, instance, iterations) for task in tasks for instance in range(count)]
    rows = in_parallel(reference_scores, cases, "reference scores")
    runs = in_parallel(drift, [(seed, updates) for seed in range(count)], "drift")
    table = markdown(
        ["Task", "Zero action", "Best constant action", "Best policy found"], [_cells(task, rows) for task in tasks]
    )
    text = (
        f"{table}\n\nUnder drift, `{DRIFT_AGENT}` scores {_median(runs, 'learning')} if it goes on learning, and "
        f"{_median(runs, 'frozen')} if it is frozen after the first fifth of its run."
    )
    print(text)
    if options.into:
        replace_section(options.into, "references", text)
