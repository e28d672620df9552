"""The commands. Each reads its arguments, makes one call, and prints the result."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import gdfe_rl
from gdfe_rl.agents import presets
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import progress_display, say, show_table, warn
from gdfe_rl.envs import task_files
from gdfe_rl.errors import InputError, located
from gdfe_rl.estimators.check import CheckCase
from gdfe_rl.estimators.registry import BUILT_IN, with_estimator
from gdfe_rl.inputs.files import shipped_files
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.schema import override
from gdfe_rl.quantum.gate_files import load_gate
from gdfe_rl.runs.folder import TOTALS
from gdfe_rl.runs.policies import evaluate_run
from gdfe_rl.runs.report import COLUMNS, cells
from gdfe_rl.runs.sweep_folder import RESULTS

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Estimator = Annotated[str | None, typer.Option(metavar="NAME", help="An estimator, or package.module:factory.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change an argument; repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Equal seeds give equal results.")]
GATE_HELP = "A gate by name, such as cz or 'fsim(pi/8, pi/8)', or an OpenQASM, QPY or .npy file."


def _print_version(asked: bool) -> None:
    if asked:
        say(f"gdfe-rl {gdfe_rl.__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Calibrate quantum gates by reinforcement learning on direct fidelity estimates."""


@app.command()
def train(
    env: Annotated[str, typer.Option(metavar="TASK|FILE", help="The task.")] = task_files.DEFAULT_TASK,
    agent: Annotated[str, typer.Option(metavar="PRESET|FILE", help="The agent.")] = presets.DEFAULT_AGENT,
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; by default one under runs/.")] = None,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also log to TensorBoard, in that folder.")
    ] = False,
) -> None:
    """Train an agent, and store the run.

    --set takes the task's arguments (theta=pi/4), the estimator's (estimator.cutoff=0) and the agent's
    (agent.updates=60).
    """
    options: dict[str, Any] = {"estimator": estimator, "set": parse_assignments(changes), "seed": seed, "out": out}
    with progress_display("update", _describe_update) as progress:
        run = gdfe_rl.train(env, agent, **options, tensorboard=tensorboard, progress=progress)
    _show_figures(dict(run.summary), drifts=run.summary.config["env"]["kind"] == "drift")
    say(f"\nThe run is in {run.folder}, and its plot is {run.folder / 'training.png'}")


@app.command()
def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")], as_json: Json = False
) -> None:
    """Score a stored run's policy."""
    run = gdfe_rl.load_run(folder)
    evaluation, drifts = evaluate_run(run)
    figures = asdict(evaluation) | {key: getattr(run.summary, key) for key in (*TOTALS, "finished")}
    if drifts := drifts and not evaluation.measured:
        stored = {key: getattr(run.summary, key) for key in ("infidelity", "worst_infidelity", "noisy_infidelity")}
        figures |= {**stored, "final_infidelity": evaluation.infidelity}
    if not run.summary.finished:
        warn(f"this run is unfinished: it stopped after update {run.summary.updates} ({run.summary.stopped_by})")
    if as_json:
        say(json.dumps(figures))
    else:
        _show_figures(figures, drifts)


@app.command()
def estimate(
    target: Annotated[str, typer.Argument(metavar="TARGET", help=GATE_HELP)],
    channel: Annotated[str, typer.Argument(metavar="CHANNEL", help="The same, or a .npy stack of Kraus operators.")],
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Equal seeds give equal estimates.")] = None,
    as_json: Json = False,
) -> None:
    """Estimate the fidelity of one channel with a target."""
    arguments = with_estimator(parse_assignments(changes), estimator)
    for key in arguments.keys() & {"target", "channel", "seed"}:
        raise InputError(f"{key} is an argument of the command, not one for --set")
    gates = []
    for role, text in (("target", target), ("channel", channel)):
        with located(role):
            gates.append(load_gate(text))
    result = gdfe_rl.estimate_fidelity(gates[0], gates[1], seed, **arguments)
    if as_json:
        say(json.dumps(asdict(result)))
        return
    costs = [(key, f"{getattr(result, key):,}") for key in ("shots", "settings", "configurations", "circuits")]
    average = f"{result.average_fidelity:.5f} ± {result.std_error:.5f}"
    show_table(
        [("average fidelity", average), ("entanglement fidelity", f"{result.entanglement_fidelity:.5f}"), *costs]
    )


