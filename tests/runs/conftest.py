import pytest


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than these short runs do."""
    monkeypatch.setattr("gdfe_rl.plots.training.training_png", lambda *arguments: b"")
