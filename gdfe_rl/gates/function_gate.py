"""A user's function as a gate."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, error_line, quote, warn_once
from gdfe_rl.gates.gate import Gate, Simulate
from gdfe_rl.gates.qubit_order import QubitOrderCheck
from gdfe_rl.inputs.user_functions import UserFunction
from gdfe_rl.quantum.channels import KrausOperators
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.readers.matrices import check_not_propagators, restore_trace, trace_error
from gdfe_rl.readers.objects import as_array, is_tensor, to_numpy
from gdfe_rl.readers.operators import as_kraus

# How far Σ K†K may be from 1: without a warning, as after single precision; and at all, as after a coarse ODE solver.
_ROUNDING, _TOLERANCE = 1e-6, 1e-4


class FunctionGate(Gate):
    """Its values are the Kraus operators that `operators` gets from the function, and no noise is added to them.

    So the function runs once for each action, however a device splits the batch, and before any shot is spent.
    """

    def __init__(
        self, function: UserFunction, names: tuple[str, ...], num_qubits: int, levels: int, batched: bool
    ) -> None:
        self._function, self._names, self._batched = function, names, batched
        self.num_qubits, self.levels = num_qubits, levels
        self._qubit_order = QubitOrderCheck(num_qubits)

    def simulate(self, noise: DeviceNoise) -> Simulate:
        return lambda operators: KrausOperators(self.space, operators)

    def operators(self, values: Array, contexts: Array | None, targets: Array | None = None) -> Array:
        """The checked Kraus operators [gate, k, D, D] at values [gate, parameter], in contexts [gate, entry].

        With `targets` [gate, d, d], it warns if the function seems to order its qubits the other way round.
        """
        arguments = (values,) if contexts is None else (values, contexts)
        if self._batched:
            results = self._call(arguments)
            if not hasattr(results, "__len__") or len(results) != len(values) or getattr(results, "ndim", 3) < 3:
                shape = getattr(results, "shape", None)
                raise self._error(
                    arguments,
                    f"returned {quote(results) if shape is None else f'the shape {shape}'}; with batched=True it "
                    f"must return a unitary, or Kraus operators, for each of the {len(values)} rows of values",
                )
        else:
            results = [self._call(row) for row in zip(*arguments, strict=True)]
        operators = self._normalised(self._stacked(results, arguments), arguments)
        if targets is not None:
            self._qubit_order.see_gates(targets, operators, self.space)
        return operators

    def _call(self, arguments: tuple[Array, ...]) -> Any:
        try:
            result = self._function.call(*(argument.copy() for argument in arguments))
        except Exception as error:
            raise self._error(arguments, f"failed ({error_line(error)})") from error
        with self._reading(arguments):
            if self._batched:
                return to_numpy(result) if is_tensor(result) else result
            return as_kraus(result)  # at once, since the function may reuse its array

    def _stacked(self, results: Any, arguments: tuple[Array, ...]) -> Array:
        """One array for all gates, padded with zeros where they have different numbers of operators."""
        size = self.space.size
        if isinstance(results, np.ndarray) and results.dtype.kind in "biufc" and results.shape[1:] == (size, size):
            return results[:, None].astype(complex)
        lists = []
        for result, row in zip(results, zip(*arguments, strict=True), strict=True):
            with self._reading(row):
                lists.append(as_kraus(result) if self._batched else result)
                self._check_size(lists[-1])
        operators = np.zeros((len(lists), max(map(len, lists)), size, size), dtype=complex)
        for padded, kraus in zip(operators, lists, strict=True):
            padded[: len(kraus)] = kraus
        return operators

    def _check_size(self, operators: Array) -> None:
        size, shape = self.space.size, operators.shape[1:]
        if shape == (size, size):
            return
        message = (
            f"matrices of shape {shape}; the target has {self.num_qubits} qubit(s), so with levels={self.levels} "
            f"they must be {size} × {size}"
        )
        if shape == (size**2, size**2):
            message += (
                ". That is the size of a superoperator; say which form it has by returning one SuperOp(matrix) if it "
                "stacks columns, SuperOp(matrix.conj()) if it stacks rows, Choi(matrix) or PTM(matrix), "
                "from qiskit.quantum_info"
            )
        raise InputError(message)

    def _normalised(self, operators: Array, arguments: tuple[Array, ...]) -> Array:
        deviation = trace_error(operators)
        worst = int(deviation.argmax())  # or the first NaN
        if deviation[worst] < 1e-12:
            return operators
        row = tuple(argument[worst] for argument in arguments)
        with self._reading(row):  # without the zeros that pad them
            check_not_propagators(as_array(operators[worst][operators[worst].any(axis=(1, 2))]))
        fault = (
            "a matrix that is not unitary: U†U"
            if operators.shape[1] == 1
            else "a map that is not trace-preserving: Σ K†K"
        )
        found = f"returned {fault} differs from the identity by {deviation[worst]:.2g}"
        if not deviation[worst] <= _TOLERANCE:
            raise self._error(
                row,
                f"{found}, and up to {_TOLERANCE:g} is accepted. If the gate leaks, return all its levels and give "
                "levels=; if a solver is to blame, tighten its tolerances",
            )
        if deviation[worst] > _ROUNDING:
            advice = "such results are renormalised, so tighten its solver if smaller infidelities matter"
            warn_once(self, str(self._error(row, f"{found}; {advice}")), "rounding")
        return restore_trace(operators)

    @contextmanager
    def _reading(self, arguments: tuple[Array, ...]) -> Iterator[None]:
        """Name the call in any error about its result."""
        try:
            yield
        except InputError as error:
            raise self._error(arguments, f"returned {error}") from None

    def _error(self, arguments: tuple[Array, ...], what: str) -> InputError:
        values, *context = (argument if argument.ndim == 1 else argument[0] for argument in arguments)
        called = ", ".join(f"{name}={value!r}" for name, value in zip(self._names, values.tolist(), strict=True))
        called += "".join(f" in the context {row.tolist()}" for row in context)
        batch = f"a batch of {len(arguments[0])} that starts with " if arguments[0].ndim == 2 else ""
        return InputError(f"the gate function {self._function.name}, called with {batch}{called}, {what}")
