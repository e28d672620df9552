"""Reports on sweep folders whose figures are made up, so that the right statistics are known."""

import csv
import io
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import ROOT
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.plots import fonts
from gdfe_rl.reports import page
from gdfe_rl.reports.curves import curves_png
from gdfe_rl.reports.tables import figure_tables

NAMES = ["<b>x</b>", "=1+1", "../../up", "[red]$\\oops$"]
STORED = json.loads(next((ROOT / "tests/compatibility/fixtures/format-1/sweep").glob("*/summary.json")).read_text())


def store(runs):
    """A sweep folder, from (labels, changes to the summary) for each run. A run halves its infidelity at the end."""
    manifest = []
    for number, (labels, changes) in enumerate(runs):
        summary = json.loads(json.dumps(STORED)) | {"updates": 3, "shots": 30} | changes
        summary["config"]["env"]["arguments"]["instance"] = labels.get("instance")
        final = summary["infidelity"] or 1
        lines = [
            f"{n},{n},{10 * n},{n},{n},0,{value},{n},{2 * n}" for n, value in enumerate([1, 2 * final, final], start=1)
        ]
        (folder := Path("out", str(number))).mkdir(parents=True)
        (folder / "summary.json").write_text(json.dumps(summary))
        header = "update,rewards,shots,configurations,circuits,mean_reward,infidelity,calls,seconds"
        (folder / "history.csv").write_text("\n".join([header, *lines, ""]))
        manifest.append({"folder": folder.name, "labels": {"env": "e", "agent": "a", "estimator": "g"} | labels})
    Path("out/sweep.json").write_text(json.dumps({"format": 1, "runs": manifest}))
    return "out"


def seeds(finals, labels=(), **changes):
    return [({"seed": seed, **dict(labels)}, {"infidelity": final, **changes}) for seed, final in enumerate(finals)]


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(page, "curves_png", lambda *arguments: b"")


