name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]    # the oldest and the newest that are supported
    # As root in Debian, .ci/run can install the simulators and SLURM that some tests need.
    container:
      image: python:${{ matrix.python }}-bookworm
      options: --init --privileged    # the SLURM test makes a network namespace
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  containers:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: make test-containers

  # The other tests need Linux's tools, or its signals.
  portable:
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: pip install ".[plot,xlsx]" pytest
      - run: pytest --noconftest tests/portable
