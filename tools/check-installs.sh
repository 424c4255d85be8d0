#!/usr/bin/env bash
# Installs the committed package in three ways, each into an empty library outside the checkout,
# and runs the README's example there. This takes four full builds.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
outer_libraries=${R_LIBS:-}
. tools/setup.sh
need_commands Rscript:r-base-dev pandoc:pandoc
need_r_packages "${run_time_packages[@]}" knitr rmarkdown remotes
need_rust
# Users have no target folder of their own.
unset CARGO_TARGET_DIR

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" checkout
awk '/^```r$/ { on = 1; next } /^```$/ && on { exit } on' checkout/README.md >example.R
mkdir plain release
(cd plain && R CMD build --no-build-vignettes ../checkout)
checkout/tools/vendor.sh release

try() {
  export R_LIBS="$work/library-$1${outer_libraries:+:$outer_libraries}"
  mkdir "library-$1"
  "${@:2}"
  Rscript -e "stopifnot(startsWith(find.package('shapefit'), '$work')); source('example.R', print.eval = TRUE)"
  echo "The $1 install works."
}
try tarball R CMD INSTALL plain/shapefit_*.tar.gz
try git Rscript -e "remotes::install_git('file://$work/checkout', upgrade = 'never', dependencies = FALSE)"
try release env CARGO_NET_OFFLINE=true R CMD INSTALL release/shapefit_*.tar.gz
