"""The conditions of the benchmark's two tracks. A sweep file can ask for them too, to tune an entry on other seeds."""

from typing import Any

SHOTS_TRACK, LABORATORY_TRACK = "shots", "laboratory"
TRACKS = (SHOTS_TRACK, LABORATORY_TRACK)

LABORATORY_NOISE = "lab"
# The budget of one run.
LABORATORY_SECONDS = {"FSimMiscalibrated-v0": 60, "FSimCrosstalk-v0": 600, "PulseX-v0": 600, "PulseCZ-v0": 600}


def track_changes(track: str, task: str | None) -> dict[str, Any]:
    """What a track changes in a run on a registered task, or on one that builds on it."""
    if track == SHOTS_TRACK:
        return {}
    return {"noise": LABORATORY_NOISE} | ({"seconds": LABORATORY_SECONDS[task]} if task in LABORATORY_SECONDS else {})
