"""The result of a run as it is printed: the parameters, how good they are, and what they cost."""

from typing import Any

import numpy as np

from gdfe_rl.cli.display import say, show_table
from gdfe_rl.runs.store.folder import SUMMARY, TOTALS

# The most contexts that fit side by side in a terminal.
_CONTEXTS = 4


def show_result(figures: dict[str, Any], drifts: bool) -> None:
    """`figures` has the keys of a summary."""
    if figures["parameters"]:
        _show_parameters(figures["parameters"], figures["contexts"])
    if figures["measured"] and figures["infidelity"] is not None:
        say("\nThis device does not tell its true gate, so neither the noiseless infidelity nor that with relaxation")
        say("is known. The figure below is a fresh DFE estimate of the mean policy, with all the device's errors.")
    rows = _measured(figures) if figures["measured"] else _known(figures, drifts)
    show_table(rows + [(key.replace("_", " "), f"{figures[key]:,}") for key in TOTALS])


def _show_parameters(parameters: list[dict[str, float]], contexts: list[list[float]]) -> None:
    if all(values == parameters[0] for values in parameters):
        show_table([(name, f"{value:.7g}") for name, value in parameters[0].items()], ["parameter", "value"])
        return
    shown = np.linspace(0, len(contexts) - 1, min(len(contexts), _CONTEXTS)).round().astype(int)
    headings = [", ".join(f"{entry:.4g}" for entry in contexts[index]) for index in shown]
    rows = [[name, *(f"{parameters[index][name]:.7g}" for index in shown)] for name in parameters[0]]
    show_table(rows, ["parameter", *(f"at ({heading})" for heading in headings)])
    if len(shown) < len(contexts):
        say(f"These are {len(shown)} of the {len(contexts)} contexts; {SUMMARY} and `evaluate --json` have them all.")


def _measured(figures: dict[str, Any]) -> list[tuple[str, str]]:
    if figures["infidelity"] is None:
        return [("measured infidelity", "unknown, for the last evaluation failed")]
    return [("measured infidelity", f"{figures['infidelity']:.2e} ± {figures['std_error']:.1e}")]


def _known(figures: dict[str, Any], drifts: bool) -> list[tuple[str, str]]:
    infidelity = figures["infidelity"]
    rows = [("noiseless infidelity" + ", mean of the second half" * drifts, f"{infidelity:.2e}")]
    others = {"worst_infidelity": "in the worst context", "noisy_infidelity": "with relaxation"}
    for key, label in (others | {"final_infidelity": "at the end"}).items():
        if abs(figures.get(key, infidelity) - infidelity) > 1e-12:
            rows.append((f"  {label}", f"{figures[key]:.2e}"))
    return rows + [("leakage", f"{figures['leakage']:.2e}")] * bool(figures["leakage"])
