PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(shell find platform -name '*.cpp' -o -name '*.h')

.PHONY: install demo manual lint test test-quick test-slow versions lowest newest slurm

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

manual: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Without bytecode, each of the many processes that the tests start would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

test: install
	$(MAKE) --no-print-directory --jobs 2 --assume-old install lint test-quick

# In the files' own order: by default those with the fewest tests go last, and they are the longest.
test-quick:
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m 'not slow'

# Clusters of several hosts, killed processes, servers, the examples, the browser, builds and long simulations.
test-slow: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

# Both ends of what pyproject.toml allows: every dependency at its lowest, then the newest Ray and
# MLflow. Each end has an environment of its own.
versions: lowest newest

VERSION_TESTS := tests/runtime tests/workflows/submit tests/workflows/test_mixed_cluster.py \
	tests/infra/test_local_cluster.py tests/tracking

.venv-%/installed: pyproject.toml setup.py $(NATIVE)
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python scripts/install_torch.py
	$(@D)/bin/python scripts/lowest_versions.py $* >$(@D)/pins.txt
	$(@D)/bin/pip install --quiet --requirement $(@D)/pins.txt --editable '.[dev]'
	touch $@

# A failed upload only makes the demo warn, so `track` follows. An empty address keeps both off the
# user's own MLflow server. The old runs go, or the demo would read its results from their cache.
lowest newest: export MLFLOW_TRACKING_URI :=
lowest newest: %: .venv-%/installed
	rm -rf .venv-$*/runs
	.venv-$*/bin/halfwidth demo --out .venv-$*/runs/demo
	.venv-$*/bin/halfwidth track .venv-$*/runs/demo
	.venv-$*/bin/pytest $(VERSION_TESTS)

# The batch script on a real Slurm of two nodes, made on this machine. See docs/slurm.md.
slurm: install
	$(BIN)/pytest tests/infra/slurm_trial.py
