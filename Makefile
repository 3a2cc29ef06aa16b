# Each stage hashes what its files were made from, and does nothing while they are current.
# Timestamps could not do that: they miss a changed setting, and trust a damaged file.

WINDOWS := $(filter Windows_NT,$(OS))
PYTHON ?= $(if $(WINDOWS),python,python3)
VENV ?= .venv
# An active conda environment that has this checkout installed, as environment.yml makes one, is
# used as it is, unless VENV is given.
ACTIVE := $(if $(and $(CONDA_PREFIX),$(filter file,$(origin VENV))),$(shell python -c \
	'import importlib.util as u, os, sysconfig; found = u.find_spec("kernrisk"); found and \
	os.path.samefile(found.origin, "src/kernrisk/__init__.py") and print(sysconfig.get_path("scripts"))'))
# A virtual environment keeps its programs in Scripts on Windows, unless a POSIX Python made it.
BIN := $(or $(ACTIVE),$(wildcard $(VENV)/Scripts),$(wildcard $(VENV)/bin),$(VENV)/$(if $(WINDOWS),Scripts,bin))
OWN_PYTHON := $(if $(ACTIVE),python,$(BIN)/python)
INSTALLED := $(if $(ACTIVE),,$(VENV)/.installed)
QUARTO_VERSION := 1.9.38

ifneq ($(wildcard ../shared/data/open),)
export KERNRISK_DATA ?= $(shell cd ../shared/data/open && pwd)
endif

option = $(if $($1),$2 "$($1)")
RUN = $(strip $(BIN)/kernrisk run $(if $(filter full,$(MAKECMDGOALS)),--full) \
	$(call option,STUDY,--study) $(call option,BAGS,--bags) \
	$(call option,REPLICATES,--replicates) $(call option,DATASETS,--datasets) \
	$(call option,NULL,--null) $(call option,JOBS,--jobs) $(call option,SCHEDULER,--scheduler))

.PHONY: all full install quarto prepare bags pool supplement extension simulation site test lint bench pins help
.NOTPARALLEL:

all: site ## Run everything at quick size, and write _site/index.html

full: site ## The same at the paper's size: 100 bags, 1,000 data sets a scenario

install: $(INSTALLED) ## Build .venv with the pinned packages, and Quarto if it can be had

# uv is many times faster, but does not read pip's settings for a mirror.
# Quarto's wrapper downloads the program from GitHub as it installs, which may fail. Then
# conda-forge is tried.
$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else \
		"kernrisk needs Python 3.11 or later: make PYTHON=python3.12, for example")'
	@$(PYTHON) -c 'import platform, sys; sys.exit(None if (sys.platform, platform.machine()) != \
		("darwin", "x86_64") else "JAX has no wheels for Intel Macs: see docs/commands.md")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt uv
	$(BIN)/uv pip install --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[dev]' || \
		$(BIN)/python -m pip install -c constraints.txt -e '.[dev]'
	@$(BIN)/python -c 'import shutil, sys; from kernrisk.base.resources import is_offline; \
		sys.exit(not (is_offline() or shutil.which("quarto")))' || \
		$(BIN)/python -m pip install --quiet --disable-pip-version-check --retries 1 \
			quarto-cli==$(QUARTO_VERSION) >$(VENV)/quarto.log 2>&1 || \
		sh site/install_quarto.sh $(BIN) $(QUARTO_VERSION) >>$(VENV)/quarto.log 2>&1 || \
		echo "Quarto did not install ($(VENV)/quarto.log says why). Pandoc will render the pages, but no PDF."
	@touch $@

quarto: $(INSTALLED) ## Install Quarto from conda-forge, with micromamba, mamba or conda
	$(if $(ACTIVE),@echo "environment.yml installs Quarto.",sh site/install_quarto.sh $(BIN) $(QUARTO_VERSION))

# Each of these runs the stages before it too, all in one process.
prepare: ## Link the incidents and build the pool: results/<study>/links.csv
bags: ## Run notebooks/bag.ipynb through papermill: results/<study>/bags/
pool: ## Pool the bags and map the risk: coefficients.csv, spatial.nc, spacetime.nc, regions.csv
supplement: ## Run the sensitivity analyses: results/<study>/supplement/
extension: ## Go beyond the paper: replication.csv, composition.csv, context.csv
site: ## Run the simulation too, then execute the notebooks and render them: _site/, with the PDF
prepare bags pool supplement extension site: $(INSTALLED)
	$(RUN) --until $@

simulation: $(INSTALLED) ## Run the simulation and the calibration: results/simulation/
	$(RUN) --stage $@

test: $(INSTALLED) ## Run the tests
	$(OWN_PYTHON) -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(INSTALLED) ## Run ruff on code, tests and notebooks, mypy on the source, and check the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED) ## Time kernrisk beside sparr, mgcv and SaTScan: results/bench.json
	$(OWN_PYTHON) benchmarks/bench.py results/bench.json $(ROWS)

pins: ## Rewrite constraints.txt from pyproject.toml, keeping the pins that still fit
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-annotate --no-header --quiet --output-file constraints.txt

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-11s %s\n", $$1, $$2}' $(MAKEFILE_LIST)
	@echo
	@echo "Overrides: STUDY=open|demo|FILE.toml BAGS= REPLICATES= DATASETS= NULL=paper|exact"
	@echo "           JOBS= SCHEDULER=tcp://... PYTHON= VENV= ROWS="
