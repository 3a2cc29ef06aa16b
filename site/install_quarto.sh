#!/bin/sh
# Install Quarto from conda-forge beside an environment's programs, with any conda tool on PATH.
# Usage: install_quarto.sh BIN VERSION
set -eu
tool=$(command -v micromamba || command -v mamba || command -v conda) || {
  echo "There is no micromamba, mamba or conda on PATH." >&2
  exit 1
}
bin=$(cd "$1" && pwd)
prefix=$(dirname "$bin")/quarto
[ -x "$prefix/bin/quarto" ] ||
  "$tool" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "quarto=$2"

# This build of Quarto finds its parts through the variables that activation sets.
cat >"$bin/quarto" <<END
#!/usr/bin/env bash
export CONDA_PREFIX="$prefix"
for script in "$prefix"/etc/conda/activate.d/*.sh; do . "\$script"; done
exec "$prefix/bin/quarto" "\$@"
END
chmod +x "$bin/quarto"
