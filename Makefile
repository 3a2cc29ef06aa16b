# Each stage hashes what its files were made from, and does nothing while they are current.
# Timestamps could not do that: they miss a changed setting, and trust a damaged file.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

ifneq ($(wildcard ../shared/data/open),)
export KERNRISK_DATA ?= $(shell cd ../shared/data/open && pwd)
endif

option = $(if $($1),$2 "$($1)")
RUN = $(strip $(BIN)/kernrisk run $(if $(filter full,$(MAKECMDGOALS)),--full) \
	$(call option,STUDY,--study) $(call option,BAGS,--bags) \
	$(call option,REPLICATES,--replicates) $(call option,DATASETS,--datasets) \
	$(call option,NULL,--null) $(call option,JOBS,--jobs) $(call option,SCHEDULER,--scheduler))

.PHONY: all full install prepare bags pool supplement simulation site test lint bench pins help
.NOTPARALLEL:

all: site ## Run everything at quick size, and write _site/index.html

full: site ## The same at the paper's size: 100 bags, 1,000 data sets a scenario

install: $(INSTALLED) ## Build .venv with the pinned packages

# uv is many times faster, but does not read pip's settings for a mirror.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else \
		"kernrisk needs Python 3.11 or later: make PYTHON=python3.12, for example")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt uv
	$(BIN)/uv pip install --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[dev]' || \
		$(BIN)/python -m pip install -c constraints.txt -e '.[dev]'
	@touch $@

prepare: $(INSTALLED) ## Link the incidents and build the pool: results/<study>/links.csv
	$(RUN) --stage $@

bags: prepare ## Run notebooks/bag.ipynb through papermill: results/<study>/bags/
	$(RUN) --stage $@

pool: bags ## Pool the bags: coefficients.csv, spatial.nc, spacetime.nc, summary.json
	$(RUN) --stage $@

supplement: pool ## Run the sensitivity analyses: results/<study>/supplement/
	$(RUN) --stage $@

simulation: $(INSTALLED) ## Run the simulation and the calibration: results/simulation/
	$(RUN) --stage $@

site: supplement simulation ## Execute the notebooks and render them: _site/
	$(RUN) --stage $@

test: $(INSTALLED) ## Run the tests
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(INSTALLED) ## Run ruff on code, tests and notebooks, mypy on the source, and check the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED) ## Time kernrisk, sparr and mgcv on one bag: results/bench.json
	$(BIN)/python benchmarks/bench.py results/bench.json

pins: ## Rewrite constraints.txt from pyproject.toml, keeping the pins that still fit
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-annotate --no-header --quiet --output-file constraints.txt

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-11s %s\n", $$1, $$2}' $(MAKEFILE_LIST)
	@echo
	@echo "Overrides: STUDY=open|demo|FILE.toml BAGS= REPLICATES= DATASETS= NULL=paper|exact"
	@echo "           JOBS= SCHEDULER=tcp://... PYTHON="
