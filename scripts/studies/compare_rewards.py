"""Every estimator at equal shots, on three devices: how right one estimate is, and how far one agent gets with it.

A second table gives the floor that errors in the fiducials or the readout set for `gauss-newton`.
"""

import tempfile
from itertools import product

import numpy as np

import gdfe_rl
from scripts.common import Row, in_parallel, markdown, parser, short

TASK, SHOTS = "FSimMiscalibrated-v0", 1000
ESTIMATORS = ("standard", "grouped", "min-variance", "error-vector", "cafe", "xeb", "orbit", "amplified")
DEVICES: dict[str, Row] = {
    "Perfect device": {},
    "5% readout error": {"readout_error": 0.05},
    "The paper's noise": {"noise": "paper"},
}
LOPSIDED = {"p1_given_0": 0.02, "p0_given_1": 0.08}
FLOORS: dict[str, Row] = {
    "perfect": {},
    "5% readout error": {"readout_error": 0.05},
    "5% readout error, mitigated": {"readout_error": 0.05, "mitigate": True},
    "2% and 8% readout error": {"readout_error": LOPSIDED},
    "2% and 8% readout error, mitigated": {"readout_error": LOPSIDED, "mitigate": True},
    "the paper's noise": {"noise": "paper"},
    "the paper's noise, mitigated": {"noise": "paper", "mitigate": True},
}
OFFSET = 0.1  # rad, on each angle of the gate whose fidelity is estimated


def one_estimate(device: str, estimator: str, trials: int) -> list[Row]:
    env = gdfe_rl.make_vector_env(TASK, trials, max_error=0, estimator=estimator, shots=SHOTS, **DEVICES[device])
    action = np.full(5, OFFSET / 0.5)
    env.reset(seed=0)
    _, rewards, _, _, info = env.step(np.tile(action, (trials, 1)))
    truth = 1 - (gdfe_rl.evaluate(action, env).noisy_infidelity or 0)
    costs = {key: info[key].mean() for key in ("circuits", "gate_uses")}
    return [{"bias": rewards.mean() - truth, "spread": rewards.std(ddof=1), **costs}]


def final_infidelity(agent: str, changes: Row, seed: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        run = gdfe_rl.train(TASK, agent, set=changes | {"instance": seed}, seed=seed, out=folder)
    return [{"infidelity": run.summary.infidelity}]


def medians(agent: str, cases: list[Row], seeds: int) -> list[str]:
    rows = in_parallel(final_infidelity, [(agent, case, seed) for case in cases for seed in range(seeds)], agent)
    return [short(median) for median in np.median(np.reshape([row["infidelity"] for row in rows], (-1, seeds)), axis=1)]


def rewards_table(estimators: tuple[str, ...], trials: int, seeds: int, changes: Row) -> str:
    places = list(product(DEVICES, estimators))
    estimates = in_parallel(one_estimate, [(*place, trials) for place in places], "estimates")
    cases = [DEVICES[device] | changes | {"estimator": name, "shots": SHOTS} for device, name in places]
    results = dict(zip(places, zip(estimates, medians("ppo-tuned", cases, seeds), strict=True), strict=True))
    rows = []
    for name in estimators:
        found = [results[device, name] for device in DEVICES]
        costs = (f"{found[0][0][key]:,.0f}" for key in ("circuits", "gate_uses"))
        cells = (f"{one['bias']:+.3f}±{one['spread']:.3f}; {final}".replace("-0.000", "+0.000") for one, final in found)
        rows.append([f"`{name}`", *costs, *cells])
    first, *others = DEVICES
    return markdown(["Estimator", "Circuits", "Gate uses", f"{first}: bias±spread; final", *others], rows)


def floors_table(floors: dict[str, Row], seeds: int, changes: Row) -> str:
    cases = [device | changes | {"estimator": "error-vector"} for device in floors.values()]
    usual, many = (medians("gauss-newton", [case | more for case in cases], seeds) for more in ({}, {"shots": 10**6}))
    return markdown(["Device", "Usual budget", "A million shots per reward"], zip(floors, usual, many, strict=True))


if __name__ == "__main__":
    if parser(__doc__).parse_args().small:
        tables = (
            rewards_table(("xeb",), 5, 1, {"agent.updates": 1}),
            floors_table({"perfect": {}}, 1, {"agent.updates": 1}),
        )
    else:
        tables = rewards_table(ESTIMATORS, 2000, 10, {}), floors_table(FLOORS, 10, {})
    print(*tables, sep="\n\n")
