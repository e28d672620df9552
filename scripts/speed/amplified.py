"""A batch with the estimator `amplified` against one with `grouped`."""

from scripts.speed.core import Line, batch, race  # first, since it holds the libraries to one thread

# isort: split
from collections.abc import Iterator

from scripts.common import markdown, parser


def batches(size: int, rounds: int, budgets: dict[str, dict[str, int]]) -> Iterator[Line]:
    for name, budget in budgets.items():
        t = race({each: batch(size, estimator=each, **budget) for each in ("grouped", "amplified")}, rounds)
        measured = f"{t['amplified'] / t['grouped']:.0f}× the time, {1e3 * t['amplified'] / size:.1f} ms a reward"
        yield f"`amplified` on `FSim-v0`, batches of {size}, {name}, against `grouped`", measured


if __name__ == "__main__":
    usual: dict[str, dict[str, int]] = {"the usual budget": {}}
    if parser(__doc__).parse_args().small:
        lines = batches(2, 1, usual)
    else:
        lines = batches(50, 9, usual | {"3,300 shots (depth 32)": {"shots": 3300}})
    print(markdown(["Work", "Measured"], list(lines)))
