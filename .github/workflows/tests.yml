name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  TORCH_INDEX: https://download.pytorch.org/whl/cpu

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", targets: lint docs test }
          - { os: ubuntu-latest, python: "3.11", targets: test-lowest }
          - { os: ubuntu-latest, python: "3.13", targets: test-quick }
          - { os: macos-latest, python: "3.12", targets: test-quick }
          - { os: windows-latest, python: "3.12", targets: test-quick }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Windows'
        run: choco install make
      # The research data is not in the repository, so the tests that need it skip.
      - run: make PYTHON=python ${{ matrix.targets }}
