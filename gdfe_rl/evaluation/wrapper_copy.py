"""A copy of an environment's wrappers around a bandit that only records. Stepping it leaves the original alone."""

from copy import deepcopy
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import REWARD_COSTS, Cost
from gdfe_rl.envs.bandit import Bandit, Step
from gdfe_rl.envs.unwrap import is_base_env, is_passthrough, is_sb3, wrapped_envs, wrapper_chain
from gdfe_rl.errors import RunError
from gdfe_rl.estimators.scores import Scores

# What stepping never changes, and may be large or impossible to copy.
_SHARED = ("spec", "_cached_spec", "_saved_kwargs", "env_fns", "class_attributes")
_IDLE_RESETS = 1000


class RecordingBandit(Bandit):
    """Serves each evaluation context once, then random ones, and notes the actions that arrive. It runs no gate.

    Attributes:
        recorded: The contexts and the unclipped actions of each step.
    """

    def __init__(self, bandit: Bandit) -> None:
        vars(self).update(vars(bandit))
        self.recorded: list[tuple[Array, Array]] = []
        self._rng, self._idle_resets = np.random.default_rng(0), 0

    def seed(self, seed: Any) -> None:
        """The scorer is the original's, so it stays as it is."""

    def read_actions(self, actions: Any, *batch: int) -> Array:
        return self.check_actions(actions, *batch).copy()

    def draw_contexts(self) -> Array:
        self._idle_resets += 1
        if self._idle_resets > _IDLE_RESETS:
            raise RunError("it keeps resetting, and never plays one of the evaluation contexts")
        choices = self.task.contexts
        episodes = len(self.recorded) * self.size + np.arange(self.size)
        return choices[np.where(episodes < len(choices), episodes, self._rng.integers(len(choices), size=self.size))]

    def play(self, step: Step) -> Scores:
        contexts, actions, _ = step
        self.recorded.append((contexts.copy(), actions))
        self._idle_resets = 0
        # The results are random, so that a wrapper which feeds them into later actions is noticed.
        fidelity, std_error = self._rng.random((2, len(actions)))
        cost: dict[str, Any] = {key: self._rng.integers(1, 1000, len(actions)) for key in REWARD_COSTS}
        return Scores(fidelity, std_error, Cost(**cost), {})


def copy_wrappers(env: Any) -> tuple[Any, list[RecordingBandit]]:
    """The copy, with its running statistics frozen and its monitors left out, and the bandits inside it."""
    originals = list(wrapper_chain(env))
    copies: dict[int, Any] = {}  # by the id of each original, as `deepcopy` keeps them
    for wrapper in reversed(originals):
        # A monitor holds an open file and every episode so far.
        is_monitor = is_passthrough(wrapper) and "results_writer" in vars(wrapper)
        copies[id(wrapper)] = copies[id(wrapped_envs(wrapper)[0])] if is_monitor else object.__new__(type(wrapper))
        if is_base_env(wrapper):
            copies[id(wrapper._bandit)] = RecordingBandit(wrapper._bandit)
            copies[id(wrapper._setup_warnings)] = wrapper._setup_warnings.silenced()
    for wrapper in originals:
        if type(copy := copies[id(wrapper)]) is type(wrapper) and not vars(copy):
            # Not `deepcopy(wrapper)`: some wrappers leave attributes out of their copies, as VecNormalize does.
            vars(copy).update(
                {key: _copy(value, copies) if key not in _SHARED else value for key, value in vars(wrapper).items()}
            )
            _freeze(copy)
    return copies[id(env)], [copies[id(wrapper._bandit)] for wrapper in originals if is_base_env(wrapper)]


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    """Like `deepcopy`, but a function gets its own copy of the variables that it closes over."""
    if isinstance(value, ModuleType):
        return value
    if not isinstance(value, FunctionType) or not value.__closure__ or id(value) in copies:
        return deepcopy(value, copies)
    cells = tuple(CellType() for _ in value.__closure__)
    copies[id(value)] = copy = FunctionType(value.__code__, value.__globals__, None, value.__defaults__, cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    for cell, original in zip(cells, value.__closure__, strict=True):
        cell.cell_contents = _copy(original.cell_contents, copies)
    return copy


def _freeze(wrapper: Any) -> None:
    if is_sb3(wrapper, "VecNormalize"):
        wrapper.training = False
    elif "update_running_mean" in dir(wrapper):  # Gymnasium's switch
        wrapper.update_running_mean = False
