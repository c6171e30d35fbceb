PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

# The tests start many processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint install tools lock

demo: install
	@$(BIN)/rotorwatch demo $(if $(PORT),--port $(PORT))

test: .venv/has-tools
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/has-rotorwatch

tools: .venv/has-tools

# Takes the newest versions that pyproject.toml allows, but keeps the torch that is locked.
lock:
	rm -rf build/lock && $(PYTHON) -m venv build/lock
	build/lock/bin/pip install --quiet "$$(grep '^torch==' requirements.lock)" '.[dev,drivers,tuning]'
	build/lock/bin/pip freeze --exclude rotorwatch | sed 's/+cpu$$//' > requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-rotorwatch: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing Rotorwatch into .venv. This takes a few minutes, once."
	$(INSTALL) --editable .
	@touch $@

.venv/has-tools: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable '.[dev,tuning]'
	@touch $@ .venv/has-rotorwatch
