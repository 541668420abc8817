PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-install lint bench clean

install: .venv/installed

demo: .venv/installed
	$(BIN)/garch-cfar demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile

test-install:
	PYTHON=$(PYTHON) .ci/install-check

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m bench.speed

clean:
	rm -rf .venv build dist

$(BIN)/python:
	@echo "Making a virtual environment in .venv"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing garch-cfar with NumPy, SciPy and Numba: about a minute, only this once"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing garch-cfar with its $* extra: a few minutes, only this once"
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
