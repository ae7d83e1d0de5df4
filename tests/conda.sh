#!/usr/bin/env bash
# Make the environment of environment.yml, and build the quick variant in it. Arguments replace that variant's.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$root"
unset PYTHONDONTWRITEBYTECODE

if command -v micromamba >/dev/null; then
  tool=micromamba
  micromamba create --yes --quiet --prefix "$scratch/environment" --file environment.yml
elif command -v conda >/dev/null; then
  tool=conda
  conda env create --quiet --prefix "$scratch/environment" --file environment.yml
else
  echo "Neither micromamba nor conda is installed, so environment.yml is not tried."
  exit
fi

[ $# -gt 0 ] || set -- --configfile config/variants/quick.yaml
"$tool" run --prefix "$scratch/environment" snakemake --cores 8 --directory "$scratch/build" "$@"
test -s "$scratch"/build/results/*/paper.pdf
echo "The workflow builds the report in the environment of environment.yml."
