#!/usr/bin/env bash
# Build the wheel, and install it in a new environment with the oldest version of each dependency that
# it allows. Then run the demo there, outside the checkout.
set -euo pipefail
python=${1:-python3}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m build --outdir "$scratch" . >/dev/null
"$python" tools/oldest_versions.py >"$scratch/oldest.txt"
"$python" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet "$scratch"/*.whl --requirement "$scratch/oldest.txt"
cd "$scratch"
venv/bin/liftseg-med run --help >/dev/null
venv/bin/liftseg-med demo out
