"""Runs that the laboratory drives: it asks for experiments, and tells their counts."""

from gdfe_rl.ask_tell.paused_run import laboratory

__all__ = ["LABORATORY", "laboratory"]

# What such a run stores as its laboratory's function. Stored runs hold this path, so it must stay.
LABORATORY = "gdfe_rl.ask_tell:laboratory"
