# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
# The install compiles nothing, so without this each process would compile SymPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: report test test-sample test-slow test-manual test-release lint notebooks lab docs site benchmarks accuracy

report: .venv/.base
	$(BIN)/fwsym report -o report

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal

# Each commit draws another sample, and the same commit always the same one.
SEED ?= $(shell git rev-parse --short HEAD)
test-sample: .venv/.dev
	$(BIN)/pytest -m "slow and not manual" -n 2 --dist worksteal --sample=$(SEED)

test-slow: .venv/.manual
	$(BIN)/pytest -m slow -n 2 --dist worksteal --ignore=tests/release

test-release: .venv/.manual
	$(BIN)/pytest -m "slow or manual" -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy -p fwsym
	$(BIN)/mypy benchmarks docs

test-manual: .venv/.manual
	$(BIN)/pytest -m "manual and not slow" -n 2 --dist worksteal

# Runs every notebook with its assertions, and stores its outputs in it.
notebooks: .venv/.manual
	$(BIN)/pytest -m manual -n 2 --dist worksteal -k test_a_tutorial_runs --store-notebooks

lab: .venv/.notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab notebooks

docs: .venv/.base
	$(BIN)/python docs/generate.py

site: .venv/.manual
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet -c docs -d .venv/doctrees . site

benchmarks: .venv/.benchmarks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python benchmarks/run.py

accuracy: .venv/.base
	$(BIN)/python benchmarks/accuracy.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$*]"
	touch $@
