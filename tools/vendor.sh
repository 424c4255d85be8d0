#!/usr/bin/env bash
# Builds the release tarball, which holds the Rust crates and installs offline.
# Usage: tools/vendor.sh [OUTPUT_FOLDER]
set -euo pipefail
output=$(realpath "${1:-.}")
cd "$(dirname "$0")/.."
. tools/setup.sh
need_commands Rscript:r-base-dev pandoc:pandoc xz:xz-utils
need_r_packages "${run_time_packages[@]}" knitr rmarkdown
need_rust

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
copy_sources "$work"
cd "$work/shapefit/src/rust"
cargo vendor --locked --quiet vendor >/dev/null

# Cargo wants every crate of the lock file, but reads only the manifest of one that it does not
# build. Those are emptied, and the others lose what no build reads.
used=$(for target in x86_64-unknown-linux-gnu aarch64-unknown-linux-gnu x86_64-apple-darwin \
  aarch64-apple-darwin x86_64-pc-windows-gnu aarch64-pc-windows-gnullvm; do
  cargo tree --locked --package shapefit --edges normal,build --target "$target" --prefix none
done | cut -d ' ' -f 1 | sort -u)
for crate in vendor/*; do
  name=$(sed -n 's/^name = "\(.*\)"/\1/p' "$crate/Cargo.toml" | head -n 1)
  if grep -qxF "$name" <<<"$used"; then
    rm -rf "$crate"/{tests,test_data,benches,examples,.github}
  else
    find "$crate" -type f ! -name Cargo.toml ! -name .cargo-checksum.json ! -name lib.rs -delete
    find "$crate" -name lib.rs -exec truncate -s 0 {} +
  fi
  sed -i 's/"files":{[^}]*}/"files":{}/' "$crate/.cargo-checksum.json"
done
tar -cJf vendor.tar.xz vendor
rm -rf vendor
cd "$output"
# The vendored crates lie elsewhere, and so would replace what the project's own folder has built.
CARGO_TARGET_DIR=$work/target R CMD build "$work/shapefit"
