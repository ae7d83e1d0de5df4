#!/usr/bin/env bash
"$CONDA_PREFIX/bin/python" -m pip install --quiet --no-deps --requirement "$GMMLATE_PINS"
