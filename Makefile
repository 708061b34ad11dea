PYTHON ?= python3
BIN := .venv/bin
# One thread for each worker. With the padding, glibc keeps the memory of NumPy's temporaries.
TEST_ENV := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MALLOC_TOP_PAD_=67108864

.PHONY: bytecode demo quick test test-lowest test-windows test-containers lint site

demo: .venv/.installed
	$(BIN)/moidist run examples/paraboloids/study.toml
	$(BIN)/moidist report examples/paraboloids/study.toml -o report.html

# The tests start many processes. Under PYTHONDONTWRITEBYTECODE each would compile the package anew.
bytecode: .venv/.testable
	$(BIN)/python -m compileall -q moidist

quick: bytecode
	$(TEST_ENV) $(BIN)/pytest -n 2 -m quick

# Many tests wait for other processes, so a third worker keeps two cores busy.
test: bytecode
	$(TEST_ENV) $(BIN)/pytest -n 3 --dist worksteal

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	grep -v requires-python pyproject.toml | grep -oE '[a-z-]+(\[[a-z]+\])?>=[0-9.]+' \
		| sed -E 's/(\[.*\])?>=/==/' > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt --editable '.[test]'
	$(TEST_ENV) .venv-lowest/bin/pytest -n 2

# The tests that hold on any system, in Windows' Python under Wine. It needs wine and micromamba.
test-windows: .venv/.testable
	PATH="$(CURDIR)/$(BIN):$$PATH" bash .ci/wine

# The Compose file in real containers, of which one is killed. It needs Compose, and Docker or Podman.
test-containers:
	$(PYTHON) .ci/containers/run.py

lint: .venv/.testable
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

site: .venv/.testable
	$(BIN)/mkdocs build --strict --site-dir ../moidist-site

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[plot]'
	touch $@

.venv/.testable: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@
