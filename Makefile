PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab test lint

lab: .venv/lab.installed
	$(BIN)/jupyter lab $(firstword $(sort $(wildcard notebooks/*.ipynb)))

test: .venv/test.installed
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest

lint: .venv/test.installed .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
