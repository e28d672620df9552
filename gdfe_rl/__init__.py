"""Calibrate quantum gates by reinforcement learning on direct fidelity estimates.

Importing this package registers its tasks with Gymnasium, and loads neither torch, Qiskit nor Matplotlib.
The names below are the public interface; the modules behind them are not.
"""

from importlib.metadata import version as _version

from gdfe_rl.agents.protocol import Findings
from gdfe_rl.ask_tell.calibration import Calibration
from gdfe_rl.ask_tell.together import Together
from gdfe_rl.cycles import CycleFit, estimate_cycles, fit_cycles
from gdfe_rl.devices.cost import Timing
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.envs.single import CircuitEnv, make_env
from gdfe_rl.envs.user_envs import GateEnv, LabEnv
from gdfe_rl.envs.vector import make_sb3_env, make_vector_env
from gdfe_rl.errors import InputError, RunError
from gdfe_rl.estimators.check import check_estimator
from gdfe_rl.estimators.dfe.importance_sampling import GroupedDFE, StandardDFE
from gdfe_rl.estimators.dfe.plan import Plan, make_plan
from gdfe_rl.estimators.estimate import Estimate, estimate_fidelity
from gdfe_rl.estimators.linear.min_variance import MinVarianceDFE
from gdfe_rl.estimators.protocol import Budget, Estimator
from gdfe_rl.evaluation.evaluate import Evaluation, evaluate
from gdfe_rl.quantum.fsim import fsim
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.readout import Readout
from gdfe_rl.reports.benchmark.run import benchmark
from gdfe_rl.reports.report import report
from gdfe_rl.runs.store.folder import Run, load_run
from gdfe_rl.runs.store.policies import load_policy
from gdfe_rl.runs.train import train
from gdfe_rl.sweeps.sweep import sweep
from gdfe_rl.tasks.task_files import register_tasks as _register_tasks

__all__ = [
    "Budget",
    "Calibration",
    "CircuitEnv",
    "CycleFit",
    "DeviceNoise",
    "Estimate",
    "Estimator",
    "Evaluation",
    "Findings",
    "GateEnv",
    "GroupedDFE",
    "InputError",
    "LabEnv",
    "MeteredDevice",
    "MinVarianceDFE",
    "Plan",
    "Readout",
    "Run",
    "RunError",
    "Settings",
    "StandardDFE",
    "Timing",
    "Together",
    "benchmark",
    "check_estimator",
    "estimate_cycles",
    "estimate_fidelity",
    "evaluate",
    "fit_cycles",
    "fsim",
    "load_policy",
    "load_run",
    "make_env",
    "make_plan",
    "make_sb3_env",
    "make_vector_env",
    "report",
    "sweep",
    "train",
]
__version__ = _version("gdfe-rl")

_register_tasks()
