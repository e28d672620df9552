"""`--set KEY=VALUE`."""

import tomllib
from typing import Any

from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.inputs.text_files import parse_toml

_WORDS = {"true": True, "false": False, "none": None}


def parse_assignments(assignments: list[str] | None) -> dict[str, Any]:
    """Values are read as in TOML, except that text needs no quotes, and that `none` is None."""
    changes = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set needs KEY=VALUE, such as theta=pi/4; got {quote(assignment)}")
        with error_prefix(key):
            changes[key] = _parse_value(text)
    return changes


def _parse_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        # The brackets keep a comment or a second line from being dropped unseen.
        values = parse_toml(f"value = [{text}]")["value"]
    except tomllib.TOMLDecodeError:
        return text
    # 1.000 may mean a thousand, so it stays text for the reader of numbers to judge.
    return values[0] if len(values) == 1 and not text.endswith((",", ".000")) else text
