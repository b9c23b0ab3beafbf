PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
RECORD := $(BIN)/ecglib book --full --record
VRANKEN := $(RECORD) vranken_uncertainty

.PHONY: book test install peers lint test-real test-book test-wheel check models reference clean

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

test-wheel: install
	$(BIN)/pytest -m wheel

check: install
	$(BIN)/ecglib book --full --check --out _build/check ecg_data beat_detection

# Rewrites ecglib/pretrained. Needs `ecglib fetch mitdb ludb ptb-xl`.
models: install
	$(RECORD) shipped_models

# Needs `ecglib fetch mitdb ludb ptb-xl --500hz`.
# The other settings come first, because each chapter's main run quotes them.
reference: peers
	$(VRANKEN) -p withhold true
	$(VRANKEN) -p train_size 1000 -p repeats 3
	$(VRANKEN) -p train_size 1000 -p withhold true
	$(VRANKEN) -p task triage
	$(VRANKEN) -p task triage -p withhold true
	$(VRANKEN) -p preset paper -p methods none
	$(RECORD) comparison -p task structure
	$(RECORD)

clean:
	rm -rf _build
