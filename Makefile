PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test quick long install

run: .venv/installed
	$(BIN)/python run.py $(ARGS)

test: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadgroup -m "not long" $(ARGS)

quick: .venv/installed-for-tests
	$(BIN)/python -m pytest --numprocesses=2 tests/compiled tests/config tests/inference tests/sexratio tests/spatial tests/tables tests/management/test_rules.py -m "not long" $(ARGS)

long: .venv/installed-for-tests
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadgroup -m long $(ARGS)

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[test]"
	touch $@ .venv/installed
