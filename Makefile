PYTHON ?= python3
VENV ?= .venv
# A further folder of reference cases, laid out like tests/reference.
CASES ?=
BIN := $(VENV)/bin
LOWEST := .venv-lowest

# The browser test needs Chromium. CI must have it; elsewhere its absence is reported.
BROWSER := $(or $(CI),$(shell command -v chromium chromium-browser google-chrome))
TEST_ENV := RAPSEM_CASES="$(CASES)" OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
PYTEST := $(TEST_ENV) $(BIN)/python -m pytest -q

.PHONY: demo test lint test-bayes test-wheel test-lowest benchmark

demo: $(VENV)/.has-run
	$(BIN)/rapsem demo

test: lint
	$(if $(BROWSER),,@echo "Chromium is not on PATH, so the browser test is left out.")
	$(PYTEST) --numprocesses=auto --maxprocesses=4 --dist=loadfile $(if $(BROWSER),,-m "not browser")

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For a second Python, which brings other major versions of PyMC, PyTensor and ArviZ.
test-bayes: $(VENV)/.has-test
	$(PYTEST) --numprocesses=2 --dist=loadfile tests/bayes tests/api/test_storage.py tests/inference/test_moment_graph.py

test-wheel: $(VENV)/.has-dev
	bash .ci/check-wheel $(abspath $(VENV))

# Reading, imputation and the reference cases, with the oldest version of each dependency that pyproject.toml allows.
test-lowest: $(VENV)/.has-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --editable ".[test]"
	$(TEST_ENV) $(LOWEST)/bin/python -m pytest -q tests/data tests/test_reference.py

benchmark: $(VENV)/.has-run
	$(BIN)/python comparisons/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# uv installs in seconds; pip takes over where uv cannot reach the package index.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".$(if $(filter run,$*),,[$*])" \
		|| $(BIN)/python -m pip install --quiet --editable ".$(if $(filter run,$*),,[$*])"
	touch $@
