from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdfe_rl import InputError
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.schema import flatten, override
from gdfe_rl.inputs.text_files import read_toml

TEXT = '# réglage\nname = "café"\ntheta = "π/8"\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_saved_files_read_like_clean_ones(encoding, line_end):
    path = Path("tâche.toml")
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_toml(path) == {"name": "café", "theta": "π/8"}


def test_a_pasted_no_break_space_is_a_space():
    Path("a.toml").write_text("theta =\N{NO-BREAK SPACE}1", "utf-8")
    assert read_toml(Path("a.toml")) == {"theta": 1}


def test_a_code_page_passes_in_comments_only():
    path = Path("a.toml")
    path.write_bytes("theta = 1 # réglage\n".encode("cp1252"))
    assert read_toml(path) == {"theta": 1}
    path.write_bytes('theta = 1\nname = "#1 café"\n'.encode("cp1252"))
    with pytest.raises(InputError, match=r"a\.toml, line 2.*UTF-8"):
        read_toml(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = 1\ntheta = 0,39", "line 2.*comma"),
        ("", "empty"),
        ("# theta = 1", "empty"),
        ("#" * 1_000_001, "limit"),
        ("a = " + "[" * 5000 + "]" * 5000, "limit|nest"),
        ("a = " + "[" * 30 + "]" * 30, "nest"),
        ("a" + ".a" * 100_000 + " = 1", "limit|nest"),
    ],
    ids=["comma", "empty", "comment", "size", "deep", "nested", "dotted"],
)
def test_errors_name_the_file(text, cause):
    Path("a.toml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.toml.*({cause})"):
        read_toml(Path("a.toml"))


@given(st.binary() | st.text("ab=[]{}\"'.,#\n1 ").map(str.encode))
def test_any_bytes_give_a_table_or_our_error(content):
    Path("a.toml").write_bytes(content)
    with suppress(InputError):
        assert isinstance(read_toml(Path("a.toml")), dict)


def test_names_ignore_case_and_prefix_and_suggest_the_nearest():
    assert match_name("task", " GDFE_RL/fsim-V0", ["FSim-v0"]) == "FSim-v0"
    with pytest.raises(InputError, match=r"did you mean 'grouped'\? Accepted: exact, grouped"):
        match_name("estimator", "gruoped", ["exact", "grouped"])


def test_dotted_keys_reach_inside_whatever_their_order():
    changed = override({"estimator": "standard"}, {"estimator.cutoff": 0, "estimator": "grouped"})
    assert changed == {"estimator": {"name": "grouped", "cutoff": 0}}
    assert override({}, flatten(changed)) == changed
