"""How sweeps scale: with workers, and with the number of finished runs. It needs two idle cores."""

import tempfile
from pathlib import Path

import gdfe_rl
from scripts.common import markdown, parser, seconds


def speed_up(folder: Path, runs: int, agent: str, turns: tuple[int, ...]) -> float:
    """`turns` lists the workers of each sweep. In mirrored order, a machine that slows down slows both alike."""
    sweep, times = {"envs": ["FSim-v0"], "agents": [agent], "seeds": range(runs)}, {1: 0.0, 2: 0.0}
    for turn, workers in enumerate(turns):
        times[workers] += seconds(gdfe_rl.sweep, sweep, folder / f"turn-{turn}", workers=workers)
    return times[1] / times[2]


def revisit(folder: Path, runs: int) -> tuple[float, float]:
    """The seconds to resume, and to report on, a finished sweep."""
    sweep = {"envs": ["FSim-v0"], "agents": ["random"], "seeds": range(runs), "set": {"shots": 10}}
    gdfe_rl.sweep(sweep, folder)
    gdfe_rl.report(folder)  # the first report also pays for its imports
    return seconds(gdfe_rl.sweep, sweep, folder), seconds(gdfe_rl.report, folder)


if __name__ == "__main__":
    small = parser(__doc__).parse_args().small
    runs, agent, few, many = (2, "random", 1, 2) if small else (40, "ppo-paper", 100, 1000)
    with tempfile.TemporaryDirectory() as name:
        ratio = speed_up(Path(name), runs, agent, (1, 2) if small else (1, 2, 2, 1))
        rows = [[f"Two workers against one, {runs} runs of `{agent}`", f"{ratio:.2f}× as fast"]]
        times = zip(*(revisit(Path(name, "finished"), count) for count in (few, many)), strict=True)
        for work, (short, long) in zip(("Resuming", "Reporting on"), times, strict=True):
            rows.append(
                [f"{work} {many:,} finished runs against {few}", f"{long / short:.1f}× the time ({long:.1f} s)"]
            )
    print(markdown(["Work", "Measured"], rows))
