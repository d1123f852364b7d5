PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
NATIVE := $(shell find platform -name '*.cpp' -o -name '*.h')

.PHONY: install demo lint test lowest

# Naming an index for torch installs its build, even into a finished environment.
ifneq ($(TORCH_INDEX),)
.PHONY: .venv/installed
endif

install: .venv/installed

# torch goes first; otherwise pip may pick a CUDA build of several GB.
.venv/installed: pyproject.toml setup.py $(NATIVE)
	$(PYTHON) -m venv .venv
	$(BIN)/python scripts/install_torch.py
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

# The demo on the lowest versions that pyproject.toml allows. A failed upload only makes the demo
# warn, so `track` follows. An empty address keeps both off the user's own MLflow server.
lowest: export MLFLOW_TRACKING_URI :=
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python scripts/install_torch.py
	$(LOWEST)/bin/python scripts/lowest_versions.py >$(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/pins.txt --editable '.[dev]'
	$(LOWEST)/bin/halfwidth demo --out $(LOWEST)/runs/demo
	$(LOWEST)/bin/halfwidth track $(LOWEST)/runs/demo
