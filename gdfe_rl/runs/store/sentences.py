"""What a summary says, in words."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gdfe_rl.runs.store.folder import Summary


def with_error(value: float, std_error: float | None) -> str:
    return f"{value:.2e}" + (f" ± {std_error:.1e}" if std_error else "")


def verdict_sentence(summary: "Summary") -> str:
    """Whether the run helped."""
    if summary.start_infidelity is None or summary.single_use_infidelity is None:
        return "No verdict: the last values were not compared with the start, so check them before you use them."
    start = with_error(summary.start_infidelity, summary.start_std_error)
    end = with_error(summary.single_use_infidelity, summary.single_use_std_error)
    noise = 2 * math.hypot(summary.start_std_error or 0, summary.single_use_std_error or 0)
    is_close = abs(summary.single_use_infidelity - summary.start_infidelity) < noise
    verdict = str(summary.verdict)
    if verdict == "unchanged" and summary.measured:
        verdict += ", within the noise"
    elif is_close and summary.check_estimator == "amplified":
        verdict += ", by a part of the error that is known more finely than the whole"
    advice = " Keep the start's values." if summary.verdict == "worse" else ""
    return f"Verdict: {verdict}. One use of the gate has an infidelity of {end}, against {start} at the start.{advice}"


def measured_sentence(summary: "Summary", estimator: str | None) -> str:
    """What the infidelities hold beside the gate's own error, if they were measured with this estimator."""
    lead, arguments = "This device does not tell its true gate.", summary.config.get("env", {}).get("arguments", {})
    if arguments.get("mitigate") or (estimator == "amplified" and arguments.get("depth") == 1):
        readout = "The figures are measured, and include relaxation, but not the readout's errors."
    else:
        subject = "The measured figures include"
        if summary.check_estimator == "amplified":  # then the verdict's figures do not
            subject = f"The {'repeated gate' if estimator == 'amplified' else 'new measurement'}'s figure includes"
        readout = f"{subject} readout error, which is often far above the gate's own; mitigate=True takes it out."
    leakage = " This readout does not show all leakage (see levels=3)." if summary.leakage is None else ""
    return f"{lead} {readout}{leakage}"


def describe(summary: "Summary") -> list[str]:
    """The lines of a short account."""
    lines = [verdict_sentence(summary)]
    errors = {} if summary.verdict == "worse" else summary.parameter_errors
    for name, value in next(iter(summary.recommended), {}).items():
        lines.append(f"  {name} = {value:.7g}" + (f" ± {errors[name]:.1e}" if name in errors else ""))
    if any(values != summary.recommended[0] for values in summary.recommended):
        lines.append(f"These are for the first of {len(summary.recommended)} contexts; summary.recommended has all.")
    return lines + summary.notes + [measured_sentence(summary, summary.check_estimator)] * summary.measured
