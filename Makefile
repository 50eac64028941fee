# Each target sets up its own virtual environment. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/has-avqa
	$(BIN)/avqa run fixtures/scenes_cif.mp4 --loss 5% --seed 1 -o out

test: $(VENV)/has-test
	$(BIN)/pytest -q -n 3

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict avqa
	$(BIN)/lint-imports

$(VENV)/has-avqa: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --no-compile -e .
	touch $@

$(VENV)/has-%: $(VENV)/has-avqa
	$(BIN)/pip install -q --no-compile -e '.[$*]'
	touch $@
