"""How sweeps scale: with workers, and with the number of finished runs. It needs two idle cores."""

import tempfile
from pathlib import Path

from common import markdown, parser, seconds

import gdfe_rl


def speed_up(folder: Path, runs: int, agent: str) -> float:
    sweep = {"envs": ["FSim-v0"], "agents": [agent], "seeds": range(runs)}
    one, two = (seconds(gdfe_rl.sweep, sweep, folder / f"workers-{count}", workers=count) for count in (1, 2))
    return one / two


def revisit(folder: Path, runs: int) -> tuple[float, float]:
    """The seconds to resume, and to report on, a finished sweep."""
    sweep = {"envs": ["FSim-v0"], "agents": ["random"], "seeds": range(runs), "set": {"shots": 10}}
    gdfe_rl.sweep(sweep, folder)
    gdfe_rl.report(folder)  # the first report also pays for its imports
    return seconds(gdfe_rl.sweep, sweep, folder), seconds(gdfe_rl.report, folder)


if __name__ == "__main__":
    runs, agent, few, many = (2, "random", 1, 2) if parser(__doc__).parse_args().small else (40, "ppo-paper", 100, 1000)
    with tempfile.TemporaryDirectory() as name:
        rows = [
            [f"Two workers against one, {runs} runs of `{agent}`", f"{speed_up(Path(name), runs, agent):.2f}× as fast"]
        ]
        times = zip(*(revisit(Path(name, "finished"), count) for count in (few, many)), strict=True)
        for work, (short, long) in zip(("Resuming", "Reporting on"), times, strict=True):
            rows.append(
                [f"{work} {many:,} finished runs against {few}", f"{long / short:.1f}× the time ({long:.1f} s)"]
            )
    print(markdown(["Work", "Measured"], rows))
