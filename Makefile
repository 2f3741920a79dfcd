# Every target sets up its own environment in .venv; only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Compiling every module of every dependency takes most of an install, and few of them are ever
# imported. Python compiles those on first use, and must be allowed to keep them.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE
FUZZ_SECONDS ?= 600
GPU_MARKS ?=

.PHONY: demo test test-gpu test-arm test-windows docs lint fuzz bench check-install

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.extra-%: $(VENV)/.base
	$(INSTALL) -e ".[$*]"
	touch $@

$(VENV)/.gpu: $(VENV)/.extra-test tests/gpu/requirements.txt
	$(INSTALL) -r tests/gpu/requirements.txt
	touch $@

demo: $(VENV)/.base
	mkdir -p build/demo
	$(BIN)/gpuphylo simulate --taxa 200 --trees 2000 --islands 3 --rogues 2 -o build/demo/trees.nwk
	$(BIN)/gpuphylo distance build/demo/trees.nwk -o build/demo/rf.npy
	$(BIN)/gpuphylo report build/demo/trees.nwk -o build/demo/report.html
	@echo "Open the report in a browser: $(CURDIR)/build/demo/report.html"

test: $(VENV)/.extra-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Needs g++ on Linux. With no card, the real CuPy runs over a mock device.
test-gpu: $(VENV)/.gpu
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --gpu -m "$(GPU_MARKS)"

# These two need Debian 12 on x86-64, and test-windows needs micromamba. Emulation is slow, so ARM
# runs the tests of the kernels, which are all that differs there.
ARM_TESTS ?= tests/arrays/test_kernels.py tests/arrays/test_prepared.py tests/arrays/test_sketch.py \
	tests/distance/test_distances.py tests/distance/test_missing_taxa.py
WINDOWS_TESTS ?= tests
OPTIONAL_PACKAGES := zarr xarray "dask[array,distributed]" scikit-bio biopython

.cache/%/bin/python: tests/platforms/%.sh pyproject.toml
	rm -rf .cache/$*
	$< .cache/$* pytest-xdist scikit-learn $(if $(filter windows,$*),$(OPTIONAL_PACKAGES))

test-arm: .cache/arm/bin/python
	$< -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow" $(ARM_TESTS)

# Under Wine, Python starts only if its output is no file. A test that stalls shows where, and fails.
NO_STALLS := -o faulthandler_timeout=120 -o faulthandler_exit_on_timeout=true
test-windows: .cache/windows/bin/python
	bash -o pipefail -c '$< -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow" $(NO_STALLS) $(WINDOWS_TESTS) 2>&1 | cat'

docs: $(VENV)/.extra-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs build/site
	@echo "Open the manual in a browser: $(CURDIR)/build/site/index.html"

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

fuzz: $(VENV)/.base
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS) $$(date +%s)

# Also needs RAxML 8, RogueNaRok, IQ-TREE 2, and R with phangorn and TreeDist on the PATH.
# Rewrites docs/performance.md, then checks the targets that have no table there. A miss fails at the end.
bench: $(VENV)/.extra-bench
	status=0; \
	for module in page tuning.memory_budget tuning.metric_variants tuning.reading_growth tuning.cid_scans; do \
		$(BIN)/python -m bench.$$module || status=1; \
	done; \
	exit $$status

check-install: $(VENV)/.extra-test
	$(BIN)/python -m tests.check_install wheel
