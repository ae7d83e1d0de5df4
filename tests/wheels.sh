#!/usr/bin/env bash
# Check that the pins are complete, and that they install from wheels on every supported Python and system.
# Needs the package index.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# The oldest systems that the manual and ./run promise. Windows is for the library.
export MACOSX_DEPLOYMENT_TARGET=12.0
systems=({x86_64,aarch64}-manylinux_2_28 {x86_64,aarch64}-apple-darwin x86_64-pc-windows-msvc)
compile=(./run uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate)

# ./run installs the pins and nothing that they depend on, so they must be the whole resolution.
"${compile[@]}" pyproject.toml --all-extras -c requirements.txt -c requirements-dev.txt >"$scratch/needed"
if grep -vxF -f requirements.txt -f requirements-dev.txt "$scratch/needed"; then
  echo "The pins lack the above. Renew them as CONTRIBUTING.md says." >&2
  exit 1
fi

# This lists every wheel of every pin, so the loop asks the index nothing.
"${compile[@]}" requirements.txt requirements-dev.txt --no-deps --output-file "$scratch/pylock.toml" >/dev/null
failed=0
for python in 3.11 3.12 3.13 3.14; do
  # FROM_SOURCE in ./run says why these need no compiler.
  from_source=(--no-binary connection-pool)
  [ "$python" != 3.14 ] || from_source+=(--no-binary immutables)
  for system in "${systems[@]}"; do
    ./run uv pip install --quiet --dry-run --offline --requirement "$scratch/pylock.toml" --target "$scratch/nowhere" \
      --python-version "$python" --python-platform "$system" --only-binary :all: "${from_source[@]}" ||
      { echo "The pins do not install for Python $python on $system." >&2 && failed=1; }
  done
done
[ $failed = 0 ] && echo "The pins install for Python 3.11 to 3.14 on ${systems[*]}"
