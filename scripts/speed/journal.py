"""The share of a run's time that goes into its journal and its live history. It needs a Unix timer signal.

No run goes without a journal, so there is none to race against. A timer looks at the call stack instead.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import logging
import signal
import tempfile
import time
from pathlib import Path
from types import FrameType

import gdfe_rl
from scripts.common import markdown, parser

JOURNAL_FILES = (str(Path("runs", "resume")), str(Path("runs", "store", "history.py")))
RUNS = [
    ("FSim-v0", "ppo-paper", "grouped"),
    ("FSim-v0", "random", "grouped"),
    ("FSimMiscalibrated-v0", "gauss-newton", "error-vector"),
    ("FSimDrift-v0", "ppo-tuned", "grouped"),
    ("FSimDrift-v0", "random", "grouped"),
]


def in_journal(frame: FrameType | None) -> bool:
    """The journal calls `play` for each step, and what happens under that call is the step's own work."""
    while frame and frame.f_code.co_name != "play":
        if any(part in frame.f_code.co_filename for part in JOURNAL_FILES):
            return True
        frame = frame.f_back
    return False


def journal_share(task: str, agent: str, estimator: str, changes: dict[str, int], seconds: float) -> float:
    """Over as many whole runs as start within `seconds`."""
    spent, last = {True: 0.0, False: 0.0}, 0.0

    def look(number: int, frame: FrameType | None) -> None:
        nonlocal last
        now = time.perf_counter()
        spent[in_journal(frame)] += now - last
        last = now

    def train() -> None:
        with tempfile.TemporaryDirectory() as folder:
            gdfe_rl.train(task, agent, estimator=estimator, set=changes, out=Path(folder, "run"))

    train()  # pays for the imports
    handler, last = signal.signal(signal.SIGALRM, look), time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, 0.0007, 0.0007)
    try:
        while sum(spent.values()) < seconds:
            train()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    return spent[True] / sum(spent.values())


if __name__ == "__main__":
    small = parser(__doc__).parse_args().small
    logging.getLogger("gdfe_rl").setLevel(logging.ERROR)  # a random search may end worse than it began
    runs, changes, seconds = (RUNS[1:2], {"agent.updates": 3}, 0.01) if small else (RUNS, {}, 5.0)
    rows = [
        [f"`{agent}` on `{task}`", f"{journal_share(task, agent, estimator, changes, seconds):.1%}"]
        for task, agent, estimator in runs
    ]
    print(markdown(["The journal's share of a run", "Measured"], rows))
