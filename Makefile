# Each target makes the virtual environment that it needs.
PYTHON ?= python3
MODELS ?= $(or $(SSG_SHARED),../shared)/models
BIN := .venv/bin
INSTALLED := build/installed
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test bounds lint docs wheel bench fuzz

demo: .venv/installed
	$(BIN)/ssg compare pursuit --agents random,greedy,minimax-q,maskable-ppo,brtdp --seeds 3 --steps 300000 --jobs 2 --out runs/demo

test: .venv/installed
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# Kernels check no indices. These tests make a game grow in the midst of other work, so they run again with the checks on.
bounds: .venv/installed
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest tests/solvers/test_calls_in_any_order.py tests/solvers/search/test_brtdp.py -k "OnePrismGame or grow"

# mypy and import-linter need the folders where they are installed: agents/ and solvers/ inside ssg_env/.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(INSTALLED) && mkdir -p $(INSTALLED)
	cp -Rp ssg_env pyproject.toml $(INSTALLED) && cp -Rp agents solvers $(INSTALLED)/ssg_env && cp -Rp scripts $(INSTALLED)/ssg_scripts
	cd $(INSTALLED) && $(CURDIR)/$(BIN)/mypy --cache-dir $(CURDIR)/.mypy_cache
	cd $(INSTALLED) && $(CURDIR)/$(BIN)/lint-imports --no-cache

# A warning, such as a broken link, is an error. Everything is read afresh, so that none is hidden by a cache.
docs: .venv/installed
	rm -rf site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site

wheel:
	$(PYTHON) .ci/check_wheel.py

bench: .venv/installed
	$(PIP) --editable '.[bench]'
	$(BIN)/python -m benchmarks --models '$(MODELS)' $(SECTIONS)

fuzz: .venv/installed
	$(PIP) atheris
	$(BIN)/python -m tests.support.fuzz -max_total_time=$(or $(SECONDS_TO_FUZZ),600)

# torch goes first and pinned: left to Stable-Baselines3, pip takes a CUDA build of several GB.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable '.[sb3,cluster,dev,docs]'
	$(BIN)/python -m compileall -q ssg_env solvers agents scripts
	touch $@
