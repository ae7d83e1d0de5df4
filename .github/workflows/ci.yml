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
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: report
          path: |
            results/default/paper.pdf
            results/default/report.html
            results/default/replication.csv
            results/default/run.json
            results/default/logs/
