"""The commands that estimate a fidelity, or test an estimator."""

from dataclasses import asdict
from typing import Annotated

import typer

import gdfe_rl
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import say, say_json, show_table, warn
from gdfe_rl.cli.flags import Changes, Estimator, Json, Seed
from gdfe_rl.cli.show_error_vector import show_coherent_errors
from gdfe_rl.devices.cost import REWARD_COSTS
from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.estimators.amplified.undetermined import UNDETERMINED_FIDELITY
from gdfe_rl.estimators.check import CheckCase, EstimatorCheck, VectorCase
from gdfe_rl.estimators.estimate import is_counts, is_laboratory
from gdfe_rl.estimators.registry import with_estimator
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.schema import override
from gdfe_rl.readers.load import load_gate

GATE_HELP = "A gate by name, such as cz or 'fsim(pi/8, pi/8)', or an OpenQASM, QPY or .npy file."
CHANNEL_HELP = "The same, a .npy stack of Kraus operators, a counts.jsonl, or a laboratory's package.module:function."


def estimate(
    target: Annotated[str, typer.Argument(metavar="TARGET", help=GATE_HELP)],
    channel: Annotated[str, typer.Argument(metavar="CHANNEL", help=CHANNEL_HELP)],
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Equal seeds give equal estimates.")] = None,
    as_json: Json = False,
) -> None:
    """Estimate the fidelity of a channel, a laboratory's gate or stored counts with a target.

    With error-vector, amplified or stored counts, it also lists the coherent errors that stand out from the noise.

    \b
    Example:
      gdfe-rl estimate cz 'cp(pi - 0.2)' --estimator amplified --set shots=20000
    """
    arguments = with_estimator(parse_assignments(changes), estimator)
    for key in arguments.keys() & {"target", "channel", "seed"}:
        raise InputError(f"{key} is an argument of the command, not one for --set")
    with error_prefix("target"):
        wanted = load_gate(target)
    with error_prefix("channel"):
        given = channel if is_counts(channel) or is_laboratory(channel) else load_gate(channel)
    result = gdfe_rl.estimate_fidelity(wanted, given, seed, **arguments)
    if as_json:
        say_json(result)
        return
    rows = [
        ("average fidelity", f"{result.average_fidelity:.5f} ± {result.std_error:.5f}"),
        ("entanglement fidelity", f"{result.entanglement_fidelity:.5f}"),
    ]
    if is_counts(channel) and result.std_error > UNDETERMINED_FIDELITY:
        rows = [("average fidelity", "not determined by these circuits")]
    rows += [(key.replace("_", " "), f"{getattr(result, key):,}") for key in REWARD_COSTS]
    if result.calls:
        rows += [("calls", f"{result.calls:,}"), ("seconds in a laboratory", f"{result.seconds:,.2f}")]
    show_table(rows)
    show_coherent_errors(result)


def check_estimator(
    estimator: Annotated[str, typer.Argument(metavar="NAME|package.module:factory")],
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="shots, trials or estimator.OPTION.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Test an estimator on known channels. Exits with 1 if it fails.

    It fails if it is biased, mixes up the gates of a batch, gives errors that are too small, or overspends.
    A bias that the estimator declares is reported, and is no failure.

    \b
    Example:
      gdfe-rl check-estimator min-variance --set shots=2000
    """
    arguments = override({"estimator": estimator}, parse_assignments(changes))
    for key in arguments.keys() - (known := ("estimator", "shots", "trials")):
        raise unknown("key", key, known)
    check = gdfe_rl.check_estimator(**arguments, seed=seed)
    if as_json:
        say_json(asdict(check) | {"passed": check.passed})
    else:
        _show_check(check)
    raise typer.Exit(0 if check.passed else 1)


def _show_check(check: EstimatorCheck) -> None:
    columns = ("channel", "bias", "V", "shots", "circuits", "coverage", "repeatable")
    show_table(map(_case_row, check.cases), columns, title=check.name)
    if vectors := [_vector_row(case.name, case.vector) for case in check.cases if case.vector]:
        show_table(vectors, ("channel", "worst entry", "its bias", "mean V", "coverage"), title="its error vector")
    show_table(map(_case_row, check.reference), columns, title="grouped DFE, for comparison")
    for refusal in check.refused:
        warn(f"not checked on {refusal}")
    say("\nV is variance × shots, so lower is better. Coverage by two standard errors should be near 95%.")
    if check.declared_bias:
        say(f"It declares a bias: {check.declared_bias}")
        for bias in check.biases:
            say(f"Measured: {bias}")
    for note in check.notes:
        say(f"Note: {note}")
    bias = "its bias is declared" if check.biases else "no bias found"
    passed = f"Passed: {bias}, its errors are honest, and it keeps to its budget."
    say("\n".join(f"FAILED: {failure}" for failure in check.failures) or passed)


def _case_row(case: CheckCase) -> list[str]:
    bias = f"{case.bias:+.1e} ± {case.bias_error:.1e}"
    figures = f"{case.variance:.2f}", f"{case.shots:,.0f}", f"{case.circuits:,.0f}", f"{case.coverage:.1%}"
    return [case.name, bias, *figures, "yes" if case.repeatable else "NO"]


def _vector_row(name: str, case: VectorCase) -> list[str]:
    coverage = "no errors given" if case.coverage is None else f"{case.coverage:.1%}"
    return [name, case.pauli, f"{case.bias:+.1e} ± {case.bias_error:.1e}", f"{case.variance:.2f}", coverage]
