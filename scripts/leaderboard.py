"""Runs the sweep in leaderboard.toml, and turns its report into the table of docs/benchmark.md."""

import re
import tomllib
from pathlib import Path

from common import markdown, parser, print_progress, short

import gdfe_rl

SWEEP = Path(__file__).with_name("leaderboard.toml")
SMALL = {"envs": ["FSim-v0"], "agents": ["random"], "seeds": [0, 1], "skip": [], "set": {"agent.updates": 2}}


def table(folder: Path) -> str:
    rows = []
    for task, entries in gdfe_rl.report(folder).tasks.items():
        cells = {(entry.agent, entry.estimator): "{} [{}, {}]".format(*map(short, entry.median)) for entry in entries}
        for rank, agent in enumerate(dict.fromkeys(entry.agent for entry in entries)):
            start = [f"`{task}`", f"{entries[0].rewards:,.0f}"] if rank == 0 else ["", ""]
            rows.append([*start, f"`{agent}`", cells[agent, "grouped"], cells.get((agent, "min-variance"), "")])
    return markdown(["Task", "Rewards", "Agent", "`grouped`", "`min-variance`"], rows)


if __name__ == "__main__":
    arguments = parser(__doc__, "results/leaderboard")
    arguments.add_argument("--into", type=Path, help="a page whose table between two leaderboard comments is replaced")
    options = arguments.parse_args()
    sweep = tomllib.loads(SWEEP.read_text("utf-8")) | (SMALL if options.small else {})
    if failures := gdfe_rl.sweep(sweep, options.out, progress=print_progress).failures:
        raise SystemExit("\n".join(f"{name}: {cause}" for name, cause in failures.items()))
    print(text := table(options.out))
    if options.into:
        page = options.into.read_text("utf-8")
        between = r"(?s)(?<=<!-- leaderboard -->\n).*(?=<!-- /leaderboard -->)"
        options.into.write_text(re.sub(between, f"{text}\n", page), "utf-8")
