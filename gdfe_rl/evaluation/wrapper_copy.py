"""A copy of an environment's wrappers around a probe, which can be stepped without touching the original."""

from copy import deepcopy
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import REWARD_COSTS, Cost
from gdfe_rl.envs.bandit import Bandit, Step
from gdfe_rl.envs.unwrap import inside, is_base_env, is_passthrough, is_sb3, layers
from gdfe_rl.errors import RunError
from gdfe_rl.estimators.scores import Scores

# What stepping never changes, and may be large or impossible to copy.
_SHARED = ("spec", "_cached_spec", "_saved_kwargs", "env_fns", "class_attributes")
_IDLE_RESETS = 1000


class Probe(Bandit):
    """Serves each evaluation context once, then random ones, and notes the actions that arrive. It runs no gate.

    Attributes:
        arrivals: The contexts and the actions of each step.
    """

    def __init__(self, bandit: Bandit) -> None:
        vars(self).update(vars(bandit))
        self.arrivals: list[tuple[Array, Array]] = []
        self._rng, self._idle_resets = np.random.default_rng(0), 0

    def seed(self, seed: Any) -> None:
        """The scorer is the original's, so it stays as it is."""

    def draw_contexts(self) -> Array:
        self._idle_resets += 1
        if self._idle_resets > _IDLE_RESETS:
            raise RunError("it keeps resetting, and never plays one of the evaluation contexts")
        choices = self.task.contexts
        turns = len(self.arrivals) * self.size + np.arange(self.size)
        return choices[np.where(turns < len(choices), turns, self._rng.integers(len(choices), size=self.size))]

    def play(self, step: Step) -> Scores:
        contexts, actions, _ = step
        self.arrivals.append((contexts.copy(), actions))
        self._idle_resets = 0
        # Made-up results vary, so that a wrapper that feeds them back shows itself.
        fidelity, std_error = self._rng.random((2, len(actions)))
        cost: dict[str, Any] = {key: self._rng.integers(1, 1000, len(actions)) for key in REWARD_COSTS}
        return Scores(fidelity, std_error, Cost(**cost), {})


def understudy(env: Any) -> tuple[Any, list[Probe]]:
    """The copy, with its running statistics frozen and its monitors left out, and the probes at its core."""
    originals = list(layers(env))
    copies: dict[int, Any] = {}  # by the id of each original, as `deepcopy` keeps them
    for layer in reversed(originals):
        # A monitor holds an open file and every episode so far.
        is_monitor = is_passthrough(layer) and "results_writer" in vars(layer)
        copies[id(layer)] = copies[id(inside(layer)[0])] if is_monitor else object.__new__(type(layer))
        if is_base_env(layer):
            copies[id(layer._bandit)] = Probe(layer._bandit)
            copies[id(layer._setup_warnings)] = layer._setup_warnings.silenced()
    for layer in originals:
        if type(copy := copies[id(layer)]) is type(layer) and not vars(copy):
            # Not `deepcopy(layer)`: some wrappers leave attributes out of their copies, as VecNormalize does.
            vars(copy).update(
                {key: _copy(value, copies) if key not in _SHARED else value for key, value in vars(layer).items()}
            )
            _freeze(copy)
    return copies[id(env)], [copies[id(layer._bandit)] for layer in originals if is_base_env(layer)]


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


def _freeze(layer: Any) -> None:
    if is_sb3(layer, "VecNormalize"):
        layer.training = False
    elif "update_running_mean" in dir(layer):  # Gymnasium's switch
        layer.update_running_mean = False
