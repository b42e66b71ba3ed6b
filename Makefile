PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run app docs test lint oldest bench

run: $(VENV)/installed
	$(BIN)/tbabm run mumbai-2027 --scenario engagement --scenario slum-screening --scenario household-care

app: $(VENV)/installed-app
	$(BIN)/tbabm app

docs: $(VENV)/installed-dev
	$(BIN)/python -m docs.tools $(DOCS_FLAGS)

test: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

oldest:
	PYTHON=$(PYTHON) .ci/oldest

BENCHMARKS ?= throughput fixed_cost release control_variates growth answers scaling trace fit calibration recovery groups people_at_risk agreement current_model additions studies plan simulation budget workbook empty_cells

bench: $(VENV)/installed-bench
	for name in $(BENCHMARKS); do PYTHONPATH=tests $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/installed
