PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests run side by side, so each keeps to one thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

.PHONY: demo test lint wheel check calibrate benchmarks figures

demo: $(VENV)/.runtime
	$(BIN)/spinsense run examples/erasure.toml --plot out/demo.png
	@echo "The figure is in out/demo.png"

test: $(VENV)/.development
	$(PYTEST) -q

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.development
	bash .ci/wheel $(BIN)/python

check: lint test wheel

calibrate: $(VENV)/.development
	$(PYTEST) -q -rP -m calibration

benchmarks: $(VENV)/.development
	$(BIN)/python -m benchmarks $(ONLY)

figures: $(VENV)/.runtime
	$(BIN)/spinsense run examples/erasure.toml --plot docs/figures/run.png
	$(BIN)/spinsense design examples/large.toml --plot docs/figures/design.png
	$(BIN)/spinsense reproduce -o out/paper
	cp out/paper/iid.png out/paper/figure2.png docs/figures/

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[sdp,ibm,dask,dev]'
	touch $@ $(VENV)/.runtime
