"""The baselines' results, which `make leaderboard` writes into `baselines.json` so that nobody has to rerun them."""

import json
from importlib import resources

import numpy as np

from gdfe_rl.reports.entries import THRESHOLDS, Entry, summarise


def read_baselines(track: str, task: str) -> list[Entry]:
    stored = json.loads((resources.files(__package__) / "baselines.json").read_text("utf-8"))
    return [
        summarise(
            entry["labels"],
            [entry["labels"] | run for run in entry["runs"]],
            len(entry["runs"]),
            shots_to_reach=dict(zip(THRESHOLDS, entry["shots_to_reach"], strict=True)),
            seconds_to_reach=dict(zip(THRESHOLDS, entry.get("seconds_to_reach", ()), strict=False)),
            curves={key: np.array(quartiles, dtype=float) for key, quartiles in entry["curves"].items()},
            sees_more=entry["sees_more"],
            baseline=True,
        )
        for entry in stored
        if (entry["track"], entry["labels"]["env"]) == (track, task)
    ]
