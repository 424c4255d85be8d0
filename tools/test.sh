#!/usr/bin/env bash
# Sets everything up, then runs the Rust tests and the R tests.
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh

install_shapefit
need_r_packages "${test_packages[@]}"
test_core
(cd tests && NOT_CRAN=true Rscript testthat.R)
