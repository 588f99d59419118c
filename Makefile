PYTHON ?= python3
NOTEBOOKS ?= $(wildcard notebooks/*.ipynb)
BIN := .venv/bin
READY := .venv/.installed
COMPILE := $(BIN)/python -c "from qrlib.solver.estimate import compile_solver; compile_solver()"

.PHONY: repro setup star paper notebooks test lint benchmark

# Every stage with fewer simulations, into results/quick.
repro: $(READY)
	$(BIN)/dvc repro $(DVCFLAGS)

setup: $(READY)

# Project STAR alone, into results/quick.
star: $(READY)
	$(BIN)/dvc repro $(DVCFLAGS) star_sample star_analysis

# Every stage at the paper's size, into results/paper. Run it again to resume.
paper: $(READY)
	@cmp -s dvc.yaml pipeline/paper/dvc.yaml || cp dvc.yaml pipeline/paper/dvc.yaml
	$(BIN)/dvc repro $(DVCFLAGS) pipeline/paper/dvc.yaml

# Execute the committed notebooks again, in place. The same results give the same bytes.
notebooks: $(READY)
	@$(COMPILE)
	PATH="$(CURDIR)/$(BIN):$$PATH" JUPYTER_PREFER_ENV_PATH=1 MPLBACKEND= $(BIN)/jupyter nbconvert \
		--to notebook --execute --inplace --coalesce-streams \
		--ExecutePreprocessor.record_timing=False --KernelManager.transport=ipc \
		--KernelManager.ip="$$(mktemp -u)" $(NOTEBOOKS)

# The tests and every notebook. loadfile keeps a notebook's cells in one process.
test: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python -m benchmarks

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("The pins need Python 3.11 to 3.14: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/pip || $(BIN)/python -m ensurepip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --no-deps -r requirements.txt -e .
	@# Unlike pip, compile on all cores and skip the libraries' own tests. A failure costs only speed.
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib || true
	@$(COMPILE)
	touch $@
