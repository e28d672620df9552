PYTHON ?= python3
BIN := .venv/bin

.PHONY: train test test-lowest lint wheel-check paper estimators laboratories leaderboard speed sweep-speed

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

paper: .venv/dev.stamp  ## The paper's four studies, into results/paper.
	$(BIN)/python -m scripts.paper.landscape $(ARGS)
	$(BIN)/python -m scripts.paper.fixed_point $(ARGS)
	$(BIN)/python -m scripts.paper.repeated_cycles $(ARGS)
	$(BIN)/python -m scripts.paper.calibration $(ARGS)

estimators: .venv/dev.stamp
	$(BIN)/python -m scripts.studies.compare_estimators $(ARGS)
	$(BIN)/python -m scripts.studies.compare_rewards $(ARGS)
	$(BIN)/python -m scripts.studies.amplified $(ARGS)

laboratories: .venv/dev.stamp  ## tune-up beside the usual tune-ups and other agents, then a whole chip.
	for study in table compare_agents chip; do $(BIN)/python -m scripts.laboratories.$$study $(ARGS) || exit; done

leaderboard: .venv/runtime.stamp
	$(BIN)/python -m scripts.benchmark.leaderboard --into docs/benchmark.md --baselines gdfe_rl/reports/benchmark/baselines.json --figure docs/figures/shots.png
	$(BIN)/python -m scripts.benchmark.reference_scores --into docs/benchmark.md

speed: .venv/dev.stamp
	for topic in core chips error_vector amplified pulses sequences journal; do $(BIN)/python -m scripts.speed.$$topic $(ARGS) || exit; done

sweep-speed: .venv/runtime.stamp
	$(BIN)/python -m scripts.speed.sweeps $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --constraint constraints.txt --editable .
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch .venv/runtime.stamp $@
