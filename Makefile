PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: book test install peers lint test-real test-book reference clean

book: install
	@$(BIN)/ecglib book $(ARGS)

test: install
	$(BIN)/pytest --numprocesses 2

install: .venv/.installed
	@$(BIN)/ecglib sync

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[dev]'
	@touch $@

peers: install
	$(INSTALL) '.[peers]'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-real: install
	$(BIN)/pytest -m real_data

test-book: install
	$(BIN)/pytest -m built_book

reference: peers
	$(BIN)/ecglib book --full --record

clean:
	rm -rf _build
