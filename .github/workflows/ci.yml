name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  reproduce:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements*.txt
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: report
          path: |
            results/default/paper.pdf
            results/default/report.html
            results/default/replication.csv
            results/default/run.json
            results/default/logs/
