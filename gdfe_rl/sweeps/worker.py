"""What a sweep's worker does, on this machine or another: a configuration in, a run folder's files out."""

from typing import Any

import gdfe_rl
from gdfe_rl.errors import error_line
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.train import run_files

# The files of a finished run, or the cause of its failure.
Outcome = dict[str, bytes] | str
# How the cause begins if a run was not even started, because its worker has another version of the package.
OTHER_VERSION = "its worker has gdfe-rl"


def package_version() -> str:
    return gdfe_rl.__version__


def run_job(record: dict[str, Any], seed: int, version: str) -> Outcome:
    if version != package_version():
        return f"{OTHER_VERSION} {package_version()}, and the sweep has {version}"
    try:
        return run_files(RunConfig.from_record(record), seed)
    except (Exception, SystemExit) as error:
        return error_line(error)
