"""Experiments and their counts as JSON: what `gdfe-rl ask` prints, `tell` reads, and `counts.jsonl` holds.

An experiment is a dictionary with the fields of `Experiment` here, since that class belongs to a higher layer.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError, error_prefix, quote
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.numbers import check_qubits, to_integer, to_number
from gdfe_rl.inputs.text_files import PathLike, read_text

Fields = dict[str, Any]
Counts = dict[str, int]

FIELDS = ("parameters", "prepare", "measure", "shots", "depth", "context", "before", "after", "between", "phases")
_NEEDED = ("prepare", "measure", "counts")
_KEYS = (*FIELDS, "counts")
_VALUE_START = re.compile(r"\S")


def to_json(experiment: Any) -> Fields:
    """An `Experiment`, or a dictionary of its fields, as JSON values."""
    fields = experiment if isinstance(experiment, Mapping) else vars(experiment)
    return {key: _json_value(key, fields.get(key)) for key in FIELDS}


def counts_lines(experiments: Iterable[Any], counts: Iterable[Mapping[str, Any]]) -> bytes:
    """The lines that one call adds to `counts.jsonl`."""
    lines = (
        to_json(experiment) | {"counts": {bits: int(found[bits]) for bits in sorted(found) if found[bits]}}
        for experiment, found in zip(experiments, counts, strict=True)
    )
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines).encode()


def from_json(table: Mapping[str, Any]) -> Fields:
    """The inverse of `to_json`, with every field checked. Only `prepare` and `measure` are needed."""
    prepare = _letters("prepare", table["prepare"], "01+-rl")
    measure = _letters("measure", table["measure"], "XYZ")
    if len(prepare) != len(measure):
        raise InputError(
            f"prepare is {quote(prepare)} and measure {quote(measure)}; each needs a letter for each qubit"
        )
    check_qubits(len(measure))
    fields = dict.fromkeys(FIELDS) | {"parameters": {}, "prepare": prepare, "measure": measure, "depth": 1}
    for key in FIELDS:
        if key not in _NEEDED and table.get(key) is not None:
            with error_prefix(key):
                fields[key] = _read_field(key, table[key], len(measure))
    if fields["phases"] is not None and fields["between"] is not None:
        raise InputError("an experiment has phases or between, not both")
    return fields


def read_counts_file(path: PathLike) -> list[tuple[Fields, Counts]]:
    """The experiments of a `counts.jsonl`, each with its counts. Without `shots`, it asked for the counts' total."""
    path, found, ignored = Path(path), [], set[str]()
    text = read_text(path, comment=None, limit=limits.COUNTS_FILE_BYTES)
    with error_prefix(path):
        for place, entry in json_entries(text, may_be_cut=True):
            with error_prefix(place):
                found.append(_read_line(entry, ignored))
                if (width := len(found[-1][0]["measure"])) != (first := len(found[0][0]["measure"])):
                    raise InputError(
                        f"it is for {width} qubits, and the first for {first}; give each gate its own file"
                    )
        if not found:
            raise InputError(f"it holds no counts; expected a JSON object a line, with {', '.join(_NEEDED)}")
    if ignored:
        LOG.warning("%s: these keys are no fields of an experiment, and were ignored: %s", path, quote(sorted(ignored)))
    return found


def read_results(text: str, width: int) -> list[tuple[Fields, Counts]]:
    """What `gdfe-rl tell` reads: for each experiment its counts, or the experiment itself with `counts` added.

    Each result comes back after the fields of its experiment that were given, which are not checked here.
    """
    results = []
    for place, entry in json_entries(text):
        table = entry if isinstance(entry, dict) and "counts" in entry else {"counts": entry}
        with error_prefix(place):
            results.append(({key: table[key] for key in FIELDS if key in table}, _read_counts(table["counts"], width)))
    return results


def json_entries(text: str, may_be_cut: bool = False) -> Iterator[tuple[str, Any]]:
    """The entries of a JSON list, or the JSON values that follow one another, each after its place for a message.

    With `may_be_cut`, a last line that a killed writer left incomplete is dropped with a warning.
    """
    decoder, end, line = json.JSONDecoder(object_pairs_hook=_without_duplicates), 0, 1
    while start := _VALUE_START.search(text, end):
        line += text.count("\n", end, start.start())
        try:
            with error_prefix(f"line {line}"):
                value, stop = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            if may_be_cut and end and start[0] == "{" and text.find("\n", start.start()) < 0:
                LOG.warning("line %d of the counts is cut off, and was left out", line)
                return
            raise InputError(
                f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
                "JSON has straight double quotes, no comments, and no comma after a last entry"
            ) from None
        except InputError:
            raise
        except (RecursionError, ValueError):
            raise InputError(f"line {line}: its brackets nest too deeply, or a number is too long") from None
        if isinstance(value, list):
            yield from ((f"entry {number}", entry) for number, entry in enumerate(value, start=1))
        else:
            yield f"line {line}", value
        line, end = line + text.count("\n", start.start(), stop), stop


