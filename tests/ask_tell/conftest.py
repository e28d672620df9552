import pytest


@pytest.fixture(autouse=True)
def _draw_nothing(monkeypatch):
    """A picture takes longer than these runs do."""
    monkeypatch.setattr("gdfe_rl.plots.training.training_png", lambda *_: b"")
