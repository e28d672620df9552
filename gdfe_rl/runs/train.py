"""One training run, from names to a run folder."""

import os
import shlex
import tempfile
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from gdfe_rl.agents.presets import DEFAULT_AGENT, as_preset
from gdfe_rl.envs.task_sources import describe_task
from gdfe_rl.errors import LOG, InputError, error_line, error_prefix
from gdfe_rl.estimators.registry import with_estimator
from gdfe_rl.inputs.schema import Seed, validate_argument
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.runs.budget import START_LOG
from gdfe_rl.runs.config import RunConfig, split_changes
from gdfe_rl.runs.loop import Training
from gdfe_rl.runs.resume.config import resumed_config
from gdfe_rl.runs.resume.journal import REVISION, Header, Journal, start_journal
from gdfe_rl.runs.start import with_start
from gdfe_rl.runs.store.atomic_files import sync_entry, unwritable, write_file
from gdfe_rl.runs.store.counts import CountsFile
from gdfe_rl.runs.store.folder import CALIBRATION, COUNTS, JOURNAL, SUMMARY, Run, load_run
from gdfe_rl.runs.store.history import LiveHistory, tensorboard_writer
from gdfe_rl.runs.store.lock import create_run_folder, lock_folder
from gdfe_rl.runs.store.result import versions
from gdfe_rl.runs.stored_arguments import unstorable_keys
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task_files import DEFAULT_TASK

Progress = Callable[[int, int, dict[str, Any]], None]


class _DefaultName(str):
    """Equal to a default, but not the same object as what a caller passes. So a resumed run knows what was left out."""

    __slots__ = ()


class _DefaultNumber(int):
    """Likewise."""


_TASK, _AGENT, _SEED = _DefaultName(DEFAULT_TASK), _DefaultName(DEFAULT_AGENT), _DefaultNumber(0)


def train(
    env: Any = _TASK,
    agent: Any = _AGENT,
    *,
    estimator: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int = _SEED,
    seconds: float | None = None,
    start: Any = None,
    out: PathLike | None = None,
    tensorboard: bool = False,
    progress: Progress | None = None,
    resume: Run | PathLike | None = None,
) -> Run:
    """Train an agent, compare its gate with the start's, and store the run. One that is cut off can be resumed.

    Args:
        env: A task id, a task file, a stored run, or any form of a gdfe_rl environment. The run trains on a fresh
            copy of an environment, with the agent's batch.
        agent: A preset's name, a preset file, or an object with the method `learn(env, updates, seed)`.
        estimator: Replaces the task's, and the preset's.
        set: Changes, as on the command line: `{"theta": "pi/4", "agent.updates": 60}`.
        seed: Equal seeds give equal runs.
        seconds: The laboratory time that the run may take, with its checks. By default the preset's, if it has one.
        start: Values by name, or a list of such with one for each context; or an earlier run or its folder, whose
            recommended values are taken. By default, the zero action.
        out: A new or empty folder. By default, a new one under `runs/`.
        tensorboard: Also log to `tensorboard/` in that folder.
        progress: Called after each new update with the updates done, the updates planned, and the history's new row.
        resume: An unfinished run, or its folder, to go on with. The other arguments are needed only for Python
            objects that the folder could not store, and must agree with it. A finished run is returned as it is.
    """
    if tensorboard:
        tensorboard_writer()  # a missing extra is found before anything is spent
    if resume is None:
        choices = {"estimator": estimator, "set": set, "seed": seed, "seconds": seconds, "start": start}
        return _begin(*plan_run(describe_task(env), agent, **choices, tensorboard=tensorboard), out, progress)

    folder = resume.folder if isinstance(resume, Run) else Path(resume)
    if out is not None and os.path.realpath(out) != os.path.realpath(folder):
        raise InputError(f"a resumed run stays in its own folder, {folder}; leave the output folder out")
    if not (folder / JOURNAL).is_file():
        return _nothing_to_resume(folder)
    task, preset = None if env is _TASK else describe_task(env), None if agent is _AGENT else as_preset(agent)
    given_seed = None if seed is _SEED else validate_argument("seed", Seed, seed)
    with lock_folder(folder), closing(Journal(folder / JOURNAL)) as journal:
        header, changes = journal.header, with_estimator(set or {}, estimator)
        with error_prefix(f"resuming {folder}"):
            config = resumed_config(header, task, preset, changes, given_seed, seconds, start)
        training = Training(config, header.seed, header.revision)
        START_LOG.info("Resuming %s on %s, seed %d, from its journal.", config.agent.name, config.name, header.seed)
        _finish(training, journal, tensorboard or header.tensorboard, progress)
    return load_run(folder)