@app.command()
def check_estimator(
    estimator: Annotated[str, typer.Argument(metavar="NAME|package.module:factory")],
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="shots, trials or estimator.OPTION.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Test an estimator on known channels. Exits with 1 if it is biased or overspends."""
    arguments = override({"estimator": estimator}, parse_assignments(changes))
    for key in arguments.keys() - (known := ("estimator", "shots", "trials")):
        raise unknown("key", key, known)
    check = gdfe_rl.check_estimator(**arguments, seed=seed)
    columns = ("channel", "bias", "V", "shots", "circuits", "coverage", "repeatable")
    show_table(map(_case_row, check.cases), columns, title=check.name)
    show_table(map(_case_row, check.reference), columns, title="grouped DFE, for comparison")
    for refusal in check.refused:
        warn(f"not checked on {refusal}")
    say("\nV is variance × shots, so lower is better. Coverage by two standard errors should be near 95%.")
    say(
        "\n".join(f"FAILED: {failure}" for failure in check.failures) or "Passed: no bias found, and within its budget."
    )
    raise typer.Exit(0 if check.passed else 1)


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder. Finished runs in it are kept.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")] = None,
) -> None:
    """Run every combination in a sweep file. Exits with 1 if a run failed."""
    with progress_display("run", lambda labels: " ".join(map(str, labels.values()))) as progress:
        result = gdfe_rl.sweep(file, out, workers=workers, scheduler=scheduler, progress=progress)
    for name, cause in result.failures.items():
        warn(f"{name}: {cause}", kind="Failed")
    say(f"Runs: {len(result.rows) - result.reused} new, {result.reused} already there, {len(result.failures)} failed.")
    say(f"The figures are in {out / RESULTS}; `gdfe-rl report` on the folder sums them up.")
    raise typer.Exit(1 if result.failures else 0)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep folder.")]) -> None:
    """Sum up a sweep, here and in one HTML page."""
    result = gdfe_rl.report(folder)
    for env, entries in result.tasks.items():
        show_table(map(cells, entries), COLUMNS, title=env)
    if result.missing:
        say("\nThis sweep is unfinished:\n" + "\n".join(f"  {line}" for line in result.missing))
    say(f"\nThe page with learning curves is {result.page}")


@app.command("list")
def list_names() -> None:
    """List the tasks, agents and estimators."""
    listings = {
        "task": {name: task_files.read_task(name).description for name in shipped_files(task_files.PACKAGE)},
        "agent": {name: presets.read_preset(name).description for name in shipped_files(presets.PACKAGE)},
        "estimator": {name: description for name, (_, description) in BUILT_IN.items()},
    }
    for kind, descriptions in listings.items():
        show_table(descriptions.items(), (kind, "what it is"), right=False)


def _describe_update(row: dict[str, Any]) -> str:
    formats = {"mean_reward": "reward {:.3f}", "infidelity": "infidelity {:.2e}"}
    return "  ".join(text.format(row[key]) for key, text in formats.items() if row[key] is not None)


def _show_figures(figures: dict[str, Any], drifts: bool) -> None:
    infidelity = figures["infidelity"]
    if figures["measured"]:
        say("\nThis device does not tell its true gate, so neither the noiseless infidelity nor that with relaxation")
        say(
            "is known. The figure below is a fresh DFE estimate of the mean policy, with all the device's errors in it."
        )
        rows = [("measured infidelity", f"{infidelity:.2e} ± {figures['std_error']:.1e}")]
    else:
        rows = [("noiseless infidelity" + ", mean of the second half" * drifts, f"{infidelity:.2e}")]
        others = {"worst_infidelity": "in the worst context", "noisy_infidelity": "with relaxation"}
        for key, label in (others | {"final_infidelity": "at the end"}).items():
            if abs(figures.get(key, infidelity) - infidelity) > 1e-12:
                rows.append((f"  {label}", f"{figures[key]:.2e}"))
    show_table(rows + [(key, f"{figures[key]:,}") for key in TOTALS])


def _case_row(case: CheckCase) -> list[str]:
    bias = f"{case.bias:+.1e} ± {case.bias_error:.1e}"
    figures = f"{case.variance:.2f}", f"{case.shots:,.0f}", f"{case.circuits:,.0f}", f"{case.coverage:.1%}"
    return [case.name, bias, *figures, "yes" if case.repeatable else "NO"]
