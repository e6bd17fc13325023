PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# Three keep two cores busy while one waits on an emulator.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist worksteal

.PHONY: demo test test-long lint bench constraints

demo: $(READY)
	$(BIN)/hil run waterfall-802.11a

test: $(READY)
	$(PYTEST) -m 'not long'

# Long statistical runs, bitstream builds, and every fault on every link.
test-long: $(READY)
	$(PYTEST) -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run it alone on the machine. `make bench ONLY=receiver` runs one part.
bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

# Pins whatever .venv holds now.
constraints:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sdr-hil needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev,hardware,gateware,postgres,dask]'
	$(BIN)/python -m compileall -q hil drivers fpga_bitstreams
	@touch $@
