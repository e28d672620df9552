"""Environments for users' own physics and own laboratories."""

from collections.abc import Callable, Mapping
from typing import Any

from gdfe_rl.envs.single import CalibrationEnv
from gdfe_rl.tasks.user_tasks import FunctionTask, LabTask


class GateEnv(CalibrationEnv):
    """Calibrate a gate that you simulate yourself.

    Args:
        gate: `gate(values)`, or with contexts `gate(values, context)`, where `values` is an array in the order of
            `parameters`. It returns a unitary or a list of Kraus operators: arrays, or Qiskit's or QuTiP's objects.
            Qubit 0 is the rightmost factor.
        target: A unitary on 1 to 4 qubits, in any form that `CircuitEnv` takes; or a function from a context to one.
        parameters: Each parameter's (low, high), which actions of −1 and 1 set.
        contexts: Rows of numbers. Episodes draw from them evenly, and `evaluate` scores all of them.
        levels: Those of each qubit. Above 2, the matrices have `levels**n` rows, and the gate can leak.
        batched: Whether to call `gate` once for a whole batch, with a row of values, and of contexts, for each action.
        **arguments: The estimator and budget arguments of the registered tasks, `depth`, `readout_error`, and
            `noise`, which acts on the fiducials only.
    """

    def __init__(
        self,
        gate: Callable[..., Any] | str,
        target: Any,
        parameters: Mapping[str, Any],
        contexts: Any = None,
        levels: int = 2,
        batched: bool = False,
        **arguments: Any,
    ) -> None:
        own = {"gate": gate, "target": target, "parameters": parameters, "contexts": contexts}
        super().__init__(FunctionTask.from_arguments({**own, "levels": levels, "batched": batched, **arguments}))


class LabEnv(CalibrationEnv):
    """Calibrate a gate on your own control stack. Its true gate is unknown, so `evaluate` spends shots.

    Args:
        run: Takes a list of experiments, and returns a dictionary of counts for each, such as `{"01": 7, "11": 2}`.
            An experiment has `parameters`, `prepare`, `measure`, `shots`, `depth`, `context`, and for some estimators
            `before`, `after`, `between` and `phases`.
        target: As for `GateEnv`.
        parameters: As for `GateEnv`.
        contexts: As for `GateEnv`.
        equal_shots: Whether all experiments of a call must ask for the same number of shots.
        lost_shots: Whether an experiment may come back with fewer shots than it asked for, as after post-selection.
        levels: With 3, an outcome may hold the digit 2, for a qubit that has leaked.
        **arguments: The estimator and budget arguments of the registered tasks, `mitigate`, `depth` and `timing`.
    """

    def __init__(
        self,
        run: Callable[[list[Any]], Any] | str,
        target: Any,
        parameters: Mapping[str, Any],
        contexts: Any = None,
        equal_shots: bool = False,
        lost_shots: bool = False,
        levels: int = 2,
        **arguments: Any,
    ) -> None:
        own = {"lab": run, "target": target, "parameters": parameters, "contexts": contexts}
        stack = {"equal_shots": equal_shots, "lost_shots": lost_shots, "levels": levels}
        super().__init__(LabTask.from_arguments(own | stack | arguments))
