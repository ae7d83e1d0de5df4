#!/usr/bin/env bash
# Install the committed project in new environments outside the checkout, from a wheel and from a git URL, and use it.
# Needs the package index, and .venv as ./run test leaves it.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=${GMMLATE_VENV:-$root/.venv}/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export GMMLATE_OFFLINE=1
# uv compiles nothing, so each job would compile all that it imports.
unset PYTHONDONTWRITEBYTECODE

# ./run works in the checkout, so other paths are given in full.
"$root/run" uv build --quiet --wheel --out-dir "$scratch"
"$python" -c "
import gmmlate
population = gmmlate.Population.from_latent_index([0.2, 0.4, 0.6, 0.8], lambda u: 4 * u, [0.25] * 4)
population.sample(2000).to_csv('data.csv', index=False)"
# An installer cannot fetch from a shallow clone, such as GitHub's runner has. So the commit gets a repository of its own.
git init --quiet repository
git -C "$root" archive HEAD | tar -x -C repository
git -C repository add --all --force
git -C repository -c user.name=gmmlate -c user.email=gmmlate@example.invalid commit --quiet --message "Copy of HEAD"
url=$("$python" -c 'import pathlib; print(pathlib.Path("repository").resolve().as_uri())')

for source in "file://$(echo "$scratch"/gmmlate-*.whl)" "git+$url"; do
  rm -rf environment replication
  "$root/run" uv venv --quiet --python "$python" "$scratch/environment"
  install=("$root/run" uv pip install --quiet --python "$scratch/environment" --constraint requirements.txt)

  "${install[@]}" "gmmlate @ $source"
  test ! -e environment/bin/snakemake
  sed -n '/^```python$/,/^```$/{/^```/!p}' "$root/README.md" | environment/bin/python - | grep "The effect of trained"
  environment/bin/gmmlate fit data.csv 'y ~ [d ~ z1 + z2]' --json | grep '"n": 2000'

  "${install[@]}" "gmmlate[pipeline] @ $source"
  environment/bin/gmmlate reproduce replication --configfile "$root/tests/workflow/tiny.yaml" >log 2>&1 || { cat log; exit 1; }
  test -s replication/results/default_stand_in/paper.pdf
  echo "gmmlate fit and gmmlate reproduce work from $source"
done
