# Every target sets up .venv first. For another interpreter: make PYTHON=python3.13
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: all test lint lab bench calibrate long-table wheel-check newest-check oldest-check clean

all: $(READY)
	$(BIN)/upo reproduce --out .

test: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --exclude '*.md' .
	$(BIN)/mypy

lab: $(READY)
	$(BIN)/jupyter lab --LabApp.app_settings_dir=.jupyter --LabApp.default_url=/lab/tree/README.md

bench: $(READY)
	$(BIN)/python benchmarks/against_release.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/first_diagrams.py
	$(BIN)/python benchmarks/reading_seeds.py
	$(BIN)/python benchmarks/strategies.py
	$(BIN)/python benchmarks/existence.py
	$(BIN)/python benchmarks/peers.py

calibrate: $(READY)
	$(BIN)/python benchmarks/calibration.py --random-seed 6
	$(BIN)/python benchmarks/flow_calibration.py exact
	$(BIN)/python benchmarks/diagrams.py --random-seed 1
	$(BIN)/python benchmarks/coverage_of_errors.py
	$(BIN)/python benchmarks/partitions.py

long-table: $(READY)
	$(BIN)/python benchmarks/long_table.py --checkpoint data/ikeda-long.checkpoint

wheel-check:
	PYTHON=$(PYTHON) bash .ci/wheel

# The tests without the notebooks, on the newest Python that can be had.
newest-check:
	bash .ci/newest $(TESTS)

# The tests, with every dependency at its declared minimum. For some of them: TESTS=tests/files
oldest-check:
	PYTHON=$(PYTHON) bash .ci/oldest $(TESTS)

clean:
	rm -rf .venv benchmarks/.peers

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "upo needs Python 3.11 or newer. Name one: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[arb,cluster,dev,lab]"
	$(BIN)/python -m pip install --quiet --only-binary heyoka --editable ".[flows]" \
		|| echo "heyoka has no wheel for this machine, so SciPy gives the second opinions on flows."
	touch $@
