#!/usr/bin/env bash
# Installs a current R and current packages from conda-forge into .local/, builds the package there,
# and runs the R tests. It needs micromamba.
# Usage: tools/check-current-r.sh [--no-sweeps]
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
[[ $# = 0 || $* = --no-sweeps ]] || fail "Usage: tools/check-current-r.sh [--no-sweeps]"
command -v micromamba >/dev/null || fail "Please install micromamba: https://mamba.readthedocs.io"
need_rust

folder=$PWD/.local/current-r
# Debian has neither marginaleffects nor modelsummary, which needs the last two.
packages=("${run_time_packages[@]}" "${test_packages[@]}" marginaleffects modelsummary broom sandwich)
if [ ! -x "$folder/bin/Rscript" ]; then
  # conda-forge has a later R too, but not yet these packages for it.
  # shellcheck disable=SC2046
  micromamba create --yes --quiet --prefix "$folder" --channel conda-forge r-base=4.5 \
    $(printf 'r-%s\n' "${packages[@]}" | tr '[:upper:]' '[:lower:]')
fi

# The bindings are compiled for one version of R, so this build has its own folder and its own
# copy of the sources.
export CARGO_TARGET_DIR=$folder/target PATH=$folder/bin:$PATH R_LIBS='' R_LIBS_USER=$folder/none
unset R_INCLUDE_DIR
rm -rf "$folder/shapefit"
copy_sources "$folder"
cd "$folder/shapefit"
R --version | sed -n 1p
R CMD INSTALL --no-docs . >../install.log 2>&1 || fail "$(tail -n 40 ../install.log)"
cd tests
NOT_CRAN=true Rscript -e 'library(testthat); library(shapefit)' \
  -e 'test_check("shapefit", filter = if (length(commandArgs(TRUE))) "^sweep", invert = TRUE)' ${1:+skip}
