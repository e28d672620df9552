"""What the scripts share: their arguments, their tables, their worker pool and their look."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from PIL import Image
from rich.console import Console
from rich.progress import track

Array = NDArray[Any]
Row = dict[str, Any]

PAPER_TASKS = {
    "FSimNearClifford-v0": "fSim(0.05, π − 0.1)",
    "FSim-v0": "fSim(π/8, π/8)",
    "FSimGeneric-v0": "fSim(0.63, 1.9)",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart. An estimator keeps its own in every figure.
COLOURS = {
    "grouped": "#0072B2",
    "standard": "#E69F00",
    "min-variance": "#009E73",
    "cafe": "#CC79A7",
    "error-vector": "#D55E00",
}
# The paper's two readout conditions: the arguments, and the line style.
READOUTS: dict[str, tuple[Row, str]] = {
    "ideal readout": ({}, "-"),
    "5% readout error, mitigated": ({"readout_error": 0.05, "mitigate": True}, "--"),
}


def parser(description: str | None, out: str | None = None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--small", action="store_true", help="a quick run that only shows that the script works")
    if out:
        result.add_argument("--out", type=Path, default=Path(out), help=f"the output folder (default: {out})")
    return result


def save_figure(figure: Figure, path: Path) -> None:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)
    # A palette keeps the file small enough to live in the repository.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path)


def legend(figure: Figure, estimators: Sequence[str], dashes: dict[str, Any]) -> None:
    """One legend above all panels: colours for the estimators, and line styles for what else differs."""
    handles = [Line2D([], [], color=COLOURS[name], linewidth=3, label=name) for name in estimators]
    handles += [Line2D([], [], color="0.3", linestyle=style, label=label) for label, style in dashes.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)


def seconds(work: Callable[..., object], *args: Any, **kwargs: Any) -> float:
    start = time.perf_counter()
    work(*args, **kwargs)
    return time.perf_counter() - start


def in_parallel(function: Callable[..., list[Row]], jobs: Sequence[tuple[Any, ...]], title: str) -> list[Row]:
    """The rows of `function(*job)` for all jobs, in their order, from one process per core."""
    from loky import get_reusable_executor

    # Fresh workers: loky takes a used one that goes on to import torch for one that leaks memory.
    pool = get_reusable_executor(reuse=False, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    results = pool.map(function, *zip(*jobs, strict=True))
    return [row for rows in track(results, title, total=len(jobs), console=Console(file=sys.stderr)) for row in rows]


def print_progress(done: int, total: int, labels: Row) -> None:
    """For `gdfe_rl.sweep`."""
    if done % 10 == 0 or done == total:
        print(f"run {done}/{total}", file=sys.stderr)


def textbook_action(context: Array) -> Array:
    """The perfect action on the paper's tasks, read off the context (θ/π, φ/π)."""
    return np.array([context[0], context[0], -context[1], 0, 0])


def markdown(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def short(number: float, digits: int = 1) -> str:
    """1.2e-3."""
    return f"{number:.{digits}e}".replace("e-0", "e-").replace("e+0", "e")
