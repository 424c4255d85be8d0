#!/usr/bin/env bash
# Sets everything up, then runs the Rust tests and the R tests.
# Usage: tools/test.sh [--rust | --r] [FILTER]
# FILTER is a regular expression for the start of a name, such as `monotone` or `convex-cv`. An R test
# has the name of its file after `test-`, and a Rust test that of its file or top module. The slow
# sweeps of hard input go by `sweep`, as in `sweep-convex`.
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh

languages="rust r"
case ${1:-} in --rust | --r) languages=${1#--} && shift ;; esac
[[ $# -le 1 && ${1:-} != -* ]] || fail "Usage: tools/test.sh [--rust | --r] [FILTER]"
filter=${1:-}

# The names that match the filter, out of those on the input. A fitter answers to its name in R as
# well as to that in Rust.
matching() {
  local name alias
  while read -r name; do
    case $name in
      isotonic) alias=monotone ;;
      multivariate) alias=constrained ;;
      univariate) alias=convex ;;
      *) alias=$name ;;
    esac
    if [[ $name =~ ^($filter) || $alias =~ ^($filter) ]]; then echo "$name"; fi
  done
}

rust_files=() rust_modules=() r_files=()
if [ "$languages" != r ]; then
  for name in $(basename -s .rs src/rust/core/tests/*.rs | matching); do
    rust_files+=(--test "$name")
  done
  for name in $(grep -rlF '#[test]' src/rust/core/src | cut -d / -f 5 | sort -u | matching); do
    rust_modules+=("$name::")
  done
fi
if [ "$languages" != rust ]; then
  for name in $(basename -s .R tests/testthat/test-*.R | cut -c 6- | matching); do
    r_files+=("$name")
  done
fi
[ -n "${rust_files[*]:-}${rust_modules[*]:-}${r_files[*]:-}" ] || fail "No test matches '$filter'."

if [ -z "${r_files[*]:-}" ]; then
  need_commands Rscript:r-base-dev cc:r-base-dev
  need_rust
else
  install_shapefit ${filter:+--no-docs --no-byte-compile}
  need_r_packages "${test_packages[@]}"
fi

if [[ -z $filter && $languages != r ]]; then
  test_core
else
  [ -z "${rust_files[*]:-}" ] || test_core "${rust_files[@]}"
  [ -z "${rust_modules[*]:-}" ] || test_core --lib -- "${rust_modules[@]}"
fi

cd tests
export NOT_CRAN=true
if [[ -z $filter && $languages != rust ]]; then
  Rscript testthat.R
elif [ -n "${r_files[*]:-}" ]; then
  Rscript -e 'library(testthat); library(shapefit)' \
    -e 'test_check("shapefit", filter = paste0("^", commandArgs(TRUE), "$", collapse = "|"))' \
    "${r_files[@]}"
fi
