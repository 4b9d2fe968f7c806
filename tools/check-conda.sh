#!/usr/bin/env bash
# Create environment.yml with micromamba, install the package as its first line says, and label a
# phantom there.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
in_environment() { micromamba run --prefix "$scratch/env" "$@"; }

cp environment.yml "$scratch" # micromamba writes pip's requirements beside it
micromamba create --yes --no-pyc --prefix "$scratch/env" --file "$scratch/environment.yml" |
    tee "$scratch/log" | sed -n '/^Successfully installed/p'
if grep -E 'Uninstalling|Building wheel' "$scratch/log"; then
    echo "pip replaced or built these. List a version that fits in environment.yml." >&2
    exit 1
fi
in_environment pip install --quiet --no-deps .
in_environment python tools/use_installation.py "$scratch/work" --label-only
