# Each target sets up what it needs in .venv, given only Python 3.11 or later and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := pytest --numprocesses 2 --dist worksteal
# The tests start hundreds of processes, which would each compile lintdask's modules anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick coverage test-lowest lint hook bench soak test-slurm test-stores

demo: $(VENV)/has-plot
	$(BIN)/lintdask demo

test: $(VENV)/has-test
	$(BIN)/python -m $(PYTEST) $(ARGS)

test-quick: $(VENV)/has-test
	$(BIN)/python -m $(PYTEST) -m "not slow" $(ARGS)

coverage: $(VENV)/has-test
	$(BIN)/python -m coverage erase
	$(BIN)/python -m coverage run -m $(PYTEST) $(ARGS)
	$(BIN)/python -m coverage combine --quiet
	$(BIN)/python -m coverage html
	$(BIN)/python -m coverage report

test-lowest:
	$(MAKE) test VENV=.venv-lowest CONSTRAINTS=.venv-lowest/lowest.txt

.venv-lowest/lowest.txt: pyproject.toml | .venv-lowest/bin/python
	.venv-lowest/bin/python tests/lowest.py > $@

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

hook: $(VENV)/has-test
	$(BIN)/python -m pre_commit install

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

test-slurm: $(VENV)/has-test
	$(BIN)/python -m pytest tests/slurm $(ARGS)

test-stores: $(VENV)/has-test $(VENV)/has-test-stores $(VENV)/has-azurite
	$(BIN)/python -m pytest tests/stores $(ARGS)

soak: $(VENV)/has-test
	$(BIN)/python -m tests.soak $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("lintdask needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

# The tests need some 250 packages, which uv installs several times as fast as pip does. But only
# pip knows of a mirror that is named in its own settings.
TEST_PACKAGES = --quiet $(CONSTRAINTS:%=--constraint %) --editable ".[test]"
$(VENV)/has-test: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	@echo "Installing lintdask[test] into $(VENV)"
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --python $(BIN)/python $(TEST_PACKAGES) \
		|| $(BIN)/python -m pip install --no-compile $(TEST_PACKAGES)
	@touch $@

# Azure's emulator is a program for Node.js. It lies in the environment, and goes with that.
$(VENV)/has-azurite: | $(BIN)/python
	@command -v npm > /dev/null || { echo "make test-stores needs Node.js and npm"; exit 1; }
	npm install --prefix $(VENV)/azurite --no-save --no-package-lock --ignore-scripts --no-audit \
		--no-fund --no-update-notifier --loglevel error "azurite@^3.35"
	@touch $@

$(VENV)/has-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	@echo "Installing lintdask[$*] into $(VENV)"
	$(BIN)/python -m pip install --quiet --no-compile $(CONSTRAINTS:%=--constraint %) --editable ".[$*]"
	@touch $@
