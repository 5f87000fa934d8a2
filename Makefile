# Each target installs what it needs into its own environment first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run app lint experiments benchmark docs notebooks
.PHONY: test test-slow test-statistical test-manual test-browser test-newest-solara

run: $(VENV)/.with-base
	$(BIN)/mesa-sir compare $(ARGS)

app: $(VENV)/.with-offline
	$(BIN)/mesa-sir serve $(ARGS)

PYTEST := pytest --numprocesses auto --maxprocesses 4

test: $(VENV)/.with-dev
	$(BIN)/$(PYTEST) -m 'not (slow or statistical or manual or browser)' $(ARGS)

test-slow test-statistical test-manual test-browser: test-%: $(VENV)/.with-dev
	$(BIN)/$(PYTEST) -m $* $(ARGS)

# The browser tests under the Solara that a plain `pip install .` gives. It needs npm for its assets.
NEWEST := .venv-newest-solara
test-newest-solara:
	$(MAKE) VENV=$(NEWEST) $(NEWEST)/.with-browser-tests
	$(NEWEST)/bin/pytest tests/viz/browser $(ARGS)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

experiments: $(VENV)/.with-experiments
	$(BIN)/python -m experiments $(ARGS)

benchmark: $(VENV)/.with-benchmark
	$(BIN)/python -m experiments.speed $(ARGS)

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site docs build/site
	@echo "Open build/site/index.html"

notebooks: $(VENV)/.with-docs
	$(BIN)/jupytext --to ipynb --set-kernel python3 docs/tutorials/*.md

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV); this takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