@pytest.mark.usefixtures("no_plots")
class TestFigures:
    def test_statistics_by_hand(self):
        finals = 1e-4 * np.array([0.1, 2, 3, 4, 8, 9, 700, 800])
        report = gdfe_rl.report(store(seeds([*finals, None])))
        (entry,) = report.tasks["e"]
        assert (entry.runs, entry.planned, report.missing) == (8, 9, ["e, a, g: 1 of 9 runs missing (seeds 8)"])
        assert entry.median.value == pytest.approx(6e-4)
        assert entry.interquartile_mean.value == pytest.approx((3 + 4 + 8 + 9) / 4 * 1e-4)
        assert finals[0] < entry.median.low < 4e-4
        assert 8e-4 < entry.median.high < finals[-1]
        assert entry.shots_to_reach == {1e-2: 20, 1e-3: 20, 1e-4: None}

    def test_instances_are_pooled_and_compared_each_with_itself(self, cli):
        # On each instance b is better, but its hard instance ends above a's easy one.
        finals = {("a", 0): [3, 4, 5], ("a", 1): [30, 40, None], ("b", 0): [1, 2, 2], ("b", 1): [10, 20, 20]}
        runs = [run for (agent, i), each in finals.items() for run in seeds(each, {"agent": agent, "instance": i})]
        report = gdfe_rl.report(store(runs))
        a, b = report.tasks["e"]
        assert [(entry.label, entry.runs, entry.median.value) for entry in (a, b)] == [("a, g", 5, 5), ("b, g", 6, 6)]
        assert b.beats(a) == pytest.approx((1, 5 / (5 + 1.96**2), 1), abs=1e-4)
        assert report.missing == ["e, a, g: 1 of 6 runs missing (seeds 2 on instance 1)"]
        assert "0.00 [0.00, 0.43]" in cli("report", "out").out

    def test_entries_on_different_instances_are_not_compared(self, cli):
        runs = seeds([1], {"instance": 0}) + seeds([2], {"agent": "b", "instance": 1})
        assert "no shared instance" in cli("report", store(runs)).out

    @pytest.mark.parametrize(
        ("finals", "shown"),
        [
            ([2e-3], "2.0e-3 (one run)"),
            ([4e-3, 1e-3, 9e-3, 2e-3], "3.0e-3 (runs: 1.0e-3, 2.0e-3, 4.0e-3, 9.0e-3)"),
            ([2e-3] * 5, "2.0e-3 (no spread)"),
            ([2.001e-3, 2.002e-3, 2.002e-3, 2.002e-3, 2.003e-3], "2.002e-3 [2.001e-3, 2.003e-3]"),
        ],
    )
    def test_no_interval_has_zero_width(self, finals, shown, cli):
        printed = cli("report", store(seeds(finals))).out
        assert shown in printed
        assert shown in Path("out/report.html").read_text("utf-8")
        assert ("95%" in printed) == (len(finals) >= 5)

    def test_gate_uses_leakage_and_those_who_see_more(self, cli):
        more = seeds([1e-5], {"agent": "b"}, gate_uses=1234, leakage=7e-6, extra_info=["error_vector"])
        printed = cli("report", store(seeds([1e-3]) + more)).out
        assert re.search(r"(?s)only rewards.*\n *a, g .*more than the reward.*\n *b, g .* 1,234 +7\.0e-6", printed)
        b, a = gdfe_rl.report("out").tasks["e"]
        assert [(each.sees_more, each.gate_uses, each.leakage) for each in (a, b)] == [
            (False, 30, 0),
            (True, 1234, 7e-6),
        ]

    @pytest.mark.parametrize("width", [60, 80, 120])
    def test_a_narrow_terminal_gets_every_cell_whole_and_beside_its_name(self, width, cli, monkeypatch):
        runs = seeds([1, 2, 3, 4, 5]) + seeds([6, 7, 8, 9, 10], {"agent": "b"}, shots=123_456)
        (table,) = figure_tables(gdfe_rl.report(store(runs)).tasks["e"])
        monkeypatch.setenv("COLUMNS", str(width))
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        lines = re.sub(r"\x1b\[\d+m", "", cli("report", "out").out).splitlines()
        for name, *cells in table.rows:
            own = [line for line in lines if line.startswith(f" {name} ")]
            assert max(map(len, own)) <= width
            assert " ".join(line.removeprefix(f" {name} ") for line in own).split() == " ".join(cells).split()

    def test_entries_that_the_runs_cannot_tell_apart_are_tied(self, cli):
        # Real runs of ppo-tuned with 937 and 1,000 shots, whose medians differ by chance, and a clear loser.
        finals = {
            "a": [463, 368, 330, 1179, 241, 529, 1463, 480, 1214, 753],
            "b": [906, 1530, 389, 1510, 169, 1465, 2241, 1389, 2037, 499],
            "c": [9000] * 10,
            "d": [1] * 9 + [None],
        }
        runs = [
            ({"agent": agent, "seed": seed, "instance": seed}, {"infidelity": final and final / 1e6})
            for agent, each in finals.items()
            for seed, final in enumerate(each)
        ]
        (table,) = figure_tables(gdfe_rl.report(store(runs)).tasks["e"])
        assert table.columns["rank"] == ["", "1 (tied 1-2)", "2 (tied 1-2)", "3"]
        entries = json.loads(cli("report", "out", "--json").out)["tasks"]["e"]
        assert [entry["rank"] for entry in entries[:2]] == [None, {"place": 1, "best": 1, "worst": 2, "of": 3}]

    def test_the_score_is_the_geometric_mean_of_the_medians_of_an_entry_that_has_every_task(self, cli):
        finals = {("e", "a"): [1, 2, 4, 8, 9], ("f", "a"): [90, 100, 100, 100, 200], ("e", "b"): [1] * 5}
        runs = [run for (env, agent), each in finals.items() for run in seeds(each, {"env": env, "agent": agent})]
        ((label, score),) = gdfe_rl.report(store(runs)).scores.items()
        assert (label, score.value) == ("a, g", pytest.approx(20))
        assert 90**0.5 <= score.low < 20 < score.high <= 1800**0.5
        assert re.search(r"All 2 tasks\n.*\n.*\n a, g +2\.0e1 \[", cli("report", "out").out)

    def test_calls_seconds_and_verdicts(self):
        timed = {"calls": 3, "seconds": 6.5, "verdict": "improved"}
        runs = seeds([1e-3, 1e-3], **timed) + seeds([1e-3], {"instance": 1}, **timed | {"verdict": "worse"})
        new, old = gdfe_rl.report(store(runs + seeds([1], {"agent": "old"}))).tasks["e"]
        (table,) = figure_tables([new, old])
        assert [table.columns[name] for name in ("calls", "seconds", "verdicts")] == [
            ["3", ""],
            ["6.5", ""],
            ["2 improved, 1 worse", ""],
        ]
        assert (list(new.curves["seconds"][1]), "seconds" in old.curves) == ([2, 4, 6], False)

    def test_a_manifest_cannot_lead_outside(self):
        labels = {"env": "e", "agent": "a", "estimator": "g", "seed": 0}
        Path("sweep.json").write_text(json.dumps({"format": 1, "runs": [{"folder": "../x", "labels": labels}]}))
        with pytest.raises(InputError, match="damaged"):
            gdfe_rl.report(".")

    def test_names_stay_text_and_what_is_missing_is_said(self, cli):
        for index, name in enumerate(NAMES):
            Path(f"{index}.toml").write_text(f"name = {json.dumps(name)}")
        envs = [f"{index}.toml" for index in range(len(NAMES))]
        sweep = {"envs": envs, "agents": ["random"], "seeds": [0, 1], "set": {"agent.updates": 2, "theta": ["-pi/8"]}}
        folders = [Path("a/out", row["folder"]) for row in gdfe_rl.sweep(sweep, "a/out", workers=1).rows]
        assert {path.parent.parent for path in Path().rglob("summary.json")} == {Path("a/out")}
        rows = list(csv.DictReader(Path("a/out/results.csv").read_text().splitlines()))
        assert [row["env"] for row in rows[::2]] == [NAMES[0], "'=1+1", *NAMES[2:]]
        frame = pandas.DataFrame(gdfe_rl.report("a/out").rows)
        assert (list(frame.env[::2]), set(frame.theta)) == (NAMES, {"-pi/8"})
        assert list(frame.infidelity) == [float(row["infidelity"]) for row in rows]

        shutil.rmtree(folders[0])
        (folders[2] / "summary.json").write_text("{")
        for folder in folders[1:]:
            (folder / "policy.npz").unlink()  # a report does not need it
        result, html = cli("report", "a/out"), Path("a/out/report.html").read_text("utf-8")
        assert result.status == 0
        assert all(name in result.out for name in NAMES)
        assert "<b>x</b>, random, grouped, theta=-pi/8: 1 of 2 runs missing (seeds 0)" in result.out
        assert f"{folders[2] / 'summary.json'} is damaged" in result.out
        assert ("<b>" in html, "&lt;b&gt;x&lt;/b&gt;" in html, "not reached" in html) == (False, True, True)
        assert re.findall(r'(?:src|srcset|href)="(\w+):', html) == ["data"] * 2 * len(NAMES)


