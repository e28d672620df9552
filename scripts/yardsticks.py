"""What doing nothing, doing the same everywhere, and ceasing to learn achieve on the tasks with hidden errors."""

import tempfile
from typing import Any

import numpy as np
from common import Row, in_parallel, markdown, parser, short
from scipy.optimize import minimize

import gdfe_rl

WITH_CONTEXT = ("FSimFamily-v0", "FSimCrosstalk-v0")
TASKS = ("FSimMiscalibrated-v0", *WITH_CONTEXT, "FSimDrift-v0")
DRIFT_AGENT, DRIFT_BATCH, DRIFT_UPDATES = "response-surface", 200, 150


def zero_action(task: str, instances: int) -> float:
    envs = (gdfe_rl.make_env(task, instance=instance) for instance in range(instances))
    return float(np.median([gdfe_rl.evaluate(np.zeros(5), env).infidelity for env in envs]))


def best_constant(task: str) -> float:
    """Found with the exact fidelity, on instance 0."""
    env = gdfe_rl.make_env(task)
    return float(minimize(lambda action: gdfe_rl.evaluate(action, env).infidelity, np.zeros(5), tol=1e-12).fun)


def drift(seed: int, updates: int) -> list[Row]:
    """The mean infidelity over a run's second half, if learning goes on, and if it ends after the first fifth."""
    learning, _ = _train(seed, updates)
    _, policy = _train(seed, updates // 5)
    env, frozen = gdfe_rl.make_vector_env("FSimDrift-v0", DRIFT_BATCH, estimator="exact"), []
    env.reset(seed=seed)
    for _ in range(updates):
        env.step(np.zeros((DRIFT_BATCH, 5)))  # time passes as rewards are spent
        frozen.append(gdfe_rl.evaluate(policy, env).infidelity)
    return [{"learning": learning, "frozen": np.mean(frozen[updates // 2 :])}]


def _train(seed: int, updates: int) -> tuple[Any, Any]:
    with tempfile.TemporaryDirectory() as folder:
        changes = {"agent.updates": updates, "agent.batch": DRIFT_BATCH}
        run = gdfe_rl.train("FSimDrift-v0", DRIFT_AGENT, set=changes, seed=seed, out=folder)
        return run.summary.infidelity, gdfe_rl.load_policy(folder)


if __name__ == "__main__":
    instances, seeds, updates = (2, 1, 5) if parser(__doc__).parse_args().small else (100, 10, DRIFT_UPDATES)
    constants = {task: short(best_constant(task)) for task in WITH_CONTEXT}
    rows = [[f"`{task}`", short(zero_action(task, instances)), constants.get(task, "")] for task in TASKS]
    print(markdown(["Task", "Zero action", "Best constant action"], rows))
    runs = in_parallel(drift, [(seed, updates) for seed in range(seeds)], "drift")
    learning, frozen = (short(np.median([run[key] for run in runs])) for key in ("learning", "frozen"))
    print(f"\n{DRIFT_AGENT} on FSimDrift-v0: {learning} learning throughout, {frozen} frozen after the first fifth.")
