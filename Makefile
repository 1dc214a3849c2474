PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= build/lowest

.PHONY: demo test test-lowest lint speed accuracy papers tables traveltime statics guided train clean

demo: $(VENV)/.base
	$(BIN)/fbpick demo

test: $(VENV)/.test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

# The oldest releases have wheels only for the oldest Python: make test-lowest PYTHON=python3.11
test-lowest: $(LOWEST)/.installed
	PYTHONPATH="$(CURDIR)" $(LOWEST)/bin/python -m pytest $(ARGS)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*p["dependencies"], *p["optional-dependencies"]["test"], sep="\n")' \
	| sed 's/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -r $(LOWEST)/floors.txt --editable .
	touch $@

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

speed accuracy papers tables traveltime statics guided: $(VENV)/.test
	$(BIN)/python -m benchmarks.$@ $(ARGS)

# Rebuilds the shipped weights. Run it again to go on after an interruption.
train: $(VENV)/.train
	$(BIN)/python -m benchmarks.train $(ARGS)

clean:
	rm -rf $(VENV) fbpick-demo build dist

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fbpick needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.train: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
