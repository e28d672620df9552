import logging

import pytest


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than these short runs do."""
    monkeypatch.setattr("gdfe_rl.plots.training.training_png", lambda *arguments: b"")


@pytest.fixture
def warnings(caplog):
    """A function that gives the package's warnings so far."""
    return lambda: [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
