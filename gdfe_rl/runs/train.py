"""One training run, from names to a run folder."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from gdfe_rl.agents.presets import DEFAULT_AGENT, read_preset
from gdfe_rl.errors import InputError, describe
from gdfe_rl.estimators.registry import with_estimator
from gdfe_rl.inputs.files import PathLike
from gdfe_rl.inputs.names import import_extra
from gdfe_rl.inputs.schema import Seed, checked
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.folder import HISTORY, Run, load_run
from gdfe_rl.runs.loop import Training
from gdfe_rl.runs.storage import unwritable, write_file
from gdfe_rl.tasks.task_files import DEFAULT_TASK, read_task

Progress = Callable[[int, int, dict[str, Any]], None]


def train(
    env: PathLike = DEFAULT_TASK,
    agent: PathLike = DEFAULT_AGENT,
    *,
    estimator: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    tensorboard: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Train an agent, and store the run. If it is interrupted or fails, what it has is stored as unfinished.

    Args:
        env: A task id, or a task file.
        agent: A preset's name, or a preset file.
        estimator: Replaces the task's.
        set: Changes, as on the command line: `{"theta": "pi/4", "agent.updates": 60}`.
        seed: Equal seeds give equal runs.
        out: A new or empty folder. By default, a new one under `runs/`.
        tensorboard: Also log to `tensorboard/` in that folder.
        progress: Called after each update with the updates done, the updates planned, and the history's new row.
    """
    changes = with_estimator(set or {}, estimator)
    config, seed = RunConfig.resolve(read_task(env), read_preset(agent), changes), checked("seed", Seed, seed)
    writer_type = import_extra("torch.utils.tensorboard", "tensorboard").SummaryWriter if tensorboard else None
    training = Training(config, seed)
    folder = _new_folder(config.slug(seed)) if out is None else Path(out)
    with _claimed(folder), ExitStack() as stack:
        writer: Any = writer_type and stack.enter_context(writer_type(str(folder / "tensorboard")))
        config.warn_if_blind()
        try:
            for row in stack.enter_context(closing(training.run())):
                for key, value in row.items() if writer else ():
                    if value is not None:
                        writer.add_scalar(key, value, row["rewards"])
                if progress:
                    progress(row["update"], config.agent.updates, row)
        except BaseException as error:
            if training.updates:
                _store(training, folder, "interrupted" if isinstance(error, KeyboardInterrupt) else describe(error))
                error.add_note(f"The run up to update {len(training.updates)} is kept in {folder}, marked unfinished.")
            raise
        _store(training, folder, None)
    return load_run(folder)


def _store(training: Training, folder: Path, stopped_by: str | None) -> None:
    for name, content in training.files(stopped_by):
        write_file(folder / name, content)


def _new_folder(slug: str) -> Path:
    candidates = (Path("runs", slug if number == 1 else f"{slug}_{number}") for number in count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Take an empty folder before training, which shows that it can be written and keeps a second run out."""
    taken = InputError(f"{folder} already exists and is not empty, and a run is never overwritten; choose a new folder")
    marker = folder / HISTORY
    try:
        existed = folder.exists()
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            raise taken
        folder.mkdir(parents=True, exist_ok=True)
        marker.touch(exist_ok=False)
    except OSError as error:
        raise (taken if error.filename == str(marker) and marker.exists() else unwritable(folder, error)) from None
    try:
        try:
            write_file(marker, b"\n")  # an empty file would fit on a full disk
        except OSError as error:
            raise unwritable(folder, error) from None
        yield
    finally:
        if marker.stat().st_size <= 1:
            marker.unlink()
            with suppress(OSError):
                if not existed:
                    folder.rmdir()
