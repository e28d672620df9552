"""Finding the place in a user's own code where an error arose."""

import os
import sysconfig
import traceback
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


def users_line(error: BaseException) -> str | None:
    """The innermost line outside the libraries, or else that of an installed agent's `learn`."""
    libraries = ("<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_PACKAGE)]
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    for frame in own[-1:] or [frame for frame in frames[:1] if frame.name == "learn"]:
        return f"{frame.filename}, line {frame.lineno}, in {frame.name}" + (f": {frame.line}" if frame.line else "")
    return None
