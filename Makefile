PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# Where PyTorch's builds without CUDA are. Set it to nothing to take pip's default build.
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu

.PHONY: book test install lab peers lint test-real test-equations test-book test-wheel test-lowest check models \
	reference clean

book: install
	@$(BIN)/ecglib book $(ARGS)

test: install
	$(BIN)/pytest --numprocesses 2

install: .venv/.installed
	@$(BIN)/ecglib sync

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "Python 3.11 to 3.14 is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	@if [ -n "$(TORCH_INDEX)" ] && [ "$$(uname)" = Linux ] && ! nvidia-smi >/dev/null 2>&1; then \
		echo "No GPU, so PyTorch is installed without CUDA."; \
		$(PIP) --no-deps --retries 1 --timeout 10 --index-url "$(TORCH_INDEX)" torch 2>/dev/null || \
		echo "That build cannot be reached, so pip's default one is taken."; \
	fi
	$(PIP) --editable '.[dev]'
	@touch $@

# From this folder, because the pairing of the notebooks is set in pyproject.toml.
lab: install
	$(PIP) --editable '.[lab]'
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks $(ARGS)

peers: install
	$(PIP) --editable '.[peers]'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-real: install
	$(BIN)/pytest -m "real_data and not equations"

test-equations: install
	$(BIN)/pytest -m equations --numprocesses 2 --dist loadgroup

test-book: install
	$(BIN)/pytest -m built_book

test-wheel: install
	$(BIN)/pytest -m wheel

# The oldest versions that pyproject.toml allows, in an environment of their own.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
		--editable '.[dev]'
	.venv-lowest/bin/pytest --numprocesses 2

# The chapters that start from stored predictions, or take under three minutes at full size.
check: install
	$(BIN)/ecglib reference --check $(ARGS) linh_hermite_tsk wave_measurements holter \
		beat_detection ecg_data vranken_uncertainty comparison calibration referral label_errors \
		several_labels your_classifier untaught_disease

# Rewrites ecglib/pretrained.
models: install
	$(BIN)/ecglib reference rhythm_models untaught_disease shipped_models $(ARGS)

reference: peers
	$(BIN)/ecglib reference $(ARGS)

clean:
	rm -rf _build
