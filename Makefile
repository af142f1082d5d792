PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := -m pytest --quiet --numprocesses 2 --dist worksteal

.PHONY: run test test-all test-floors lint docs bench-tools

# Compiling only the modules that get imported saves half of the install.
run: export PIP_COMPILE = 0
run: export PYTHONDONTWRITEBYTECODE =
run: .venv/installed
	$(BIN)/python scripts/demo.py

# Idle threads of torch and NumPy would spin on the core that the other test process needs.
test test-all test-floors: export OMP_WAIT_POLICY = PASSIVE
test test-all test-floors: export OPENBLAS_THREAD_TIMEOUT = 4

test: .venv/installed-dev
	$(BIN)/python $(PYTEST)

test-all: .venv/installed-dev .venv/installed-docs
	$(BIN)/python $(PYTEST) -m ""

# In an environment of its own, with a cache of its own for that Numba's kernels.
test-floors:
	$(PYTHON) -m venv .venv-floors
	$(PYTHON) scripts/floors.py > .venv-floors/floors.txt
	.venv-floors/bin/python -m pip install --quiet --constraint .venv-floors/floors.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-floors/cache .venv-floors/bin/python $(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

bench-tools: .venv/installed-bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[exact]"
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
