#!/usr/bin/env bash
# Build the wheel, install it alone in a new environment, and run the demo outside the checkout.
set -euo pipefail
python=${1:-python3}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m build --outdir "$scratch" . >/dev/null
"$python" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet "$scratch"/*.whl
cd "$scratch"
venv/bin/liftseg-med demo out
