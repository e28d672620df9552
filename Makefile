PYTHON ?= python3
BIN := .venv/bin

.PHONY: train test test-lowest lint wheel-check paper estimators leaderboard speed sweep-speed

train: .venv/runtime.stamp  ## Calibrate fSim(π/8, π/8) with the paper's PPO. ARGS="..." passes options on.
	$(BIN)/gdfe-rl train $(ARGS)

test: .venv/dev.stamp
	$(BIN)/pytest -n auto --maxprocesses 4 $(ARGS)

test-lowest:  ## The tests, at the lowest versions that pyproject.toml allows.
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --constraint .venv-lowest/constraints.txt --editable '.[dev]'
	.venv-lowest/bin/pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/dev.stamp
	bash .ci/check-wheel $(BIN)/python

paper: .venv/runtime.stamp  ## The paper's four studies, into results/paper.
	$(BIN)/python scripts/landscape.py $(ARGS)
	$(BIN)/python scripts/fixed_point.py $(ARGS)
	$(BIN)/python scripts/repeated_cycles.py $(ARGS)
	$(BIN)/python scripts/calibration.py $(ARGS)

estimators: .venv/runtime.stamp
	$(BIN)/python scripts/compare_estimators.py $(ARGS)
	$(BIN)/python scripts/compare_rewards.py $(ARGS)

leaderboard: .venv/runtime.stamp
	$(BIN)/python scripts/leaderboard.py --into docs/benchmark.md --baselines gdfe_rl/reports/baselines.json --figure docs/figures/shots.png
	$(BIN)/python scripts/yardsticks.py --into docs/benchmark.md

speed: .venv/dev.stamp
	for topic in '' _chips _vector _pulses _sequences _journal; do $(BIN)/python scripts/speed$$topic.py $(ARGS) || exit; done

sweep-speed: .venv/runtime.stamp
	$(BIN)/python scripts/sweep_speed.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --constraint constraints.txt --editable .
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch .venv/runtime.stamp $@
