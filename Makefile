PYTHON ?= python3
BIN := .venv/bin
# mypy can't follow an editable install, so it and import-linter see the checkout through links.
TYPED := .venv/typed
LOWEST := .venv/lowest
PARALLEL := -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test bench chaos lint lowest tutorial constraints

demo: .venv/.run
	$(BIN)/volmon demo $(ARGS)

# The tests start hundreds of processes, and without bytecode each would compile the source.
test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest $(PARALLEL) $(ARGS)

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

chaos: .venv/.dev
	CHAOS_FAULTS=57 CHAOS_LIVE_FAULTS=305 $(BIN)/python -m pytest -s tests/chaos $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(TYPED)/volmon
	for package in consumers engine stream; do ln -sfn "$(CURDIR)/$$package" $(TYPED)/volmon/; done
	cd $(TYPED) && ../bin/lint-imports --no-logo --no-cache ../../pyproject.toml
	cd $(TYPED) && ../bin/mypy --config-file ../../pyproject.toml \
		-p volmon.consumers -p volmon.engine -p volmon.stream

# The tests, with each dependency at the lowest version that pyproject.toml allows.
lowest: | $(BIN)/python
	$(BIN)/python -m venv $(LOWEST)
	sed -nE 's/^(    |[a-z]+ = \[)"([A-Za-z_-]+)>=([0-9.]+).*/\2==\3/p' pyproject.toml \
		| grep -v -e ^setuptools -e ^pytest -e ^import-linter | sort -u > $(LOWEST)/constraints.txt
	sed -nE '/^dev = /,/^]/s/^    "(.*)",/\1/p' pyproject.toml \
		| grep -v -e ^import-linter -e ^mypy -e ^ruff -e stubs -e ^types- > $(LOWEST)/test-tools.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt \
		--requirement $(LOWEST)/test-tools.txt --editable .
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels OPENBLAS_NUM_THREADS=1 \
		$(LOWEST)/bin/python -m pytest $(PARALLEL) $(ARGS)

tutorial: .venv/.dev
	for source in wheel git; do \
		TUTORIAL_FROM=$$source $(BIN)/python -m pytest tests/contract/test_tutorial.py || exit; done

constraints: .venv/.dev
	$(BIN)/python -m pip list --format=freeze --exclude volmon --exclude pip --exclude setuptools \
		> constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("volmon needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.run
