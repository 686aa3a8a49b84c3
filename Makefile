# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-all lint benchmarks old-runtime

demo: .venv/train.installed
	$(BIN)/stridec demo

test: .venv/test.installed old-runtime
	$(PYTEST) -m 'not slow'

test-slow: .venv/test.installed old-runtime
	$(PYTEST) -m slow

test-all: .venv/test.installed old-runtime
	$(PYTEST)

# mypy and import-linter cannot follow an editable install's mapping of folders, so they read a copy.
lint: .venv/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .cache/typed .cache/setuptools
	$(PIP) --no-deps --target .cache/typed .
	MYPYPATH=.cache/typed $(BIN)/mypy -p stridec
	PYTHONPATH=.cache/typed $(BIN)/lint-imports --no-cache

benchmarks: .venv/test.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/records.py
	$(BIN)/python benchmarks/exoskeleton.py
	$(BIN)/python benchmarks/flash.py
	$(BIN)/python benchmarks/link_runs.py
	$(BIN)/python benchmarks/gait.py
	$(BIN)/python benchmarks/exoskeleton_tasks.py
	$(BIN)/python benchmarks/papers.py
	$(BIN)/python benchmarks/budget_margin.py
	$(BIN)/python benchmarks/guard_faults.py
	$(BIN)/python benchmarks/showcase.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/train.installed: pyproject.toml | $(BIN)/pip
	$(PIP) -c constraints.txt -e '.[train]'
	touch $@

.venv/test.installed: pyproject.toml | $(BIN)/pip
	$(PIP) -c constraints.txt -e '.[train,keras,cluster,test]'
	touch $@ .venv/train.installed

# It has no wheels past Python 3.11, where its one test is skipped.
old-runtime: .cache/old-runtime/installed
.cache/old-runtime/installed:
	$(PYTHON) -m venv .cache/old-runtime
	-.cache/old-runtime/bin/pip install --quiet --disable-pip-version-check tflite-runtime==2.14.0 'numpy<2' && touch $@
