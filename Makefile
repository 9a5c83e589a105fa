PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install-check

demo: .venv/installed
	@$(BIN)/prmdp demo

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# FROM is any of: wheel sdist git
FROM ?= wheel
install-check: .venv/installed-dev
	bash .ci/install-check $(FROM)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@$(BIN)/python -m compileall -q prmdp_gym planners
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	@$(BIN)/python -m compileall -q prmdp_gym planners
	@touch $@ .venv/installed
