"""The place where costs are counted, and the estimator's only door to a device."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost, Timing
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError, OutOfTime, quote, warn_once

Send = Callable[[list[tuple[Settings, Array]], bool], list[Array]]


@dataclass(frozen=True)
class Returned:
    """Of the shots that a laboratory was asked for.

    Attributes:
        shots: Those that came back.
        with_gate: Those of them that ran the gate, where leakage can be seen.
        leaked: Those of these in which a qubit had leaked.
    """

    shots: int = 0
    with_gate: int = 0
    leaked: int = 0


class Meter:
    """Adds up all that is asked of a device.

    Attributes:
        limit: The seconds that `spent` must not pass. A call that would is not made, and raises `OutOfTime`.
        on_counts: Is given the experiments and the counts of each call of a laboratory or a backend.
    """

    def __init__(self, timing: Timing) -> None:
        self.timing, self.returned = timing, Returned()
        self._totals: dict[str, Any] = vars(Cost()).copy()
        self.limit = math.inf
        self.on_counts: Callable[[list[Experiment], list[dict[str, int]]], None] | None = None

    @property
    def spent(self) -> Cost:
        totals = Cost(**self._totals)
        return replace(totals, seconds=self.timing.seconds(totals))

    def affords(self, cost: Cost) -> bool:
        return self.limit == math.inf or self.timing.seconds(self.spent + cost) <= self.limit

    @contextmanager
    def paying(self, cost: Cost) -> Iterator[None]:
        """Around a call, which is charged if it succeeds."""
        if not self.affords(cost):
            raise OutOfTime(f"{self.timing.seconds(cost):.3g} s are needed, of {self.limit - self.spent.seconds:.3g}")
        yield
        self.charge(cost)

    def charge(self, cost: Cost) -> None:
        for key, value in vars(cost).items():
            self._totals[key] += value

    @property
    def leakage(self) -> float:
        """The share of shots with the gate in which a qubit was seen to have leaked, or NaN if none could show it."""
        return self.returned.leaked / self.returned.with_gate if self.returned.with_gate else math.nan

    @property
    def state(self) -> dict[str, Any]:
        """Its totals as JSON values. It can be set."""
        return {"spent": vars(self.spent).copy(), "returned": asdict(self.returned)}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self._totals, self.returned = vars(Cost(**state["spent"])).copy(), Returned(**state["returned"])


class MeteredDevice:
    """A batch of gates that an estimator can run but not look at.

    Attributes:
        shape: The leading axes of `shots` and counts: `(gates,)`, or `()` for an estimator that asked for
            one gate at a time.
        levels: How many levels of a qubit its readout tells apart: 2, or 3 in a laboratory that sees leakage.
        equal_shots: Whether every circuit of a call costs as many shots as the one that asks for most.
    """

    def __init__(
        self, send: Send, subject: object, shape: tuple[int, ...], num_qubits: int, levels: int, equal_shots: bool
    ) -> None:
        self._send, self._subject, self._num_qubits = send, subject, num_qubits
        self.shape, self.levels, self.equal_shots = shape, levels, equal_shots

    def run(self, settings: Settings, shots: ArrayLike) -> Array:
        """Run every gate of the batch in one call, and return integer counts [gate, setting, eigenstate, outcome].

        Args:
            settings: The fiducials.
            shots: Whole numbers [gate, setting, eigenstate], or anything that broadcasts to that shape.
                A configuration with no shots is not run and costs nothing.
        """
        return self.run_all([(settings, shots)])[0]

    def run_all(self, requests: Iterable[tuple[Settings, ArrayLike]], raw: bool = False) -> list[Array]:
        """Run several tables in one call, and return the counts of each, as `run` does.

        Args:
            requests: Pairs of settings and shots.
            raw: Whether to number the outcomes by their digits in base `levels`. Otherwise a 2 counts as 1.
        """
        checked = [self._check(request) for request in requests]
        counts = self._send(checked, raw) if checked else []
        return counts if self.shape else [each[0] for each in counts]

    def warn(self, message: str, topic: str | None = None) -> None:
        """Tell the user, once in the life of an environment. Messages whose figures vary share a `topic`."""
        warn_once(self._subject, message, topic)

    def _check(self, request: Any) -> tuple[Settings, Array]:
        if not isinstance(request, tuple | list) or len(request) != 2:
            raise InputError(f"run_all() needs a list of pairs (settings, shots), and got {quote(request)} in it")
        settings, shots = request
        if not isinstance(settings, Settings) or settings.num_qubits != self._num_qubits:
            raise InputError(f"run() needs Settings with labels of {self._num_qubits} letters, got {quote(settings)}")
        shape = (len(settings), 2**self._num_qubits)
        return settings, _check_shots(shots, (*self.shape, *shape)).reshape(-1, *shape)


def _check_shots(shots: ArrayLike, shape: tuple[int, ...]) -> Array:
    wanted = np.asarray(shots)
    if wanted.dtype.kind not in "iu":
        raise InputError(f"run() needs whole numbers of shots, got {wanted.dtype}; round them and use .astype(int)")
    copy = np.empty(shape, dtype=np.int64)  # so that the estimator cannot change the bill later
    try:
        copy[...] = wanted
    except ValueError:
        raise InputError(f"run() needs shots that broadcast to the shape {shape}, got {wanted.shape}") from None
    if copy.min() < 0 or copy.max() > 10 * limits.SHOTS:
        raise InputError(f"run() needs 0 to {limits.SHOTS:,} shots, got {copy.min():,} to {copy.max():,}")
    return copy
