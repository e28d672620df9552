"""One gate's calibration, driven by its laboratory."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from gdfe_rl.agents.presets import as_preset
from gdfe_rl.ask_tell import LABORATORY
from gdfe_rl.ask_tell.exchange import Exchange
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.inputs.text_files import PathLike, read_toml
from gdfe_rl.runs.resume.config import resumed_config
from gdfe_rl.runs.resume.journal import read_header
from gdfe_rl.runs.store.folder import CALIBRATION, JOURNAL, SUMMARY, Run, load_run
from gdfe_rl.runs.store.history import tensorboard_writer
from gdfe_rl.runs.stored_arguments import unstorable_keys
from gdfe_rl.runs.train import Progress, plan_run
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task_files import read_task
from gdfe_rl.tasks.user_tasks import LabTask

DEFAULT_AGENT = "tune-up"
_NO_FUNCTION = "with ask and tell you run the experiments yourself"


class Calibration:
    """Calibrate a gate from your own scheduler: `ask` for experiments, run them, and `tell` their counts.

    It gives the same run as `train` on a `LabEnv`. The process may end at any moment, and `open` goes on.

    Args:
        target: As for `LabEnv`.
        parameters: As for `LabEnv`.
        out: A new or empty folder. By default, a new one under `runs/`.
        agent: As for `train`, like the arguments from `seed` to `progress`.
        **arguments: The other arguments of `LabEnv`, such as `lost_shots` and `timing`.
    """

    def __init__(
        self,
        target: Any,
        parameters: Mapping[str, Any],
        out: PathLike | None = None,
        agent: Any = DEFAULT_AGENT,
        seed: int = 0,
        *,
        estimator: Any = None,
        set: Mapping[str, Any] | None = None,
        seconds: float | None = None,
        start: Any = None,
        tensorboard: bool = False,
        progress: Progress | None = None,
        **arguments: Any,
    ) -> None:
        if "resume" in arguments:
            raise InputError("a Calibration has no resume=; go on with gdfe_rl.Calibration.open(folder)")
        for key in arguments.keys() & {"lab", "run"}:
            raise InputError(f"{_NO_FUNCTION}; leave {key}= out, or use gdfe_rl.train on a LabEnv")
        own = {"lab": LABORATORY, "target": target, "parameters": parameters}
        task = TaskSpec(LabTask, {}, LabTask.kind).changed(own | arguments)
        options = {"estimator": estimator, "set": set, "seed": seed, "seconds": seconds, "start": start}
        self.exchange = begin(task, agent, out, progress, tensorboard=tensorboard, **options)

    @classmethod
    def open(cls, folder: PathLike, *, agent: Any = None, progress: Progress | None = None, **objects: Any) -> Self:
        """Go on with the calibration in a folder.

        Args:
            folder: The calibration's `out`.
            agent: Needed only if it was an object, which a folder cannot hold. Give a new one.
            progress: As for `train`.
            **objects: Any other argument that was a Python object, such as an `estimator`.
        """
        calibration = cls.__new__(cls)
        calibration.exchange = reopen(Path(folder), agent, objects, progress)
        return calibration

    @property
    def folder(self) -> Path:
        return self.exchange.folder

    @property
    def run(self) -> Run:
        """The finished run."""
        state = self.exchange.refresh()
        # After the last counts, one more ask ends the run.
        if not state.is_over and (state.asked or not state.calls or self.exchange.ask()):
            raise InputError(f"the run in {self.folder} is not over; ask and tell until ask() gives an empty list")
        return load_run(self.folder)

    def ask(self) -> list[Experiment]:
        """The experiments to run next: the same until they are answered, and none once the run is over."""
        return self.exchange.ask()

    def tell(self, results: Sequence[Mapping[str, int]]) -> None:
        """Give a dictionary of counts for each experiment, in their order. If any is refused, nothing changes."""
        self.exchange.tell(results)

    def __repr__(self) -> str:
        return f"Calibration.open({str(self.folder)!r})"


def begin(task: TaskSpec, agent: Any, out: PathLike | None, progress: Progress | None, **options: Any) -> Exchange:
    """A new calibration, with the `options` of `train`."""
    config, header = plan_run(task, agent, **options)
    if config.record["env"]["arguments"]["lab"] != LABORATORY:
        raise InputError(f"{_NO_FUNCTION}, so lab cannot be set")
    if header.tensorboard:
        tensorboard_writer()  # a missing extra is found before anything is spent
    return Exchange.begin(config, header, out, progress)


def reopen(folder: Path, agent: Any, objects: Mapping[str, Any], progress: Progress | None) -> Exchange:
    """The calibration in a folder, with the Python objects that the folder could not hold."""
    if not (folder / CALIBRATION).is_file():
        is_trained = (folder / JOURNAL).is_file() or (folder / SUMMARY).is_file()
        raise InputError(
            f"{folder} holds no calibration, for it has no {CALIBRATION}; "
            + ("its run was made by train, which can resume it. " if is_trained else "check the path. ")
            + "To start one, use gdfe_rl.Calibration(..., out=DIR), or gdfe-rl ask DIR --env FILE"
        )
    header = read_header(folder / CALIBRATION)
    with error_prefix(f"opening {folder}"):
        env, stored_agent = header.config.get("env", {}), header.config.get("agent", {})
        needed = unstorable_keys({**env.get("arguments", {}), "agent": stored_agent.get("algorithm")})
        for key in needed:
            if {"agent": agent, **objects}.get(key) is None:
                raise InputError(
                    f"{key} was a Python object, which a folder cannot hold. "
                    f"Give it again from Python: gdfe_rl.Calibration.open(folder, {key}=...)"
                )
        config = resumed_config(header, preset=None if agent is None else as_preset(agent), changes=objects)
    return Exchange(folder, config, header, progress)


def read_task_file(path: Path) -> TaskSpec:
    """A task file that has a target and parameters, and nothing that plays the gate."""
    table = read_toml(path)
    for key in table.keys() & {"gate", "lab", "circuit", "base", "kind"}:
        raise InputError(f"{path}: {_NO_FUNCTION}; leave the key {key} out, or use `gdfe-rl train`")
    return read_task(path, lab=LABORATORY)
