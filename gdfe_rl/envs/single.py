"""The Gymnasium environment: a batch of one."""

from math import pi
from typing import Any

import gymnasium
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, HasBandit
from gdfe_rl.envs.setup_warnings import SetupWarnings
from gdfe_rl.envs.task_sources import describe_task
from gdfe_rl.tasks.circuit_task import CircuitTask
from gdfe_rl.tasks.spec import build_task
from gdfe_rl.tasks.task import Task


class CalibrationEnv(HasBandit, gymnasium.Env[Array, Array]):
    """A contextual bandit: one action ends the episode, and its reward is an estimated average gate fidelity.

    Attributes:
        action_names: What each entry of an action sets.
    """

    def __init__(self, task: Task) -> None:
        self._bandit, self._setup_warnings = Bandit(task, size=1), SetupWarnings(task.drifts)
        self.action_space, self.observation_space = self._bandit.action_space, self._bandit.context_space
        self.action_names = task.action_names

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        self._setup_warnings.check_options(options, self._bandit.task)
        if seed is not None:
            super().reset(seed=seed)
            self._bandit.seed(seed)
            self._setup_warnings.needs_check = True
        return self._bandit.next_contexts()[0], {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._setup_warnings.needs_check:
            self._setup_warnings.check()
        scores = self._bandit.pull(self._bandit.read_actions(action))
        info = {key: array[0] if array.ndim > 1 else array.item() for key, array in scores.as_info().items()}
        return self._bandit.contexts[0].copy(), scores.fidelity.item(), True, False, info


class CircuitEnv(CalibrationEnv):
    """Calibrate your own gate.

    Args:
        circuit: A parameterised `QuantumCircuit` of 1 to 4 qubits, or the path of an OpenQASM 3 or QPY file.
            Actions follow `circuit.parameters`; `action_names` shows that order.
        target: A unitary: an array, a Qiskit `Operator`, gate or circuit, a name such as "cz", or a file.
        bounds: The parameters' (low, high) at actions of −1 and 1: one pair, one for each parameter, or a dictionary
            by name, in which a parameter left out gets ±π.
        **arguments: The estimator, budget and device arguments of the registered tasks.
    """

    def __init__(self, circuit: Any, target: Any, bounds: Any = (-pi, pi), **arguments: Any) -> None:
        super().__init__(
            CircuitTask.from_arguments({"circuit": circuit, "target": target, "bounds": bounds, **arguments})
        )


def make_env(task: Any, **arguments: Any) -> CalibrationEnv:
    """A single environment.

    Args:
        task: A task id, the path of a task file, an environment to copy, such as a `CircuitEnv`, or a `Run` or its
            folder. A run gives its task as it stood at the end, and a seeded reset goes back to that moment. An
            environment in a wrapper that may change observations, actions or rewards is refused.
        **arguments: Changes to the task's arguments. They also give back the Python objects that a run could not store.
    """
    return CalibrationEnv(build_task(describe_task(task), arguments))
