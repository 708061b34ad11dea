PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.installed
	$(BIN)/moidist run examples/paraboloids/study.toml
	$(BIN)/moidist report examples/paraboloids/study.toml -o report.html

test: .venv/.testable
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

lint: .venv/.testable
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[plot]'
	touch $@

.venv/.testable: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@
