# Each target makes its own environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
DEMO := .venv-demo/bin
TEST := .venv-test/bin
DOCS := .venv-docs/bin

.PHONY: demo test lint docs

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

# From scratch, since an incremental build does not repeat the warnings of unchanged pages.
docs: .venv-docs/ready
	rm -rf build/docs docs/reference
	$(DOCS)/sphinx-build -M html docs build/docs --quiet --fail-on-warning
	@echo "Open build/docs/html/index.html"

.venv-demo/ready: EXTRA := plot
.venv-test/ready: EXTRA := dev
.venv-docs/ready: EXTRA := docs
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -e ".[$(EXTRA)]"
	touch $@
