name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - python: "3.11"
            run: .ci/run
          # The simulators read bytecode and copy objects, which differ between versions.
          - python: "3.14"
            run: >-
              pip install --editable . hypothesis minigrid open_spiel pygame-ce pytest &&
              pytest tests/ssg_env/simulators
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: |
            pyproject.toml
            constraints.txt
      - run: ${{ matrix.run }}
