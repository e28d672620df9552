"""A simulated chip on the NumPy device, against no noise and against Aer with the same errors."""

from scripts.speed.core import Line, Work, batch, race  # first, since it holds the libraries to one thread

# isort: split
from collections.abc import Iterator

from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from scripts.common import markdown, parser

QUBITS = (1, 0)


def load() -> FakeSherbrooke:
    chip = FakeSherbrooke()
    assert chip.target  # a fake backend reads its calibration only when it is first asked for it
    return chip


def chips(small: bool) -> Iterator[Line]:
    chip, size, few = load(), *((4, 1) if small else (50, 5))
    on_chip = {"noise": chip, "qubits": QUBITS}
    works: dict[str, Work] = {"load": load, "ready": lambda: batch(size, **on_chip)()}
    start = race(works, 1 if small else 7)
    step = race({"ideal": batch(size), "chip": batch(size, **on_chip)}, 3 if small else 150)
    # Aer gets the errors of the two qubits alone. With the whole chip's, as backend=, it is slower still.
    aer = race({"aer": batch(few, backend="aer", shots=10 if small else 1000, **on_chip)}, 1)["aer"] / few

    yield f"`FSim-v0` on two qubits of FakeSherbrooke, batches of {size}", f"{size / step['chip']:,.0f} rewards/s"
    yield "… against no noise", f"{step['chip'] / step['ideal']:.2f}× the time"
    yield "… against Aer with the same errors", f"{aer * size / step['chip']:,.0f}× as fast"
    yield "… made and stepped once, against loading the chip", f"{start['ready'] / start['load']:.2f}× the time"


if __name__ == "__main__":
    print(markdown(["Work", "Measured"], chips(parser(__doc__).parse_args().small)))
