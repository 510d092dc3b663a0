PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Compiling every installed module takes longer than the rest of the set-up. Python caches the few that are used.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench tools

demo: $(VENV)/.has-core
	$(BIN)/bbverify sample_logs/queue "P>=0.1[true U<=5 full]"
	@echo
	$(BIN)/python examples/nightly/demo.py

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n 3 --dist loadfile

tools: $(VENV)/.has-test $(VENV)/.has-lint

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.logs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	@touch $@
