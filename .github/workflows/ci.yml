# .ci/run needs the corpus of public test files, which is not in the repository, and fails without it. So the job "ci"
# runs on a self-hosted Debian machine that holds a copy. Two repository variables describe it:
#   GPURT_CORPUS  the corpus's folder on that machine
#   GPURT_RUNNER  its label, if "self-hosted" is not enough
# The runner's user needs python3 (3.11 or later, with venv), and sudo unless .ci/run's Debian packages are installed.
# If the machine has an NVIDIA GPU, the cuda tests use it.
#
# Pull requests do not start a run, as a fork's code would run on that machine. Push a reviewed one to a branch.
name: CI

on:
  push:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ${{ vars.GPURT_RUNNER || 'self-hosted' }}
    timeout-minutes: 90
    env:
      GPURT_CORPUS: ${{ vars.GPURT_CORPUS }}
    steps:
      - name: Find the corpus
        run: |
          if [ ! -d "$GPURT_CORPUS" ]; then
            echo "::error::Set the repository variable GPURT_CORPUS to the corpus's folder on the runner."
            exit 1
          fi
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: bash .ci/run

  # The README's test command, on GitHub's own machines. What needs the corpus, a peer or a GPU is skipped.
  hosted:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install -q -e ".[test]"
      - run: python -m pytest -q -n auto
