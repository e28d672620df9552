"""`xeb` and `orbit` under the paper's noise: against the same circuits on Aer, and at eight times the depth."""

from scripts.speed.core import Line, batch, race  # first, since it holds the libraries to one thread

# isort: split
from collections.abc import Iterator

from scripts.common import markdown, parser

DEEPER = 8


def sequences(name: str, small: bool) -> Iterator[Line]:
    size, few, depths = (2, 1, [1, 2]) if small else (50, 5, [1, 2, 4, 8, 16])
    usual = {"name": name, "depths": depths, "sequences": 2 if small else None}
    deep = usual | {"depths": [DEEPER * depth for depth in depths]}
    works = {"usual": batch(size, estimator=usual, noise="paper"), "deep": batch(size, estimator=deep, noise="paper")}
    t = race(works, 1 if small else 20)
    aer = race({"aer": batch(few, estimator=usual, noise="paper", backend="aer")}, 1)["aer"] / few

    yield f"`{name}` with the paper's noise, batches of {size}", f"{size / t['usual']:,.0f} rewards/s"
    yield "… against the same circuits on Aer", f"{aer * size / t['usual']:,.0f}× as fast"
    yield f"… at {DEEPER} times the depths", f"{t['deep'] / t['usual']:.1f}× the time"


if __name__ == "__main__":
    small = parser(__doc__).parse_args().small
    print(markdown(["Work", "Measured"], [*sequences("xeb", small), *sequences("orbit", small)]))
