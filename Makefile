PYTHON ?= python3
BIN := .venv/bin
# Tests and benchmarks start Ray clusters and S3 clients, so they run without a network if they can.
ISOLATE ?= $(wildcard ../shared/tools/loopback-only)

# Compiling all that is installed would take longer than the rest of the installation. Python
# compiles the few modules that are imported, and must be allowed to keep them.
PIP := $(BIN)/python -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint kernels field-kernels bench

run: .venv/.installed
	@$(BIN)/pmu-sweep run experiment=field $(ARGS)

test: .venv/.installed-test
	$(MAKE) --jobs=2 field-kernels lint kernels
	$(ISOLATE) $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compiled once here, beside the lint, and not by each test process at the same time.
kernels: .venv/.installed-test
	$(BIN)/python -c "import sweep; sweep.place('wscc9', pmus=2); sweep.estimate('wscc9', [1])"

field-kernels: .venv/.installed-test
	$(BIN)/python -W ignore -c "import sweep; sweep.estimate('kundur', [1], experiment='field')"

bench: .venv/.installed-bench
	$(ISOLATE) $(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

# pip takes minutes to find S3 packages whose versions agree, and uv seconds. But only pip knows
# of an index that is set in pip.conf.
.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(PIP) uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]" || $(PIP) --editable ".[$*]"
	touch $@ .venv/.installed
