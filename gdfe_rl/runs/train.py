"""One training run, from names to a run folder."""

import logging
import os
import shlex
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from gdfe_rl.agents.presets import DEFAULT_AGENT, read_preset
from gdfe_rl.envs.task_sources import describe_task
from gdfe_rl.errors import LOG, InputError, error_line, error_prefix
from gdfe_rl.estimators.registry import with_estimator
from gdfe_rl.inputs.schema import Seed, validate_argument
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.runs.config import RunConfig, split_changes
from gdfe_rl.runs.loop import Training
from gdfe_rl.runs.resume.config import resumed_config
from gdfe_rl.runs.resume.journal import Header, Journal, start_journal
from gdfe_rl.runs.store.atomic_files import unwritable, write_file
from gdfe_rl.runs.store.folder import JOURNAL, Run, load_run
from gdfe_rl.runs.store.history import LiveHistory, tensorboard_writer
from gdfe_rl.runs.store.lock import create_run_folder, lock_folder
from gdfe_rl.runs.store.result import versions
from gdfe_rl.runs.stored_arguments import unstorable_keys
from gdfe_rl.tasks.task_files import DEFAULT_TASK

Progress = Callable[[int, int, dict[str, Any]], None]

# What a run says as it starts, at the level INFO. The command line prints it.
START_LOG = logging.getLogger("gdfe_rl.train")


def train(
    env: Any = DEFAULT_TASK,
    agent: PathLike = DEFAULT_AGENT,
    *,
    estimator: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    tensorboard: bool = False,
    progress: Progress | None = None,
    resume: Run | PathLike | None = None,
) -> Run:
    """Train an agent, and store the run. One that is interrupted, fails or is killed can be resumed.

    Args:
        env: A task id, a task file, a stored run, or any form of a gdfe_rl environment. The run trains on a fresh
            copy of an environment, with the agent's batch.
        agent: A preset's name, or a preset file.
        estimator: Replaces the task's.
        set: Changes, as on the command line: `{"theta": "pi/4", "agent.updates": 60}`.
        seed: Equal seeds give equal runs.
        out: A new or empty folder. By default, a new one under `runs/`.
        tensorboard: Also log to `tensorboard/` in that folder.
        progress: Called after each new update with the updates done, the updates planned, and the history's new row.
        resume: An unfinished run, or its folder, to go on with. The other arguments are needed only for Python
            objects that the folder could not store, and must agree with it. A finished run is returned as it is.
    """
    changes, seed = with_estimator(set or {}, estimator), validate_argument("seed", Seed, seed)
    if tensorboard:
        tensorboard_writer()  # a missing extra is found before anything is spent
    if resume is not None:
        folder = resume.folder if isinstance(resume, Run) else Path(resume)
        if out is not None and os.path.realpath(out) != os.path.realpath(folder):
            raise InputError(f"a resumed run stays in its own folder, {folder}; leave the output folder out")
        return _resume(folder, env, agent, changes, seed, tensorboard, progress)

    config = RunConfig.resolve(describe_task(env), read_preset(agent), changes)
    training = Training(config, seed)
    changed = sorted({key.partition(".")[0] for key in split_changes(changes)[0]})
    header = Header(seed=seed, config=config.record, changed=changed, tensorboard=tensorboard, versions=versions())
    with create_run_folder(None if out is None else Path(out), config.slug(seed)) as folder:
        try:
            start_journal(folder / JOURNAL, header)
        except OSError as error:
            raise unwritable(folder, error) from None
        with closing(Journal(folder / JOURNAL)) as journal:
            try:
                _finish(training, journal, tensorboard, progress)
            finally:
                if not journal.entries and not training.updates:
                    journal.remove()  # a run that never started leaves nothing
    return load_run(folder)


def _resume(
    folder: Path,
    env: Any,
    agent: PathLike,
    changes: dict[str, Any],
    seed: int,
    tensorboard: bool,
    progress: Progress | None,
) -> Run:
    if not (folder / JOURNAL).is_file():
        return _nothing_to_resume(folder)
    # An argument that is at its default counts as left out.
    task = None if isinstance(env, str) and env == DEFAULT_TASK else describe_task(env)
    preset = None if agent == DEFAULT_AGENT else read_preset(agent)
    with lock_folder(folder), closing(Journal(folder / JOURNAL)) as journal:
        with error_prefix(f"resuming {folder}"):
            config = resumed_config(journal.header, task, preset, changes, seed or None)
        training = Training(config, journal.header.seed)
        START_LOG.info("Resuming %s on %s, seed %d, from its journal.", config.agent.name, config.name, training.seed)
        _finish(training, journal, tensorboard or journal.header.tensorboard, progress)
    return load_run(folder)


def _nothing_to_resume(folder: Path) -> Run:
    run = load_run(folder)
    if not run.summary.finished:
        raise InputError(f"the run in {folder} has no {JOURNAL}, and cannot be resumed without it; start a new run")
    LOG.warning("the run in %s is already finished; nothing was changed", folder)
    return run


def _finish(training: Training, journal: Journal, tensorboard: bool, progress: Progress | None) -> None:
    """Train to the end, and store what there is. While the journal has more to replay, the folder is left alone."""
    config, folder = training.config, journal.path.parent
    if config.task.spec.base is None:
        START_LOG.info("The parameters, in the order of an action: %s", ", ".join(config.task.action_names))
    config.warn_if_context_ignored()
    try:
        with LiveHistory(folder, tensorboard) as history, closing(training.run(journal)) as rows:
            for row in rows:
                if not journal.is_replaying:
                    history.write(training.updates)
                    if progress:
                        progress(row["update"], config.agent.updates, row)
            history.write(training.updates)
    except BaseException as error:
        if journal.upcoming is not None:
            error.add_note(f"The run in {folder} is left as it was.")
        elif training.updates:
            _store(training, folder, "interrupted" if isinstance(error, KeyboardInterrupt) else error_line(error))
            kept = f"The run up to update {len(training.updates)} is kept in {folder}, marked unfinished."
            error.add_note(f"{kept} {_how_to_resume(config, folder)}")
        elif journal.entries:
            error.add_note(f"The steps so far are kept in {folder}. {_how_to_resume(config, folder)}")
        raise
    _store(training, folder, None)
    journal.remove()


def _store(training: Training, folder: Path, stopped_by: str | None) -> None:
    for name, content in training.result.files(stopped_by):
        write_file(folder / name, content)


def _how_to_resume(config: RunConfig, folder: Path) -> str:
    if unstorable_keys(config.record["env"]["arguments"] | config.record["agent"]["settings"]):
        return f"To go on, call gdfe_rl.train again with resume={str(folder)!r}."
    return f"To go on: gdfe-rl train --resume {shlex.quote(str(folder))}"
