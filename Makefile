PYTHON ?= python3
BIN := .venv/bin

.PHONY: venv demo test lint bench accuracy kafka

venv: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ccount needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[demo,dev]'
	@touch $@

demo: venv
	$(BIN)/ccount demo $(ARGS)

test: venv
	$(BIN)/pytest $(ARGS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: venv
	$(BIN)/python -m benchmarks.kernel

accuracy: venv
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

kafka: venv
	@$(BIN)/python -m tests.kafka $(ARGS)
