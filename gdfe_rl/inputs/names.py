"""Look-ups by name: of things we ship, of users' plug-ins, and of optional extras."""

import importlib
import re
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from gdfe_rl.errors import InputError, error_line, quote
from gdfe_rl.inputs.users_lines import users_line


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one and the whole list."""
    known = list(dict.fromkeys(known))
    meant = _nearest(str(name)[:100].casefold(), known)
    hint = f"; did you mean {meant!r}?" if meant else "."
    return InputError(f"unknown {kind} {quote(name)}{hint} Accepted: {', '.join(known) or 'none'}")


def _nearest(name: str, known: list[str]) -> str | None:
    """What a misspelt or shortened name may mean: `lr` and `learn_rate` both stand for `agent.learning_rate`."""
    whole = {option.casefold(): option for option in known}
    bare = {option.rpartition(".")[2]: whole[option] for option in reversed(whole)}
    word = name.rpartition(".")[2]
    for option, meant in bare.items():
        parts = option.split("_")
        if word == option or (len(parts) > 1 and word == "".join(part[:1] for part in parts)):
            return meant
    close = [bare[each] for each in get_close_matches(word, bare)] + [
        whole[each] for each in get_close_matches(name, whole)
    ]
    return next(iter(close), None)


def find_name(name: object, known: Iterable[str]) -> str | None:
    """The entry of `known` that `name` means, whatever its letter case, with or without `gdfe_rl/`."""
    wanted = str(name).strip().casefold().removeprefix("gdfe_rl/")
    return next((option for option in known if option.casefold() == wanted), None)


def match_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Like `find_name`, but an unknown name is an error."""
    known = list(known)
    found = find_name(name, known)
    if found is None:
        raise unknown(kind, name, known)
    return found


def is_import_path(value: object) -> bool:
    """Whether `value` has the form `package.module:factory`."""
    return isinstance(value, str) and re.fullmatch(r"\w[\w.]*:\w[\w.]*", value) is not None


def import_factory(path: str) -> Any:
    """The callable that `package.module:factory` names. The module may be installed or in the working folder."""
    module, _, attribute = path.partition(":")
    # A console script, unlike `python -m`, leaves the working folder off the path.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        factory = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(
            f"cannot import {path!r} {_cause(error)}; expected package.module:factory, "
            "with the module installed or in the working folder"
        ) from error
    if not callable(factory):
        raise InputError(f"{path!r} is {quote(factory)}; expected a class or function")
    return factory


def call_factory(path: str, **options: Any) -> Any:
    """What the factory at `package.module:factory` returns."""
    factory = import_factory(path)
    try:
        return factory(**options)
    except Exception as error:
        raise InputError(f"calling {path!r} with the options {options} failed {_cause(error)}") from error


def _cause(error: Exception) -> str:
    return f"({error_line(error)})" + (f", at {place}" if (place := users_line(error)) else "")


def import_extra(module: str, extra: str) -> ModuleType:
    """A module that only an optional extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the {extra!r} extra ({error}); in the gdfe-rl checkout, run: pip install '.[{extra}]'"
        ) from None
