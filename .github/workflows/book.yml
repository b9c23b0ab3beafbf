name: book

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    env:
      ECGLIB_DATA: ${{ github.workspace }}/.data
      ECGLIB_CACHE: ${{ github.workspace }}/.computed
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make test lint test-wheel
      # These start from stored predictions, and need no data.
      - run: .venv/bin/ecglib reference --check comparison referral several_labels your_classifier
      - id: restore
        uses: actions/cache/restore@v5
        with:
          path: .data
          key: sample-${{ hashFiles('ecglib/datasets/catalogue.py', 'ecglib/datasets/ptbxl_sample.txt') }}
      - id: fetch
        if: steps.restore.outputs.cache-hit != 'true'
        run: .venv/bin/ecglib fetch --sample
        continue-on-error: true
        timeout-minutes: 30
      - if: steps.fetch.outcome == 'success'
        uses: actions/cache/save@v5
        with:
          path: .data
          key: ${{ steps.restore.outputs.cache-primary-key }}
      # Without the sample the chapters use simulated ECGs, and a bar on every page says so.
      - if: steps.fetch.outcome == 'failure'
        run: rm -rf .data
      - run: make book test-book
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  # The commands of the README, with no make.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11"]
        include:
          - { os: ubuntu-latest, python: "3.14" }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install --constraint constraints.txt --editable ".[dev]"
      - run: python -m pytest --numprocesses 2
      - run: python -m ecglib book

  publish:
    if: github.event_name == 'push'
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment: github-pages
    steps:
      - uses: actions/deploy-pages@v5
