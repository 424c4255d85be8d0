#!/usr/bin/env bash
# Builds for 64-bit ARM with the oldest supported Rust, and runs the tests under qemu. Needs Debian.
# Usage: tools/check-arm.sh                  the Rust tests, then the R tests but for those below
#        tools/check-arm.sh rust [ARGUMENT]...   the Rust tests; the arguments go to `cargo test`
#        tools/check-arm.sh r [REGEX]            the R test files that match
# The sweeps are too slow here. test-core-call.R starts threads in forked children, which crashes
# qemu 7.2.
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
. tools/unpack.sh

suite=${1:-all}
[[ $suite =~ ^(all|rust|r)$ ]] || fail "Usage: tools/check-arm.sh [rust [ARGUMENT]... | r [REGEX]]"
target=aarch64-unknown-linux-gnu
system=$PWD/.local/arm64
r_home=$system/usr/lib/R
export CARGO_TARGET_DIR=$oldest_rust_folder/target-arm
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"

# Unpacks Debian's arm64 R, and makes it run from where it lies.
unpack_r() {
  local link libraries=$system/usr/lib/aarch64-linux-gnu
  rm -rf "$system"
  # shellcheck disable=SC2046
  unpack_debian "$system" arm64 install r-base-core libblas3 liblapack3 \
    $(debian_names "${run_time_packages[@]}" "${test_packages[@]}")
  find "$system" -type l -lname '/*' | while read -r link; do
    ln -sfn "$system$(readlink "$link")" "$link"
  done
  # What Debian's install scripts would have done.
  ln -s "$libraries"/{blas/libblas,lapack/liblapack}.so.3 "$libraries"
  cp "$r_home/etc/Renviron.ucf" "$system/etc/R/Renviron"
  sed -i --follow-symlinks -E "/^R_/s#/usr/(local/)?(lib|share)/R#$system&#g" \
    "$r_home"/{bin/R,etc/Renviron,etc/Renviron.site}

  # R starts its workers through these two programs. The machine's own Rscript obeys RHOME.
  mv "$r_home/bin/exec/R" "$r_home/bin/exec/R.arm64"
  write_script "$r_home/bin/exec/R" qemu-aarch64 -L "$system" "$r_home/bin/exec/R.arm64"
  write_script "$r_home/bin/Rscript" env RHOME="$r_home" Rscript
  touch "$system/ready"
}

test_r() {
  local library=$system/library
  [ -f "$system/ready" ] || unpack_r
  cargo build --locked --release --target $target --package shapefit --manifest-path src/rust/Cargo.toml
  unset R_HOME
  export R_LIBS=$library R_LIBS_USER=$library
  mkdir -p "$library"
  "$r_home/bin/R" CMD INSTALL --library="$library" --no-{configure,libs,docs,byte-compile,test-load} .
  mkdir -p "$library/shapefit/libs"
  aarch64-linux-gnu-gcc -shared -fPIC -Wl,--gc-sections,--exclude-libs,ALL src/entrypoint.c \
    "$CARGO_TARGET_DIR/$target/release/libshapefit.a" -o "$library/shapefit/libs/shapefit.so"
  cd tests
  NOT_CRAN=true FILTER=${1:-^(?!sweep|core-call)} "$r_home/bin/Rscript" -e '
    stopifnot(R.version$arch == "aarch64")
    testthat::test_check("shapefit", filter = Sys.getenv("FILTER"), perl = TRUE)'
}

need_commands Rscript:r-base-dev cc:r-base-dev qemu-aarch64:qemu-user \
  aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu
[ -f /usr/aarch64-linux-gnu/lib/crt1.o ] || apt_install libc6-dev-arm64-cross
use_oldest_rust
[ -d "$oldest_rust_folder/usr/lib/rustlib/$target" ] ||
  unpack_debian "$oldest_rust_folder" arm64 download libstd-rust-web-{dev,"$oldest_rust"}"=$oldest_rust.*"

[ "$suite" = r ] || test_core --target $target --no-fail-fast "${@:2}"
[ "$suite" = rust ] || test_r "${2:-}"
