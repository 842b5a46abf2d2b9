# Every target sets up what it needs in .venv. See docs/installing.md.

BIN := .venv/bin
# Is looked up when it is used, which is after the set-up may have installed one.
MPIRUN ?= $$(command -v mpirun || command -v mpiexec || echo srun)

# Let Open MPI 4 and 5 run as root, and with more ranks than cores. Other MPI libraries ignore these.
export OMPI_ALLOW_RUN_AS_ROOT ?= 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM ?= 1
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

.PHONY: run test test-slow sweep lint benchmark setup setup-dev clean
# Two set-ups must not write to .venv at once, and pytest's summary must come last.
.NOTPARALLEL:
MAKEFLAGS += --no-print-directory

run: setup
	$(MPIRUN) -n 2 $(BIN)/python -m pfc_mpi

test: lint
	$(MPIRUN) -n 3 $(BIN)/python -m pytest --with-mpi -q tests/mpi
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-slow: setup-dev
	$(BIN)/python -m pytest -m slow

# The paired tests at a fresh seed, or a given one: make sweep SEED=7 COUNT=30 ONLY=stability
sweep: SEED ?= $(shell date +%s)
sweep: COUNT ?= 16
sweep: setup-dev
	PAIRED_SEED=$(SEED) PAIRED_COUNT=$(COUNT) $(BIN)/python -m pytest tests/paired -m "" -k "$(ONLY)" -n 2 --showlocals

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_study_names.py
	$(BIN)/python scripts/check_protocol.py

benchmark: setup
	$(BIN)/python -m benchmarks

setup:
	@bash scripts/setup.sh

setup-dev:
	@bash scripts/setup.sh dev

# Results in runs/ are the user's, and stay.
clean:
	rm -rf .venv build dist ./*.egg-info .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
	find pfc_mpi tests benchmarks -name __pycache__ -prune -exec rm -rf {} +
