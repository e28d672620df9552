"""The commands with which a laboratory drives a run. Only JSON goes to standard output."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from gdfe_rl import limits
from gdfe_rl.ask_tell.calibration import DEFAULT_AGENT, begin, read_task_file, reopen
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import say
from gdfe_rl.cli.flags import Changes, Estimator, Seed
from gdfe_rl.cli.runs import Agent, Seconds, Start, Tensorboard, read_start, start_printed
from gdfe_rl.cli.show_run import show_run
from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.inputs.text_files import decode_text, read_text
from gdfe_rl.readers.experiments import read_results, to_json
from gdfe_rl.runs.store.folder import load_run

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")]


def ask(
    context: typer.Context,
    folder: Folder,
    env: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start the run, from a task file with target and [parameters].")
    ] = None,
    agent: Agent = DEFAULT_AGENT,
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Seed = 0,
    seconds: Seconds = None,
    start: Start = None,
    tensorboard: Tensorboard = False,
) -> None:
    """Print the experiments to run next, as a JSON list: the same until they are answered, and [] at the end.

    --env starts a run in a new folder. The other options are those of train, and go with --env.

    \b
    Examples:
      gdfe-rl ask runs/q0 --env qubit.toml --seconds 30 > experiments.json
      gdfe-rl ask runs/q0 > experiments.json
    """
    with redirect_stdout(sys.stderr), start_printed():
        if env is None:
            _refuse_options(context)
            exchange = reopen(folder, None, {}, None)
        else:
            options: dict[str, Any] = {"estimator": estimator, "set": parse_assignments(changes), "seed": seed}
            options |= {"seconds": seconds, "start": read_start(start), "tensorboard": tensorboard}
            exchange = begin(read_task_file(env), agent, folder, None, **options)
        if not (experiments := exchange.ask()):
            show_run(load_run(folder))
    say("[" + ",\n ".join(json.dumps(to_json(experiment)) for experiment in experiments) + "]")


def tell(
    folder: Folder,
    file: Annotated[str, typer.Argument(metavar="FILE", help="The counts as JSON; - is standard input.")],
) -> None:
    """Give the counts of the experiments that ask printed. If any are refused, nothing changes.

    FILE holds a JSON list with an object such as {"00": 48, "11": 2} for each experiment, in their order.

    \b
    Example:
      gdfe-rl tell runs/q0 counts.json
    """
    with redirect_stdout(sys.stderr):
        exchange = reopen(folder, None, {}, None)
        name, text = _read(file)
        with error_prefix(name):
            results = read_results(text, exchange.task.num_qubits)
        exchange.tell([counts for _, counts in results], [fields for fields, _ in results])
        say(f"Call {exchange.state.calls}: stored the counts of {len(results):,} experiments.")


def _refuse_options(context: typer.Context) -> None:
    for option in context.command.params:
        source = context.get_parameter_source(str(option.name))
        if option.name != "folder" and source is not None and source.name == "COMMANDLINE":
            raise InputError(
                f"{option.opts[0]} goes with --env FILE, which starts a run. A run cannot change half way, "
                "so to go on, give only its folder"
            )


def _read(file: str) -> tuple[str, str]:
    """What messages call the file, and its text."""
    limit = limits.RESULTS_FILE_BYTES
    if file != "-":
        return file, read_text(Path(file), comment=None, limit=limit)
    # A program may put a stream of text in the place of standard input.
    content = getattr(sys.stdin, "buffer", sys.stdin).read(limit + 1)
    if len(content) > limit:
        raise InputError(f"standard input is larger than the limit of {limit:,} bytes")
    return "standard input", content if isinstance(content, str) else decode_text(content, "standard input", None)
