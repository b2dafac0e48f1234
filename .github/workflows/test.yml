# This workflow has never been run: the project has so far been tested on Linux alone, by .ci/run.
# Expect its first runs on Windows and macOS to find faults, in the tests if not in the product.
name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        # macos-latest is Apple silicon.
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: python -m pip install --no-deps -r requirements.lock
      - run: python -m pip install --no-deps --no-build-isolation --editable .
      - run: fishstate doctor
      - run: fishstate assess albacore --out results/albacore
      - run: python scripts/check_wheel.py
      - run: python -m pytest -q -n 2 --dist loadgroup -rs
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: albacore-${{ matrix.os }}
          path: results/albacore
