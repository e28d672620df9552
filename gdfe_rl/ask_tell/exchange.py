"""The exchange of experiments and counts between one run and its laboratory, through the run's folder.

A run that has the same seed and gets the same counts comes to the same state. So a later process goes on by giving the
stored counts to a new training loop, and nothing of the agent or the estimator is stored.
"""

import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from gdfe_rl.ask_tell.messages import prefixed
from gdfe_rl.ask_tell.paused_run import PausedRun
from gdfe_rl.ask_tell.results import as_results, checked_counts, difference
from gdfe_rl.ask_tell.state import STATE, State, append_counts, read_answers, read_state, write_state
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.errors import LOG, InputError, error_line, error_prefix
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.readers.experiments import counts_lines, from_json, to_json
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.loop import Training
from gdfe_rl.runs.resume.journal import Header, start_journal
from gdfe_rl.runs.store.atomic_files import damaged, unwritable
from gdfe_rl.runs.store.folder import CALIBRATION, COUNTS, load_run
from gdfe_rl.runs.store.history import LiveHistory
from gdfe_rl.runs.store.lock import create_run_folder, lock_folder
from gdfe_rl.runs.store.result import versions
from gdfe_rl.runs.train import Progress, store
from gdfe_rl.tasks.user_tasks import LabTask

# Equal counts for two lists of experiments are no accident once this many of them have more than one outcome.
_MIXED_RESULTS = 10
# Delays up to this share of a run's budget are free. The rest comes out of its agent's time.
_FREE_DELAY = 1 / 3


