PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint deep-test docs notebooks bench

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(VENV)/.peers: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[peers]"
	touch $@

demo: $(VENV)/.base
	$(BIN)/python -m dccp_ext

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy dccp_ext

deep-test: $(VENV)/.dev
	HYPOTHESIS_PROFILE=deep $(BIN)/python -m pytest -q -n 2 tests/properties

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	@echo "The site is at build/site/index.html"

notebooks: $(VENV)/.dev
	TQDM_DISABLE=1 $(BIN)/jupyter execute --inplace notebooks/*.ipynb

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks.field
	$(BIN)/python -m benchmarks.casadi_race
	$(BIN)/python -m benchmarks.field --ten-times
	$(BIN)/python -m benchmarks.speed --seeds 1
	$(BIN)/python -m benchmarks.dense
	$(BIN)/python -m benchmarks.control
	$(BIN)/python -m benchmarks.fits
	$(BIN)/python -m benchmarks.derivatives --buses 300
