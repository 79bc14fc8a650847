#!/usr/bin/env bash
# The three ways to install that the manual gives. `make test-install` runs this.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$repository" "$scratch/clone"
cd "$scratch/clone"

"${PYTHON:-python3}" -m venv .venv
. .venv/bin/activate
pip wheel --quiet --no-deps --wheel-dir "$scratch" .
for source in '.[plot,office]' "$scratch"/*.whl "git+file://$repository"; do
    pip install --quiet "$source"
    (cd sample_data && xtspj run ../specs/union.toml --plot "$scratch/union.png" --format table)
    pip uninstall --quiet --yes xtspj-cli
done
