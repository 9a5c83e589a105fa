ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: demo test quick-test lint docs pictures install-check

demo: .venv/installed
	@$(BIN)/python examples/demo.py

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

# For use while you work: it leaves out the tests that are marked slow.
quick-test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site opens at build/site/index.html.
docs: .venv/installed-docs
	$(BIN)/python -m sphinx -q --fail-on-warning --fresh-env -c docs/site -d build/doctrees . build/site

# Runs the illustrated pages of the manual, and keeps what they draw in docs/images.
pictures: .venv/installed-dev
	PRMDP_REDRAW=1 $(BIN)/pytest -q tests/release/test_docs.py -k "code_blocks and (evaluation or tutorials or environments)"
	$(BIN)/python examples/promised_and_earned.py --plot docs/images/promised-and-earned.png

# FROM is any of: wheel sdist git
FROM ?= wheel
install-check: .venv/installed-dev
	bash .ci/install-check $(FROM)

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -e .
	@$(BIN)/python -m compileall -q prmdp_gym planners
	@touch $@

.venv/installed-docs: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[docs]"
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[dev]"
	@$(BIN)/python -m compileall -q prmdp_gym planners
	@touch $@ .venv/installed .venv/installed-docs
