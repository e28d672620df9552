"""The error vector against the grouped reward, and `gauss-newton` against `ppo-tuned` on the same budget."""

from scripts.speed.core import Line, Work, batch, race  # first, since it holds the libraries to one thread

# isort: split
import tempfile
from collections.abc import Iterator
from typing import Any

import gdfe_rl
from scripts.common import markdown, parser


def run(task: str, agent: str, estimator: str, changes: dict[str, Any]) -> Work:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            gdfe_rl.train(task, agent, estimator=estimator, set=changes, out=folder)

    return work


def batches(size: int, rounds: int) -> Iterator[Line]:
    for task in ("FSim-v0", "FSimFamily-v0"):
        t = race({name: batch(size, task, estimator=name) for name in ("grouped", "error-vector")}, rounds)
        ratio = t["error-vector"] / t["grouped"]
        yield f"`error-vector` on `{task}`, batches of {size}, against `grouped`", f"{ratio:.2f}× the time"


def runs(tasks: dict[str, int], changes: dict[str, Any]) -> Iterator[Line]:
    for task, rounds in tasks.items():
        entries = {"gauss-newton": "error-vector", "ppo-tuned": "grouped"}
        t = race({agent: run(task, agent, estimator, changes) for agent, estimator in entries.items()}, rounds)
        ratio = t["gauss-newton"] / t["ppo-tuned"]
        yield f"A run of `gauss-newton` on `{task}`, against `ppo-tuned`", f"{ratio:.2f}× the time"


if __name__ == "__main__":
    if parser(__doc__).parse_args().small:
        lines = [*batches(4, 1), *runs({"FSim-v0": 1}, {"agent.updates": 2})]
    else:
        lines = [
            *batches(50, 150),
            *runs({"FSim-v0": 5, "FSimFamily-v0": 1, "FSimCrosstalk-v0": 1, "FSimDrift-v0": 1}, {}),
        ]
    print(markdown(["Work", "Measured"], lines))
