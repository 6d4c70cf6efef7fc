# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard edge/dsp/c/*)

.PHONY: demo test lint test-kernel test-arm demo-bundle

demo: .venv/core-installed
	$(BIN)/edge demo $(ARGS)

test: .venv/all-installed
	$(BIN)/pytest -n 2 -m "not kernel and not arm" $(ARGS)

lint: .venv/all-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-kernel: .venv/all-installed
	$(BIN)/pytest -m kernel $(ARGS)

test-arm: .venv/all-installed
	$(BIN)/pytest -m arm $(ARGS)

demo-bundle: .venv/all-installed
	$(BIN)/python -m edge.models.demo_bundle

$(BIN)/pip:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip

.venv/core-installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/all-installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install -e ".[test]"
	touch $@ .venv/core-installed
