import math
from contextlib import suppress
from math import pi

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gdfe_rl import InputError
from gdfe_rl.inputs.numbers import to_integer, to_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.39", 0.39),
        ("pi/8", pi / 8),
        (" π / 8 ", pi / 8),
        ("-3*pi/4", -3 * pi / 4),
        ("3pi/4", 3 * pi / 4),
        ("−3 π/4", -3 * pi / 4),
        ("PI - 0.1", pi - 0.1),
        ("1e3", 1000),
        ("2.5E-2", 0.025),
        ("2^-1", 0.5),
        ("(1/2)pi", pi / 2),
    ],
)
def test_reads_what_people_type(text, value):
    assert to_number(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("0,39", "comma"),
        ("1/2pi", "ambiguous"),
        ("9**9**9", "too large"),
        ("1e999", "finite"),
        ("1/0", "zero"),
        ("(-1)**0.5", "not a number"),
        ("(" * 30 + "1" + ")" * 30, "nest"),
        ("1+" * 200 + "1", "longer"),
        ("__import__('os')", "not a number"),
        ("", "not a number"),
        (True, "expected a number"),
        (math.nan, "finite"),
        (10**400, "too large"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_names_the_cause(value, cause):
    with pytest.raises(InputError, match=cause):
        to_number(value)


def test_whole_numbers():
    assert [to_integer(value) for value in ("1e3", 1e3, "1_000", 7)] == [1000, 1000, 1000, 7]
    for value, cause in (("1.5", "whole"), ("1.000", "ambiguous"), ("1,000", "ambiguous")):
        with pytest.raises(InputError, match=cause):
            to_integer(value)


@settings(max_examples=400)
@given(st.text() | st.text("0123456789.eE+-*/^() ,_πpi"))
def test_any_text_gives_a_finite_number_or_our_error(text):
    with suppress(InputError):
        assert math.isfinite(to_number(text))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_survive_being_typed(value):
    assert to_number(repr(value)) == value
