"""A user's own control stack as a device."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gdfe_rl import global_rng, limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Call
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.device import Device, check_call_shots
from gdfe_rl.devices.experiment import OPTIONAL_FIELDS, Circuits, Experiment, as_dictionary, read_counts, watch
from gdfe_rl.devices.meter import Meter, Returned
from gdfe_rl.errors import DeviceInputError, InputError, LaboratoryError, error_line, quote
from gdfe_rl.gates.qubit_order import QubitOrderCheck
from gdfe_rl.inputs.user_functions import UserFunction
from gdfe_rl.quantum import paulis

# A function that raises one of these has a bug. Anything else, such as a timeout, is a failure of the laboratory.
_BUGS = (ArithmeticError, AssertionError, AttributeError, ImportError, LookupError, NameError, TypeError, ValueError)
# With lost shots, an experiment is asked for again until it has this share of what it needs, in at most so many calls.
_ENOUGH, _MOST_CALLS = 0.85, 20
_LINES_TO_ADD = {
    "before": "if experiment.before is not None: play that unitary after the preparation",
    "after": "if experiment.after is not None: play that unitary before the measurement",
    "between": "if experiment.between is not None: for each unitary in it, play it and then the gate again",
    "phases": "for _ in range(experiment.depth):\n"
    "        play the gate\n"
    "        for qubit, angle in enumerate(experiment.phases or ()):\n"
    "            turn that qubit's frame by diag(1, exp(1j * angle)), which is rz(angle)",
}


@dataclass(frozen=True)
class LabOptions:
    """How a control stack takes and returns shots. `LabEnv` describes them."""

    equal_shots: bool = False
    lost_shots: bool = False
    levels: int = 2


class LabDevice(Device):
    """Whatever the stack returns, an estimator gets exactly the shots that it asked for.

    Surplus shots are dropped at random, and the last few that were lost are drawn from those that came back. Neither
    changes the expected counts.

    Args:
        target: The unitary that is wanted in an experiment's context, for the warning about reversed qubits.
    """

    batch = limits.BATCH

    def __init__(
        self, run: UserFunction, num_qubits: int, target: Callable[[Array | None], Array], options: LabOptions
    ) -> None:
        super().__init__(num_qubits, truth=None)
        self.levels, self.equal_shots, self._lost_shots = options.levels, options.equal_shots, options.lost_shots
        self._run, self._target, self._order_check = run, target, QubitOrderCheck(num_qubits)
        self._ever_read = set(OPTIONAL_FIELDS if getattr(run.call, "reads_every_field", False) is True else ())
        self._as_bits = paulis.tensor([np.eye(2, dtype=np.int64)[[0, 1, 1][: self.levels]]] * num_qubits)

    def run(self, call: Call, meter: Meter, rng: np.random.Generator) -> list[Array]:
        circuits = self._circuits(call)
        found = self._collect(circuits, meter)
        meter.charge(Cost(settings=call.cost.settings, configurations=call.cost.configurations))
        counts = np.zeros((*call.shots.shape, found.shape[1]), dtype=np.int64)
        for cells, needed, left in zip(circuits.cells, circuits.shots, found, strict=True):
            if left.sum() < needed:
                left += rng.multinomial(needed - left.sum(), left / left.sum())
            elif left.sum() > needed:
                left[:] = rng.multivariate_hypergeometric(left, needed)
            # An experiment's shots are interchangeable, so those who share it draw theirs without replacement.
            for cell in cells[1:]:
                counts[cell] = rng.multivariate_hypergeometric(left, call.shots[cell])
                left -= counts[cell]
            counts[cells[0]] = left
        return call.split(counts if call.raw or self.levels == 2 else counts @ self._as_bits)

    def cost(self, call: Call, meter: Meter) -> Cost:
        circuits = self._circuits(call)
        paid = _cost(circuits, self._to_ask(circuits.shots, meter))
        return replace(paid, settings=call.cost.settings, configurations=call.cost.configurations)

    def _circuits(self, call: Call) -> Circuits:
        # With equal shots, one circuit that a whole batch shares would raise the shots of all the others.
        return Circuits(call, share_idle=not self.equal_shots)

    def _to_ask(self, needed: Array, meter: Meter) -> Array:
        """The shots to ask for, so that nearly every experiment comes back with those that it needs."""
        if self._lost_shots:
            kept = max((meter.returned.shots + 90) / (meter.spent.shots + 100), 0.05)  # 0.9 before any are seen
            needed = np.ceil((needed + 3 * np.sqrt(needed * (1 - kept))) / kept).astype(np.int64)
        return np.where(needed, needed.max(initial=0), 0) if self.equal_shots else needed

    def _collect(self, circuits: Circuits, meter: Meter) -> Array:
        """Counts [circuit, outcome]. It takes one call, unless shots are lost."""
        found = np.zeros((len(circuits.shots), self.levels**self.num_qubits), dtype=np.int64)
        for _ in range(_MOST_CALLS):
            totals = found.sum(axis=1)
            asked = self._to_ask(np.where(totals < _ENOUGH * circuits.shots, circuits.shots - totals, 0), meter)
            if not asked.any() or (totals.all() and not meter.affords(_cost(circuits, asked))):
                return found
            found[asked > 0] += self._call(circuits, asked, meter)
        if not (totals := found.sum(axis=1)).all():
            raise LaboratoryError(
                f"the laboratory {self._run.name} lost every shot of {circuits.experiments(totals == 0)[0]} in "
                f"{_MOST_CALLS} calls; check its post-selection"
            )
        return found

    def _call(self, circuits: Circuits, shots: Array, meter: Meter) -> Array:
        check_call_shots(int(shots.sum()), "in a laboratory")
        experiments = circuits.experiments(shots)
        called = f"the laboratory {self._run.name}, given {len(experiments):,} experiments"
        unread = watch(experiments)
        given = unread.copy()
        with meter.paying(_cost(circuits, shots)):
            results = self._results(experiments, called)
        self._ever_read |= given - unread
        self._refuse_unread(given - self._ever_read)
        counts = np.zeros((len(experiments), self.levels**self.num_qubits), dtype=np.int64)
        for number, (experiment, result) in enumerate(zip(experiments, results, strict=True)):
            try:
                counts[number] = read_counts(result, experiment, self.levels, self._lost_shots)
            except InputError as error:
                hint = self._equal_shots_hint(experiments) * ("a total of" in str(error))
                raise DeviceInputError(
                    f"{called}, returned {error}. That is number {number}: {experiment}{hint}"
                ) from None
        self._note(experiments, counts, meter)
        return counts

    def _results(self, experiments: list[Experiment], called: str) -> list[object]:
        try:
            with global_rng.released():
                results = self._run.call(list(experiments))
                is_list = hasattr(results, "__iter__") and not isinstance(results, Mapping | str)
                listed = list(results) if is_list else None
        except Exception as error:
            message = f"{called} that start with {experiments[0]}, failed ({error_line(error)})"
            hint = self._equal_shots_hint(experiments) * ("shot" in str(error) or isinstance(error, AssertionError))
            raise (DeviceInputError if isinstance(error, _BUGS) else LaboratoryError)(message + hint) from error
        if listed is None or len(listed) != len(experiments):
            got = quote(results) if listed is None else f"{len(listed):,} results"
            raise DeviceInputError(
                f"{called} that start with {experiments[0]}, returned {got}; expected a list with one dictionary of "
                "counts for each experiment, in their order"
            )
        return listed

    def _note(self, experiments: list[Experiment], counts: Array, meter: Meter) -> None:
        """Hand the counts to all who keep an eye on them."""
        with_gate = counts[[each.depth > 0 and self.levels == 3 for each in experiments]]
        is_kept = paulis.tensor([np.arange(self.levels) < 2] * self.num_qubits).astype(bool)
        meter.returned = Returned(
            meter.returned.shots + int(counts.sum()),
            meter.returned.with_gate + int(with_gate.sum()),
            meter.returned.leaked + int(with_gate[:, ~is_kept].sum()),
        )
        if meter.on_counts:
            meter.on_counts(experiments, [as_dictionary(each, self.num_qubits, self.levels) for each in counts])
        self._order_check.see_counts(self._target, experiments, counts @ self._as_bits)

    def _equal_shots_hint(self, experiments: list[Experiment]) -> str:
        differ = len({each.shots for each in experiments}) > 1
        return ". If all experiments of a call must have the same shots, give equal_shots=True" * differ

    def _refuse_unread(self, unread: set[str]) -> None:
        if names := [name for name in OPTIONAL_FIELDS if name in unread]:
            raise DeviceInputError(
                f"the laboratory {self._run.name} never read {' or '.join(f'experiment.{name}' for name in names)}, "
                "which this estimator sets, so its counts are those of other circuits. Use the estimator 'grouped', "
                "which needs no such field, or add to the function:\n"
                + "\n".join(f"    {_LINES_TO_ADD[name]}" for name in names)
            )


def _cost(circuits: Circuits, shots: Array) -> Cost:
    return Cost(
        calls=int(shots.any()),
        circuits=int(np.count_nonzero(shots)),
        shots=int(shots.sum()),
        gate_uses=int(shots @ circuits.gate_uses),
    )
