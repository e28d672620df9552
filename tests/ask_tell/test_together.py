"""Many gates in the same circuits."""

import json
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scheduler import Fragile, begin, finish, measure_chip, short

from gdfe_rl import Calibration, InputError, Timing, Together
from gdfe_rl.ask_tell.merging import merge, subsample
from gdfe_rl.ask_tell.table import worst_first
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.readers.experiments import to_json


def unlike_gates(folder="chip"):
    cheap = {"agent": "random", "shots": 20}
    single = begin(f"{folder}/single", estimator="orbit", **short(1, 2) | cheap)
    pair = Calibration("cx", {"angle": (0.5, 2)}, f"{folder}/pair", mitigate=True, **short(2, 2) | cheap)
    return {"single": single, "pair": pair}


def fingerprint(experiment):
    """All shots give one outcome, which depends on everything but their number. Counts that go astray then show."""
    width, checksum = len(experiment.measure), zlib.crc32(str(to_json(experiment) | {"shots": 0}).encode())
    return {format(checksum % 2**width, f"0{width}b") if experiment.depth else experiment.prepare: experiment.shots}


def contents():
    return {path: path.read_bytes() for path in Path("chip").glob("*/*")}


def test_unlike_gates_get_their_own_runs_and_finish_at_different_times_though_reopened_for_every_call():
    unlike_gates()
    calls_alone = 0
    while circuits := Together.open("chip").ask():
        for circuit in circuits:
            layers = [0 if each.between is None else len(each.between) for each in circuit.values()]
            assert len({(each.shots, each.depth) for each in circuit.values()}) == len(set(layers)) == 1
        if Path("chip/single/summary.json").exists():
            calls_alone += 1
            (recommended,) = Calibration.open("chip/single").run.summary.recommended
            assert all(circuit["single"].parameters == recommended for circuit in circuits)
        results = [{name: fingerprint(each) for name, each in circuit.items()} for circuit in circuits]
        Together({name: Calibration.open(f"chip/{name}") for name in ("single", "pair")}).tell(results)
    assert calls_alone > 0
    for name, alone in unlike_gates("alone").items():
        while experiments := alone.ask():
            alone.tell([fingerprint(each) for each in experiments])
        assert dict(Calibration.open(f"chip/{name}").run.summary) == dict(alone.run.summary)


class Uneven:
    """Steps with many shots and few in turn, so that gates with an odd and an even seed waste each other's time."""

    def learn(self, env, updates, seed):
        for update in range(updates):
            env.unwrapped.measure(np.zeros((1, 2)), shots=14_000 if (update + seed) % 2 else 80)
            yield np.zeros(2)


def test_peers_play_their_checks_in_one_call_and_pay_for_long_delays():
    timing = Timing(call=0.01, circuit=0)
    arguments = short(99) | {"seconds": 40, "timing": timing}
    chip = Together({seed: begin(str(seed), seed=seed, **arguments | {"agent": Uneven()}) for seed in (0, 1)})
    seconds = 0
    while circuits := chip.ask():
        assert not list(Path().glob("*/summary.json"))
        seconds += timing.call + timing.shot * sum(circuit[0].shots for circuit in circuits)
        chip.tell(measure_chip(circuits))
    assert 45 < seconds < 1.5 * 40
    # A new training loop comes to the same end.
    run = chip.calibrations[0].run
    state = json.loads(Path("0/state.json").read_text())
    Path("0/state.json").write_text(json.dumps(state | {"asked": None}))
    assert dict(Calibration.open("0", agent=Uneven()).run.summary) == dict(run.summary)


def test_the_worst_gate_comes_first():
    rows = [("improved", 0.01), ("unchanged", 0.002), ("worse", 0.003), ("improved", 0.02), ("failed", None)]
    ordered = worst_first([{"verdict": verdict, "single_use_infidelity": figure} for verdict, figure in rows])
    assert [row["single_use_infidelity"] for row in ordered] == [None, 0.003, 0.02, 0.01, 0.002]