def plan_run(
    task: TaskSpec,
    agent: Any,
    *,
    estimator: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int = 0,
    seconds: float | None = None,
    start: Any = None,
    tensorboard: bool = False,
) -> tuple[RunConfig, Header]:
    """The configuration for the arguments of `train`, and the header from which `resumed_config` rebuilds it."""
    changes, seed = with_estimator(set or {}, estimator), validate_argument("seed", Seed, seed)
    config = with_start(RunConfig.resolve(task, as_preset(agent), changes, seconds), start)
    changed = sorted({key.partition(".")[0] for key in split_changes(changes)[0]})
    return config, Header(
        seed=seed,
        config=config.record,
        changed=changed,
        tensorboard=tensorboard,
        versions=versions(),
        revision=REVISION,
    )


def run_files(config: RunConfig, seed: int) -> dict[str, bytes]:
    """Train without a journal, and return the files of the finished run, with any that its agent saved."""
    training = Training(config, seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = training.folder = Path(scratch)
        with closing(CountsFile(folder / COUNTS)) as counts:
            for _ in training.run(counts=counts):
                pass
        saved = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    return saved | dict(training.result.files())


def store(training: Training, folder: Path, stopped_by: str | None) -> None:
    """Write the run as it stands. A finished one also warns of a gate that should not be used as it is."""
    result = training.result
    for name, content in result.files(stopped_by):
        write_file(folder / name, content)
    if stopped_by is None:
        for warning in result.warnings:
            LOG.warning(warning)


def _begin(config: RunConfig, header: Header, out: PathLike | None, progress: Progress | None) -> Run:
    training = Training(config, header.seed)
    with create_run_folder(None if out is None else Path(out), config.slug(header.seed)) as folder:
        try:
            sync_entry(folder)
            start_journal(folder / JOURNAL, header)
        except OSError as error:
            (folder / JOURNAL).unlink(missing_ok=True)
            raise unwritable(folder, error) from None
        with closing(Journal(folder / JOURNAL)) as journal:
            try:
                _finish(training, journal, header.tensorboard, progress)
            finally:
                if not _has_started(training, folder):
                    journal.remove()  # a run that never started leaves nothing
    return load_run(folder)


def _nothing_to_resume(folder: Path) -> Run:
    is_asked_and_told = (folder / CALIBRATION).is_file()
    run = None if is_asked_and_told and not (folder / SUMMARY).is_file() else load_run(folder)
    if run is None or not run.summary.finished:
        if is_asked_and_told:
            raise InputError(f"the run in {folder} is driven by ask and tell; go on with ask, or Calibration.open")
        raise InputError(f"the run in {folder} has no {JOURNAL}, and cannot be resumed without it; start a new run")
    LOG.warning("the run in %s is already finished; nothing was changed", folder)
    return run


def _finish(training: Training, journal: Journal, tensorboard: bool, progress: Progress | None) -> None:
    """Train to the end, and store what there is. While the journal has more to replay, the folder is left alone."""
    folder = training.folder = journal.path.parent
    training.announce()
    planned = training.planned_updates
    try:
        with (
            LiveHistory(folder, tensorboard) as history,
            closing(CountsFile(folder / COUNTS)) as counts,
            closing(training.run(journal, counts)) as rows,
        ):
            for row in rows:
                if not journal.is_replaying:
                    history.write(training.updates)
                    if progress:
                        progress(row["update"], max(planned, row["update"]), row)
            history.write(training.updates)
    except BaseException as error:
        if note := _keep_unfinished(training, journal, error):
            error.add_note(note)
        raise
    try:
        store(training, folder, None)
        sync_entry(folder)
    except BaseException as error:
        error.add_note(_steps_kept(training.config, folder))
        raise
    journal.remove()


def _keep_unfinished(training: Training, journal: Journal, error: BaseException) -> str | None:
    """Store what an error has left of a run, and say how to go on."""
    config, folder = training.config, journal.path.parent
    if journal.upcoming is not None:
        return f"The run in {folder} is left as it was."
    if training.updates:
        with suppress(OSError):  # on a full disk, the journal is all that is needed
            store(training, folder, "interrupted" if isinstance(error, KeyboardInterrupt) else error_line(error))
            kept = f"The run up to update {len(training.updates)} is kept in {folder}, marked unfinished."
            return f"{kept} {_how_to_resume(config, folder)}"
    return _steps_kept(config, folder) if _has_started(training, folder) else None


def _has_started(training: Training, folder: Path) -> bool:
    return bool(training.updates or training.spent.rewards) or (folder / COUNTS).exists()


def _steps_kept(config: RunConfig, folder: Path) -> str:
    return f"The steps so far are kept in {folder}. {_how_to_resume(config, folder)}"


def _how_to_resume(config: RunConfig, folder: Path) -> str:
    if unstorable_keys(config.record):
        return f"To go on, call gdfe_rl.train again with resume={str(folder)!r}."
    return f"To go on: gdfe-rl train --resume {shlex.quote(str(folder))}"
