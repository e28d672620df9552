"""The one place where users' files are read and decoded."""

import codecs
import os
import re
import tomllib
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

from gdfe_rl import limits
from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.inputs.names import find_name, unknown

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[A-Za-z0-9_-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{limits.NESTING}}}"""
)
_TOO_DEEP = f"keys or values nest deeper than the limit of {limits.NESTING}"


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = b"".join(islice(iter(lambda: file.read(2**16), b""), limit // 2**16 + 1))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    return content


def read_text(path: Path, comment: str | None, limit: int = limits.FILE_BYTES) -> str:
    """A text file in any Unicode encoding and with any line ends, as clean text with ordinary spaces.

    A legacy code page cannot be told from another, so its accents pass only after the `comment` marker,
    where they mean nothing.
    """
    return decode_text(read_bytes(path, limit), path, comment)


def decode_text(content: bytes, path: object, comment: str | None) -> str:
    """As `read_text`, for bytes from elsewhere, which messages call `path`."""
    text = content.decode(_encoding(content), errors="replace").replace("\N{NO-BREAK SPACE}", " ")
    lines = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for number, line in enumerate(lines, start=1):
        before, found, _ = line.partition("\ufffd")
        if found and (not comment or comment not in before or before.partition(comment)[0].count('"') % 2):
            raise InputError(f"{path}, line {number}: this is not Unicode text; save the file as UTF-8")
    return "\n".join(lines)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside an ASCII first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(b"\0", 0, 2), "utf-8")


def read_toml(path: Path) -> dict[str, Any]:
    """The table in a TOML file."""
    text = read_text(path, comment="#")
    with error_prefix(path):
        try:
            table = parse_toml(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f'not valid TOML: {error}. Text and expressions need straight quotes ("pi/8"), '
                "and decimals a point (0.39), not a comma"
            ) from None
        if not table:
            raise InputError("the file is empty; expected lines of the form key = value")
    return table


def parse_toml(text: str) -> dict[str, Any]:
    """`tomllib.loads`, with our error for what is past the limits."""
    # The memory that tomllib needs grows with the square of a dotted key's length.
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        if isinstance(error, tomllib.TOMLDecodeError):
            raise
        raise InputError("a number has thousands of digits; give a smaller one") from None
    _check_depth(table, 0)
    return table


def _check_depth(value: object, depth: int) -> None:
    if depth > limits.NESTING:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, depth + 1)


def shipped_files(package: str) -> dict[str, Path]:
    """The TOML files of one of our data packages, by name."""
    return {path.stem: path for path in sorted(Path(str(resources.files(package))).glob("*.toml"))}


def find_toml(kind: str, name: PathLike, package: str, folder: Path = Path()) -> Path:
    """The file of a shipped task or preset, or else the user's file at `name`, relative to `folder`."""
    shipped = shipped_files(package)
    if found := find_name(name, shipped):
        return shipped[found]
    path = folder / os.path.expanduser(str(name))  # noqa: PTH111 (pathlib raises for an unknown user)
    if path.suffix.lower() == ".toml" or os.path.isfile(path):  # noqa: PTH113 (pathlib raises for a long name)
        return path
    raise InputError(f"{unknown(kind, str(name).removeprefix('gdfe_rl/'), shipped)}, or the path of a .toml file")
