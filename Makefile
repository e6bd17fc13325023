PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-long lint bench constraints

demo: $(READY)
	$(BIN)/hil run waterfall-802.11a

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not long'

# Long statistical runs and bitstream builds.
test-long: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m long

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
	@touch $@
