PYTHON ?= python3
BIN := .venv/bin

.PHONY: venv demo test quick lint bench accuracy faults debezium kafka

venv: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ccount needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[demo,dev]'
	@touch $@

demo: venv
	$(BIN)/ccount demo $(ARGS)

test: venv
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

quick: venv
	$(BIN)/pytest -n 2 -m 'not slow' $(ARGS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

.venv-peers/installed: benchmarks/contenders/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@

bench: venv .venv-peers/installed
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.peers $(ARGS)
	$(BIN)/python -m benchmarks.watching monitors
	$(BIN)/python -m benchmarks.watching written
	$(BIN)/python -m benchmarks.watching history

accuracy: venv
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

faults: venv
	$(BIN)/python -m tests.faults $(ARGS)

debezium: venv
	$(BIN)/python -m tests.debezium $(ARGS)

kafka: venv
	@$(BIN)/python -m tests.kafka $(ARGS)
