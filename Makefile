PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(shell find platform -name '*.cpp' -o -name '*.h')

.PHONY: install demo lint test

install: .venv/installed

# torch goes first and by exact version; otherwise pip may pick a CUDA build of several GB.
.venv/installed: pyproject.toml setup.py $(NATIVE)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/halfwidth demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile
