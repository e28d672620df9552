"""The commands that estimate a fidelity, or test an estimator."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

import gdfe_rl
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import say, show_table, warn
from gdfe_rl.cli.flags import Changes, Estimator, Json, Seed
from gdfe_rl.cli.show_error_vector import show_coherent_errors
from gdfe_rl.devices.cost import REWARD_COSTS
from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.estimators.check import CheckCase, VectorCase
from gdfe_rl.estimators.registry import with_estimator
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.schema import override
from gdfe_rl.readers.load import load_gate

GATE_HELP = "A gate by name, such as cz or 'fsim(pi/8, pi/8)', or an OpenQASM, QPY or .npy file."


def estimate(
    target: Annotated[str, typer.Argument(metavar="TARGET", help=GATE_HELP)],
    channel: Annotated[str, typer.Argument(metavar="CHANNEL", help="The same, or a .npy stack of Kraus operators.")],
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Equal seeds give equal estimates.")] = None,
    as_json: Json = False,
) -> None:
    """Estimate the fidelity of one channel with a target.

    With the estimator error-vector, it also lists the coherent errors that stand out from the noise.

    \b
    Example:
      gdfe-rl estimate cz 'cp(pi - 0.2)' --estimator error-vector --set shots=200000
    """
    arguments = with_estimator(parse_assignments(changes), estimator)
    for key in arguments.keys() & {"target", "channel", "seed"}:
        raise InputError(f"{key} is an argument of the command, not one for --set")
    gates = []
    for role, text in (("target", target), ("channel", channel)):
        with error_prefix(role):
            gates.append(load_gate(text))
    result = gdfe_rl.estimate_fidelity(gates[0], gates[1], seed, **arguments)
    if as_json:
        say(json.dumps(asdict(result), default=lambda array: array.tolist()))
        return
    costs = [(key.replace("_", " "), f"{getattr(result, key):,}") for key in REWARD_COSTS]
    average = f"{result.average_fidelity:.5f} ± {result.std_error:.5f}"
    show_table(
        [("average fidelity", average), ("entanglement fidelity", f"{result.entanglement_fidelity:.5f}"), *costs]
    )
    show_coherent_errors(result)


def check_estimator(
    estimator: Annotated[str, typer.Argument(metavar="NAME|package.module:factory")],
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="shots, trials or estimator.OPTION.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Test an estimator on known channels. Exits with 1 if it is biased or overspends.

    A bias that the estimator declares is reported, and is no failure.

    \b
    Example:
      gdfe-rl check-estimator min-variance --set shots=2000
    """
    arguments = override({"estimator": estimator}, parse_assignments(changes))
    for key in arguments.keys() - (known := ("estimator", "shots", "trials")):
        raise unknown("key", key, known)
    check = gdfe_rl.check_estimator(**arguments, seed=seed)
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
    passed = f"Passed: {'its bias is declared' if check.biases else 'no bias found'}, and within its budget."
    say("\n".join(f"FAILED: {failure}" for failure in check.failures) or passed)
    raise typer.Exit(0 if check.passed else 1)


def _case_row(case: CheckCase) -> list[str]:
    bias = f"{case.bias:+.1e} ± {case.bias_error:.1e}"
    figures = f"{case.variance:.2f}", f"{case.shots:,.0f}", f"{case.circuits:,.0f}", f"{case.coverage:.1%}"
    return [case.name, bias, *figures, "yes" if case.repeatable else "NO"]


def _vector_row(name: str, case: VectorCase) -> list[str]:
    coverage = "no errors given" if case.coverage is None else f"{case.coverage:.1%}"
    return [name, case.pauli, f"{case.bias:+.1e} ± {case.bias_error:.1e}", f"{case.variance:.2f}", coverage]
