import logging

import pytest


@pytest.fixture
def warnings(caplog):
    """A function that gives the package's warnings so far."""
    return lambda: [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
