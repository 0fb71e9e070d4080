# Each target makes its own environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
DEMO := .venv-demo/bin
TEST := .venv-test/bin

.PHONY: demo test lint

demo: .venv-demo/ready
	$(DEMO)/gpu-elastic example demo -o demo --overwrite
	$(DEMO)/gpu-elastic run demo/case.toml -o demo/result.h5 --overwrite
	$(DEMO)/gpu-elastic plot demo/result.h5 -o demo/result.png --overwrite

test: .venv-test/ready
	$(TEST)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal $(PYTEST_ARGS)

lint: .venv-test/ready
	$(TEST)/ruff check .
	$(TEST)/ruff format --check .
	$(TEST)/mypy

.venv-demo/ready: EXTRA := plot
.venv-test/ready: EXTRA := dev
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -e ".[$(EXTRA)]"
	touch $@
