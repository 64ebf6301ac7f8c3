PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test quick lint bench install

demo: install
	$(BIN)/trader demo $(DEMO_ARGS)

install: $(VENV)/.installed

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --dist loadgroup --no-loadscope-reorder $(PYTEST_ARGS)

quick: $(VENV)/.installed-dev
	$(BIN)/pytest --quick --numprocesses auto --dist loadgroup $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.reference_years
	$(BIN)/python -m benchmarks.markets
	$(BIN)/python -m benchmarks.forecasts
	$(BIN)/python -m benchmarks.strategies_compared
	$(BIN)/python -m benchmarks.two_bids
	$(BIN)/python -m benchmarks.against_peers
	$(BIN)/python -m benchmarks.against_pyomo
	$(BIN)/python -m benchmarks.against_release
	$(BIN)/python -m benchmarks.many_sites
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.site_kinds
	$(BIN)/python -m benchmarks.site_cases
	$(BIN)/python -m benchmarks.business_case
	$(BIN)/python -m benchmarks.file_loading
	$(BIN)/python -m benchmarks.service_memory
	$(BIN)/python -m benchmarks.setpoint_latency
	$(BIN)/python -m benchmarks.pool_backtests
	$(BIN)/python -m benchmarks.pool_live
	$(BIN)/python -m benchmarks.pool_live --kill
	$(BIN)/python -m benchmarks.realistic_week
	$(BIN)/python -m benchmarks.bridge_days
	$(BIN)/python -m benchmarks.reserve_month
	$(BIN)/python -m benchmarks.mutations
	$(BIN)/python -m benchmarks.field_trials

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[bridge]'
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed
