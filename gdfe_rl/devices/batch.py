"""A batch of gates on a device, for as long as an estimator works on it."""

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Call, Gates, Request, have_copies, whole_call
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError


class DeviceBatch:
    """Turns what an estimator asks for into calls, for one part of the batch after another.

    Args:
        depth: How often the gate runs wherever the estimator asks for it once.
        shares_calls: Whether each part's first request belongs to the same call, its second too, and so on.
    """

    def __init__(
        self, device: Device, gates: Gates, depth: int, meter: Meter, rng: np.random.Generator, shares_calls: bool
    ) -> None:
        self._device, self._gates, self._depth, self._meter, self._rng = device, gates, depth, meter, rng
        self._numbers, self._shares_calls = gates.numbers(), shares_calls
        self._repeated = have_copies(self._numbers)
        self._loaded: dict[int, tuple[list[Settings], set[int]]] = {}  # by call: its latest tables and their circuits
        self._paid_calls = 0
        self._calls: list[Call] = []

    def start(self, part: slice) -> None:
        self._part, self._part_gates, self._calls = part, self._gates[part], []
        if not self._shares_calls:
            self._loaded.clear()
            self._paid_calls = 0

    def send(self, tables: list[tuple[Settings, Array]], raw: bool) -> list[Array]:
        """Run tables and their shots for the present part, in one call."""
        for settings, _ in tables:
            _check_depth(settings, self._depth)
        number, listed = len(self._calls), [settings for settings, _ in tables]
        if number not in self._loaded or self._loaded[number][0] != listed:
            self._loaded[number] = listed, set()
        call = Call(
            self._part_gates,
            [Request(settings, shots, self._depth) for settings, shots in tables],
            self._numbers[:, self._part],
            self._repeated[self._part],
            raw,
            is_first_part=number >= self._paid_calls,
            loaded=self._loaded[number][1],
        )
        counts = self._device.run(call, self._meter, self._rng)
        if call.cost.shots:
            self._calls.append(call)
            self._paid_calls = max(self._paid_calls, number + 1)
        return counts

    def gate_costs(self) -> Cost:
        """What each gate of the present part has cost. A table that ran twice counts as one with the shots of both."""
        requests = [request for call in self._calls for request in call.requests]
        if not requests:
            return free(len(self._part_gates))
        if len(requests) == 1:
            return self._calls[0].gate_costs
        shots: dict[Settings, Array] = {}
        for request in requests:
            shots[request.settings] = shots.get(request.settings, 0) + request.shots
        return whole_call(self._part_gates, [Request(*each, self._depth) for each in shots.items()]).gate_costs


def free(gates: int) -> Cost:
    """No cost, for each of so many gates."""
    shots, settings, configurations, circuits, gate_uses = np.zeros((5, gates), dtype=np.int64)
    return Cost(shots=shots, settings=settings, configurations=configurations, circuits=circuits, gate_uses=gate_uses)


def _check_depth(settings: Settings, depth: int) -> None:
    uses = settings.uses * int(settings.repeats.max())
    if uses * depth > limits.DEPTH:
        raise InputError(
            f"a sequence of {uses:,} uses at depth={depth} runs the gate {uses * depth:,} times, "
            f"and the limit is {limits.DEPTH:,}; at this depth a sequence may have {limits.DEPTH // depth:,} uses"
        )
