#!/usr/bin/env bash
# Build the wheel, and install it in a new environment with the oldest version of each dependency that
# it allows. Then use each of them there, outside the checkout.
set -euo pipefail
python=${1:-python3}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m build --outdir "$scratch" . >/dev/null
"$python" tools/oldest_versions.py >"$scratch/oldest.txt"
"$python" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet --no-compile "$scratch"/*.whl --requirement "$scratch/oldest.txt"
"$scratch/venv/bin/python" tools/use_installation.py "$scratch/work"