def test_equal_gates_take_the_circuits_of_one_and_get_its_run():
    chip = Together({name: begin(name) for name in "abc"})
    while circuits := chip.ask():
        assert [to_json(circuit["a"]) for circuit in circuits] == list(map(to_json, chip.calibrations["b"].ask()))
        chip.tell(measure_chip(circuits))
    assert dict(chip.calibrations["c"].run.summary) == dict(finish(begin()).summary)


def test_a_gate_that_fails_stops_no_other_and_heads_the_table(monkeypatch, caplog):
    monkeypatch.setenv("FRAGILE", "1")
    start = {"tilt": 0.7, "object": 0.25}
    chip = Together({"sound": begin("sound", **short(3)), "frail": begin("frail", agent=Fragile(), start=start)})
    while circuits := chip.ask():
        last = circuits
        chip.tell(measure_chip(circuits))
    assert caplog.text.count("frail failed") == 1
    assert last[0]["frail"].parameters == pytest.approx(start)
    _, _, first, second, *notes = str(chip).splitlines()
    assert first.split() == ["frail", "failed", "tilt=0.7,", "object=0.25"]
    assert second.split()[:2] == ["sound", chip.calibrations["sound"].run.summary.verdict]
    assert "it broke" in notes[1]


def test_wrong_results_change_no_gate():
    chip = Together(unlike_gates())
    with pytest.raises(InputError, match="nothing was asked"):
        chip.tell([])
    *rest, last = measure_chip(chip.ask())
    before = contents()
    for results, cause in [
        (rest, r"results for the \d+ circuits"),
        ([*rest, last | {"pairs": {}}], "unknown gate 'pairs'; did you mean 'pair'"),
        ([*rest, {"pair": last["pair"]}], "the counts of single are missing"),
        ([*rest, last | {"single": {"0": 10**6}}], f"circuit {len(rest)}: single: .*total"),
        ([*rest, [last]], "for each gate, by its name"),
    ]:
        with pytest.raises(InputError, match=cause):
            chip.tell(results)
    assert contents() == before
    chip.tell([*rest, last])
    with pytest.raises(InputError, match="nothing was asked"):
        chip.tell([*rest, last])


def test_gates_must_be_calibrations_with_a_folder_each():
    gate = begin()
    for gates, cause in [
        ({}, "by name"),
        ([gate], "by name"),
        ({"a": "run"}, "a Cal"),
        ({"a": gate, "b": gate}, "both"),
    ]:
        with pytest.raises(InputError, match=cause):
            Together(gates)
    with pytest.raises(InputError, match="holds no calibrations"):
        Together.open("run")


@given(
    st.lists(
        st.lists(st.tuples(st.integers(1, 3000), st.integers(0, 2)), min_size=1, max_size=8), min_size=1, max_size=4
    ),
    st.booleans(),
)
def test_every_experiment_gets_its_shots_at_its_depth(gates, equal_shots):
    asked = {str(name): [Experiment({}, "0", "Z", *size) for size in sizes] for name, sizes in enumerate(gates)}
    circuits, shots = merge(asked, Timing(), equal_shots), Counter()
    for circuit in circuits:
        for name, index in circuit.members.items():
            assert asked[name][index].depth == circuit.depth
            shots[name, index] += circuit.shots
    assert all(shots[name, index] >= each.shots for name in asked for index, each in enumerate(asked[name]))
    assert not equal_shots or len({circuit.shots for circuit in circuits}) == 1


def test_dropping_surplus_shots_leaves_a_binomial_count():
    rng = np.random.default_rng(0)
    kept = [subsample({"1": ones, "0": 50 - ones}, 20, rng)["1"] for ones in rng.binomial(50, 0.3, 2000).tolist()]
    assert (np.mean(kept), np.var(kept)) == (pytest.approx(6, abs=0.2), pytest.approx(4.2, abs=0.5))
