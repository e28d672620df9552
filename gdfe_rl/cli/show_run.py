"""The result of a run as it is printed: the verdict, the values to use, how good they are, and what they cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gdfe_rl.cli.display import say, show_table
from gdfe_rl.runs.store.folder import PLOT, SUMMARY, TOTALS, WAVEFORMS, Run, Summary, Values
from gdfe_rl.runs.store.sentences import measured_sentence, verdict_sentence, with_error
from gdfe_rl.runs.stored_tasks import task_at_end_of

# The most contexts that fit side by side in a terminal.
_CONTEXTS = 4


def show_run(run: Run) -> None:
    """All that `gdfe-rl train` prints at its end."""
    show_result(run, dict(run.summary), run.summary.check_estimator)
    plots = [str(run.folder / name) for name in (PLOT, WAVEFORMS) if (run.folder / name).exists()]
    say(f"\nThe run is in {run.folder}, and its {'plots are' if len(plots) > 1 else 'plot is'} {' and '.join(plots)}")


def show_result(run: Run, figures: Mapping[str, Any], measured_with: str | None) -> None:
    """`figures` has the keys of a summary, and may come from a later evaluation."""
    summary = run.summary
    say(f"\n{verdict_sentence(summary)}")
    if summary.verdict == "worse":
        _show_values("Values to use: those of the start", summary.recommended, figures["contexts"], {})
    if figures["parameters"]:
        title = {"worse": "Values at the end: do not use them", None: "Values at the end"}.get(summary.verdict)
        _show_values(title or "Values to use", figures["parameters"], figures["contexts"], summary.parameter_errors)
    if remarks := summary.notes + [measured_sentence(summary, measured_with)] * figures["measured"]:
        say("\n" + "\n".join(remarks))
    rows = _measured(figures) if figures["measured"] else _known(figures, task_at_end_of(run).task_class.drifts)
    show_table(rows + _costs(summary))


def _show_values(title: str, parameters: Values, contexts: list[list[float]], std_errors: Mapping[str, float]) -> None:
    if all(values == parameters[0] for values in parameters):
        rows = [[name, f"{value:.7g}"] for name, value in parameters[0].items()]
        for row in rows if std_errors else []:
            row.append(f"± {std_errors[row[0]]:.1e}" if row[0] in std_errors else "unknown")
        show_table(rows, ["parameter", "value", "standard error"][: len(rows[0])], title)
        return
    shown = np.linspace(0, len(contexts) - 1, min(len(contexts), _CONTEXTS)).round().astype(int)
    headings = [", ".join(f"{entry:.4g}" for entry in contexts[index]) for index in shown]
    rows = [[name, *(f"{parameters[index][name]:.7g}" for index in shown)] for name in parameters[0]]
    show_table(rows, ["parameter", *(f"at ({heading})" for heading in headings)], title)
    if len(shown) < len(contexts):
        say(f"These are {len(shown)} of the {len(contexts)} contexts; {SUMMARY} and --json have them all.")


def _measured(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    if figures["infidelity"] is None:
        return [("measured infidelity", "unknown, for the last evaluation failed")]
    rows = [("measured infidelity", with_error(figures["infidelity"], figures["std_error"]))]
    return rows if figures["leakage"] is None else [*rows, ("leakage seen", f"{figures['leakage']:.2e}")]


def _known(figures: Mapping[str, Any], drifts: bool) -> list[tuple[str, str]]:
    infidelity = figures["infidelity"]
    rows = [("noiseless infidelity" + ", mean of the second half" * drifts, f"{infidelity:.2e}")]
    others = {"worst_infidelity": "in the worst context", "noisy_infidelity": "with relaxation"}
    for key, label in (others | {"final_infidelity": "at the end"}).items():
        if abs(figures.get(key, infidelity) - infidelity) > 1e-12:
            rows.append((f"  {label}", f"{figures[key]:.2e}"))
    return [*rows, ("leakage", f"{figures['leakage']:.2e}")] if figures["leakage"] else rows


def _costs(summary: Summary) -> list[tuple[str, str]]:
    rows = [(key.replace("_", " "), f"{getattr(summary, key):,}") for key in TOTALS]
    if summary.seconds is None:  # a run of an earlier release
        return rows
    checks = ", with the checks" * summary.measured
    budget = f" of {summary.config['seconds']:,g}" if "seconds" in summary.config else ""
    return [
        *rows,
        (f"calls{checks}", f"{summary.calls:,}"),
        (f"laboratory seconds{checks}", f"{summary.seconds:,.1f}{budget}"),
    ]
