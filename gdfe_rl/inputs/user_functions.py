"""Users' own functions, given as themselves or as `package.module:function`."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.names import import_factory, is_import_path


@dataclass(frozen=True)
class UserFunction:
    """A function, with the name that messages use and the import path that a run stores, if it has one."""

    name: str
    call: Callable[..., Any]
    path: str | None


def read_function(value: Any) -> UserFunction:
    if isinstance(value, UserFunction):
        return value
    if is_import_path(value):
        return UserFunction(value, import_factory(value), value)
    if not callable(value):
        raise InputError(f"expected a function, or its name as package.module:function; got {quote(value)}")
    name = getattr(value, "__name__", type(value).__name__)
    return UserFunction(name, value, _import_path(value))


def add_folder_to_path(folder: Path, path: str) -> None:
    """Let the module of `package.module:function` be found in `folder`, that of the file which names it."""
    top = path.partition(":")[0].partition(".")[0]
    source = next((file for file in (folder / f"{top}.py", folder / top / "__init__.py") if file.is_file()), None)
    if source is None:
        return
    loaded = getattr(sys.modules.get(top), "__file__", None)
    if loaded is not None and Path(loaded).resolve() != source.resolve():
        raise InputError(f"{path!r} means {source}, but a module {top!r} is already loaded from {loaded}; rename one")
    if loaded is None:
        sys.path[:] = dict.fromkeys([str(folder.resolve()), *sys.path])


def _import_path(function: Any) -> str | None:
    """How another process could import a function. A script's own functions, lambdas and methods have no such path."""
    module, name = getattr(function, "__module__", None), getattr(function, "__qualname__", "")
    if module in ("__main__", "__mp_main__") or not is_import_path(path := f"{module}:{name}"):
        return None
    found = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(str(module)))
    return path if found is function else None