class Exchange:
    """Each method locks the folder and reads it anew, since another process may have gone on in the meantime.

    Attributes:
        state: As it was last read or written.
    """

    def __init__(self, folder: Path, config: RunConfig, header: Header, progress: Progress | None = None) -> None:
        assert isinstance(config.task, LabTask)
        self.folder, self.config, self.task, self.seed = folder.absolute(), config, config.task, header.seed
        self.state, self._header, self._progress = State(), header, progress
        self._paused: PausedRun | None = None
        self._calls_given = self._bytes_given = 0  # of the counts, to the paused run
        self._call_asked: int | None = None  # the call whose experiments this object has handed out
        self._parsed: tuple[int, list[Experiment]] = -1, []

    @classmethod
    def begin(cls, config: RunConfig, header: Header, out: PathLike | None, progress: Progress | None = None) -> Self:
        """Run as far as the first experiments, so that a run that cannot start leaves no folder."""
        with create_run_folder(None if out is None else Path(out), config.slug(header.seed)) as folder:
            exchange = cls(folder, config, header, progress)
            exchange._restart(is_new=True)
            try:
                start_journal(folder / CALIBRATION, header)
            except OSError as error:
                raise unwritable(folder, error) from None
        return exchange

    def ask(self, prefix: str = "", announce: Callable[[Training], None] = Training.announce) -> list[Experiment]:
        """The experiments that wait for counts. The run's messages get the `prefix`, and the first ask `announce`s."""
        with self._locked():
            rows: list[dict[str, Any]] = []
            if self.state.asked is None:
                training, rows = self._advance(prefix)
                if not self.state.calls:
                    announce(training)
            self._call_asked, experiments = self.state.calls, self._experiments()
        if self._progress:
            for row in rows:
                self._progress(row["update"], max(training.planned_updates, row["update"]), row)
        return experiments

    def unanswered(self) -> list[Experiment]:
        """The experiments that have been asked for. It is an error if there are none."""
        with self._locked():
            return self._unanswered()

    def tell(self, results: Any, claimed: Sequence[Mapping[str, Any]] = (), delay: float = 0.0) -> None:
        """Store the counts. `claimed` may give, for each result, fields of the experiment that it says it is for."""
        with self._locked():
            experiments, before = self._unanswered(), self.state
            counts, asked = [], before.asked or []
            for number, result in enumerate(as_results(results, len(experiments), "experiments")):
                with error_prefix(f"result {number}"):
                    if claimed and (how := difference(asked[number], claimed[number], self.task)):
                        raise InputError(f"it is for another experiment: {how}. Give those of the last ask, in order")
                    counts.append(checked_counts(result, experiments[number], self.task))
            checksum = zlib.crc32(json.dumps(counts, sort_keys=True).encode())
            size = append_counts(self.folder, before, counts_lines(asked, counts))
            self._save(delays=[*before.delays, delay], counts_bytes=size, asked=None, last_counts=checksum)
            self._call_asked = None
        if checksum == before.last_counts and sum(len(found) > 1 for found in counts) >= _MIXED_RESULTS:
            LOG.warning("%s was told the very same counts twice in a row; were they measured anew?", self.folder)

    def refresh(self) -> State:
        with self._locked():
            return self.state

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with lock_folder(self.folder, holder=None, wait=True):
            self.state = read_state(self.folder)
            yield

    def _save(self, **changes: Any) -> None:
        state = self.state.model_copy(update=changes)
        write_state(self.folder, state)
        self.state = state

    def _experiments(self) -> list[Experiment]:
        if self._parsed[0] != self.state.calls:
            try:
                experiments = [Experiment(**from_json(fields)) for fields in self.state.asked or []]
            except (InputError, KeyError, TypeError) as error:
                raise damaged(self.folder / STATE, error_line(error)) from None
            self._parsed = self.state.calls, experiments
        return list(self._parsed[1])

    def _unanswered(self) -> list[Experiment]:
        if self.state.is_over:
            raise InputError(f"nothing was asked: the run in {self.folder} is over")
        if self._call_asked not in (None, self.state.calls):
            raise InputError(f"another process has already answered these experiments in {self.folder}; ask again")
        if self.state.asked is None:
            since = " since the last counts were told" * bool(self.state.calls)
            raise InputError(f"nothing was asked in {self.folder}{since}; ask first")
        self._call_asked = self.state.calls
        return self._experiments()

    def _advance(self, prefix: str) -> tuple[Training, list[dict[str, Any]]]:
        """Train until the next experiments or the end, and store where that is. Returns the history's new rows too."""
        try:
            paused = self._catch_up(prefix)
        except (OSError, MemoryError):
            raise  # the machine is at fault, and not the run
        except Exception as error:
            self._fail(error)
            raise
        training, rows = paused.training, paused.rows[self.state.updates :]
        if rows:
            with LiveHistory(self.folder, self._header.tensorboard) as history:
                history.write(training.updates)
        if paused.experiments:
            values = training.values
        else:
            with prefixed(lambda: prefix):
                store(training, self.folder, None)
            values, self._paused = load_run(self.folder).summary.recommended, None
        asked = [to_json(experiment) for experiment in paused.experiments or []]
        self._save(
            asked=asked, is_checking=training.agent_is_done, updates=len(paused.rows), values=values, failure=None
        )
        return training, rows

    def _catch_up(self, prefix: str) -> PausedRun:
        """Give the training loop the counts that it has not had. In a new process, that is all of them."""
        paused, told = self._paused, self.state.counts_bytes
        if paused is None or paused.is_lost or self._bytes_given > told:
            paused = self._restart(is_new=False)
        while self._bytes_given < told:
            asked = paused.experiments or []
            stored, counts, end = read_answers(self.folder, self.state, self._bytes_given, len(asked))
            differences = map(partial(difference, task=self.task), map(to_json, asked), stored)
            if not asked or len(stored) < len(asked) or end > told or any(differences):
                self._paused = None
                raise self._not_reproduced()
            self._calls_given, self._bytes_given = self._calls_given + 1, end
            self._charge_delay(paused.training)
            paused.resume(counts, prefix=prefix if end == told else None)
        return paused

    def _charge_delay(self, training: Training) -> None:
        """That of the call whose counts are given next."""
        delays = self.state.delays[: self._calls_given]
        excess = sum(delays) - _FREE_DELAY * (self.config.seconds or math.inf)
        if excess > 0 and not training.agent_is_done:
            training.shorten(min(excess, delays[-1]))

    def _restart(self, is_new: bool) -> PausedRun:
        build = partial(_training, self.config, self._header, self.folder, bool(self._progress) or not self.state.calls)
        self._paused, self._calls_given, self._bytes_given = PausedRun(build), 0, 0
        self._paused.resume([], prefix="" if is_new else None)
        return self._paused

    def _fail(self, error: Exception) -> None:
        """Store the run so far, unless a later stage of it is stored. No check has confirmed its policy."""
        self._save(failure=error_line(error), values=self.config.start_values)
        if self._paused and len(self._paused.rows) >= max(self.state.updates, 1):
            with suppress(OSError):
                store(self._paused.training, self.folder, error_line(error))
        error.add_note(f"The counts so far are kept in {self.folder}. Asking again tries again, and repeats none.")

    def _not_reproduced(self) -> InputError:
        then, now = self._header.versions, versions()
        other = ", ".join(f"{name} {version}" for name, version in then.items() if now.get(name) != version)
        return InputError(
            f"the run does not ask for the experiments in {self.folder / COUNTS} again. "
            + (f"Install the versions that it began with: {other}. " if other else "")
            + "It can go on only if that file and the agent's code are unchanged, and all the agent's randomness "
            "comes from its seed"
        )


def _training(config: RunConfig, header: Header, folder: Path, needs_plan: bool) -> Training:
    training = Training(config, header.seed, header.revision)
    training.folder = folder
    if needs_plan:
        with suppress(InputError):  # an estimator that fails in a dry run will say so in its first step
            _ = training.plan  # it can be worked out only before that step
    return training