@pytest.mark.parametrize("stacked", [False, True])
def test_legends_are_whole_and_no_plot_repeats_a_colour(stacked, no_plots, monkeypatch):
    agents = ["W" * 200, "_hidden", "$\\oops$", "量子" * 40, *(f"agent {number}" for number in range(4))]
    runs = [run for place, agent in enumerate(agents) for run in seeds([1e-3 * (place + 1)], {"agent": agent})]
    entries, figures, save = gdfe_rl.report(store(runs)).tasks["e"], [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, *a, **k: (figures.append(figure), save(figure, *a, **k)))
    pixels = np.array(Image.open(io.BytesIO(curves_png(entries, agents, stacked))).convert("L"))
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255  # nothing reaches an edge
    texts = [text.get_text() for legend in figures[0].legends for text in legend.get_texts()]
    assert ["".join(text.split()) for text in texts] == ["".join(entry.label.split()) for entry in entries]
    assert [len({line.get_color() for line in panel.lines}) for panel in figures[0].axes] == [4] * 4


def test_a_letter_that_the_default_font_lacks_comes_from_another(monkeypatch):
    shipped = [font_manager.findfont(name) for name in ("DejaVu Sans", "STIXGeneral")]
    monkeypatch.setattr(fonts, "_font_files", lambda: shipped)
    fonts._family_with.cache_clear()
    assert fonts.families("π-agent \N{HIRAGANA LETTER NO} \U0010fff0") == ["DejaVu Sans", "STIXGeneral"]
    assert fonts.families("π-agent") == ["DejaVu Sans"]
    fonts._family_with.cache_clear()
