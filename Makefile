# Each target makes the virtual environment that it needs, under .venv/.
PYTHON ?= $(shell command -v python3.11 || echo python3)
DEMO := .venv/demo
DEV := .venv/dev

.PHONY: demo test test-slow interop peers bench faults bundle schema figures papers lint check-install constraints clean

demo: $(DEMO)/ready
	@$(DEMO)/bin/loopwright demo $(ARGS)

test: $(DEV)/ready
	$(DEV)/bin/pytest -n 2 -m "not slow and not interop" $(ARGS)

test-slow: $(DEV)/ready
	$(DEV)/bin/pytest -n 2 -m "slow and not interop" $(ARGS)

# One test at a time: these judge real processes by the clock.
interop: $(DEV)/ready peers
	$(DEV)/bin/pytest -m interop $(ARGS)

peers:
	sh tests/peers/install

bench: $(DEV)/ready peers
	$(DEV)/bin/python -m benchmarks.speed $(ARGS)

faults: $(DEV)/ready
	$(DEV)/bin/python -m benchmarks.deterministic $(VIRTUAL)
	$(DEV)/bin/python -m benchmarks.faults $(ARGS)

bundle: $(DEMO)/ready
	$(DEMO)/bin/python deploy/bundle.py $(ARGS)

schema: $(DEV)/ready
	$(DEV)/bin/loopwright schema > docs/loopwright.schema.json

figures: $(DEV)/ready
	$(DEV)/bin/pytest -q -rP -m figure

papers: $(DEV)/ready
	@$(DEV)/bin/python -m benchmarks.papers

lint: $(DEV)/ready
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(DEV)/bin/lint-imports

check-install:
	PYTHON="$(PYTHON)" sh .ci/check-install

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/pip install --quiet '.[dev]'
	.venv/newest/bin/pip freeze --exclude loopwright > constraints.txt

clean:
	rm -rf .venv

# The tests start many processes, which must not each compile the libraries anew.
$(DEV)/ready: EXTRAS := [dev]
$(DEMO)/ready: HURRY := --no-compile
.venv/%/ready: pyproject.toml constraints.txt
	@echo "Installing into $(@D); this happens once."
	@$(PYTHON) -m venv $(@D)
	@$(@D)/bin/pip install --quiet $(HURRY) --disable-pip-version-check -c constraints.txt -e '.$(EXTRAS)'
	@touch $@
