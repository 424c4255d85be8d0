#!/usr/bin/env bash
# Sets everything up, fits a production function to real data, and saves a plot.
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh

install_shapefit
Rscript tools/demo.R
