import logging
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

# The tests run side by side, so each keeps to one thread. This must come before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")
# Child processes must find the plug-ins too.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).with_name("support")), os.environ.get("PYTHONPATH")])
)

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    """Modules that a test wrote there are forgotten afterwards, since another test may use the same name."""
    monkeypatch.chdir(tmp_path)
    before = set(sys.modules)
    yield
    for name in sys.modules.keys() - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture(autouse=True)
def _skip_the_picture_of_a_run(monkeypatch):
    """Drawing it takes longer than most runs here do. Runs in child processes still draw it."""
    monkeypatch.setattr("gdfe_rl.plots.training.training_png", lambda *arguments: b"")


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs `gdfe-rl` in this process."""
    from gdfe_rl.cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gdfe-rl", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=end.value.code, out=out, err=err)

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)
    logging.getLogger("gdfe_rl").handlers.clear()
