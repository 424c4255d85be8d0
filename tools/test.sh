#!/usr/bin/env bash
# Sets everything up, then runs the Rust tests and the R tests.
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh

install_shapefit
need_r_packages testthat withr quadprog Matrix igraph tibble MASS nnls ggplot2 bit64
cargo test --locked --release --package shapefit-core --manifest-path src/rust/Cargo.toml
(cd tests && NOT_CRAN=true Rscript testthat.R)