def _json_value(key: str, value: Any) -> Any:
    if value is None or isinstance(value, dict | str):
        return value
    if key == "between":
        return [_json_value("before", layer) for layer in value]
    array = np.asarray(value)
    return {"real": array.real.tolist(), "imag": array.imag.tolist()} if key in ("before", "after") else array.tolist()


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        (key, _), *_ = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {quote(key)} comes twice in one object; give it once")
    return table


def _read_line(entry: Any, ignored: set[str]) -> tuple[Fields, Counts]:
    """Keys that are not ours, such as a time stamp, are added to `ignored`."""
    if not isinstance(entry, dict):
        raise InputError(f"expected an object with {', '.join(_NEEDED)}; got {quote(entry)}")
    table = _without_duplicates([(key.strip().lower(), value) for key, value in entry.items()])
    for key in table.keys() - _KEYS - ignored:
        if key == "repeats" or get_close_matches(key, _KEYS, cutoff=0.8):
            raise unknown("key", key, _KEYS)
        ignored.add(key)
    if missing := [key for key in _NEEDED if table.get(key) is None]:
        raise InputError(f"it has no {missing[0]}; every experiment needs {', '.join(_NEEDED)}")
    fields = from_json(table)
    with error_prefix("counts"):
        counts = _read_counts(table["counts"], len(fields["measure"]))
    total = sum(counts.values())
    if fields["shots"] is None:
        fields["shots"] = total
    if total > fields["shots"]:
        raise InputError(f"its counts add up to {total:,}, which is more than its {fields['shots']:,} shots")
    return fields, counts


def _read_counts(value: Any, width: int) -> Counts:
    if not isinstance(value, dict):
        raise InputError(f'expected an object such as {{"{"0" * width}": 7}}, got {quote(value)}')
    for bits in value:
        if len(bits) != width or bits.strip("012"):
            raise InputError(f"{quote(bits)} is no outcome; expected {width} digits, with qubit 0 rightmost")
    return {bits: _whole_number(count, limits.SHOTS) for bits, count in value.items()}


def _letters(key: str, value: Any, letters: str) -> str:
    text = value.strip().replace("−", "-") if isinstance(value, str) else ""
    text = text.upper() if letters.isupper() else text.lower()
    if not text or text.strip(letters):
        raise InputError(f"{key} is {quote(value)}; expected text with one of {' '.join(letters)} for each qubit")
    return text


def _read_field(key: str, value: Any, width: int) -> Any:
    match key, value:
        case "shots" | "depth", _:
            return _whole_number(value, limits.SHOTS if key == "shots" else limits.DEPTH)
        case "parameters", dict():
            return {name: to_number(number) for name, number in value.items()}
        case "parameters", _:
            raise InputError(f'expected values by name, such as {{"amplitude": 0.21}}; got {quote(value)}')
        case "context", list():
            return np.array([to_number(number) for number in value])
        case "phases", list() if len(value) == width:
            return tuple(to_number(angle) for angle in value)
        case "context" | "phases", _:
            expected = "numbers" if key == "context" else f"{width} angles, with qubit 0 first"
            raise InputError(f"expected a list of {expected}; got {quote(value)}")
        case "between", list():
            return np.array([_unitary(layer, width) for layer in value]) if value else None
        case "between", _:
            raise InputError(f"expected a list of matrices, got {quote(value)}")
    return _unitary(value, width)


def _whole_number(value: Any, limit: int) -> int:
    number = value if type(value) is int else to_integer(value)
    if not 0 <= number <= limit:
        raise InputError(f"expected a whole number from 0 to the limit of {limit:,}, got {quote(value)}")
    return number


def _unitary(value: Any, width: int) -> Array:
    size = 2**width
    try:
        real, imag = np.array([value["real"], value["imag"]], dtype=float).reshape(2, size, size)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f'expected {{"real": ..., "imag": ...}}, each {size} by {size}; got {quote(value)}') from None
    matrix = real.astype(complex)
    matrix.imag = imag  # a sum would lose the signs of zeros
    if not np.abs(matrix @ matrix.conj().T - np.eye(size)).max() < 1e-5:
        raise InputError("the matrix is not unitary; give its entries to six digits or more")
    return matrix
