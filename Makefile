PYTHON ?= python3
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin
SOURCE := problem analytic models validation interface

# The tests keep the memory that they free, since page faults are slow in a virtual machine.
MALLOC := glibc.malloc.trim_threshold=4000000000:glibc.malloc.mmap_threshold=1000000000
MALLOC := $(MALLOC):glibc.malloc.top_pad=100000000:glibc.malloc.hugetlb=1
PYTEST = GLIBC_TUNABLES=$(MALLOC) $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(COVERAGE)

# Python keeps the bytecode of what it imports. Only `make install` compiles all of it beforehand.
unexport PYTHONDONTWRITEBYTECODE

# A strict editable install links each file, so a new or removed file needs a reinstall.
# The stamp's name changes with the list of files.
FILES := $(shell find $(SOURCE) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
LINKED := .venv/linked-$(FILES)

.PHONY: install demo test test-slow test-lowest lint format bench calibrate notebooks docs wheel \
	record-release constraints clean

install: .venv/bytecode

demo: $(LINKED)
	$(BIN)/postodds demo

test: $(LINKED)
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(LINKED)
	$(PYTEST) -m slow $(ARGS)

test-lowest: | $(UV)
	.ci/lowest $(ARGS)

wheel: | $(UV)
	.ci/wheel $(ARGS)

# Adds the public interface of the commit REV to tests/stored, where the tests hold later code to it.
record-release: | $(UV)
	tests/stored/record-release $(REV)

lint: $(LINKED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(LINKED)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench: $(LINKED)
	$(BIN)/python -m benchmarks $(ARGS)

# Any warning, such as a broken link, is an error.
docs: $(LINKED)
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs -d build/doctrees . site

# ARGS=--write stores the new outputs.
notebooks: $(LINKED)
	$(BIN)/python notebooks/run.py $(ARGS)

# Resumes if it was stopped. Remove the folder after changing a sampler or the verdict.
calibrate: $(LINKED)
	mkdir -p postodds-calibration
	$(BIN)/postodds calibrate --full --seed 1 --checkpoint postodds-calibration/runs.jsonl \
		--report postodds-calibration/report.html $(ARGS)

constraints: | $(UV)
	$(UV) pip compile -q pyproject.toml --all-extras --universal --python-version 3.12 \
		--no-header --no-annotate -o constraints.txt

clean:
	rm -rf .venv .tools build dist *.egg-info postodds-demo site docs/api jupyter_execute

.tools/bin/uv:
	$(PYTHON) -m pip install --quiet --target .tools uv

.venv/dependencies: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python "$$(.ci/python)" .venv
	$(UV) pip install --quiet --python .venv -c constraints.txt -r pyproject.toml --all-extras
	touch $@

$(LINKED): .venv/dependencies build/linked
	$(UV) pip install --quiet --python .venv --no-deps --reinstall -C editable_mode=strict -e .
	rm -f .venv/linked-*
	touch $@

.venv/bytecode: $(LINKED)
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib build
	touch $@

# The links live in build/, so removing that folder also calls for a reinstall.
build/linked:
	mkdir -p build
	touch $@
