#!/usr/bin/env bash
# Builds the core for 64-bit Windows with the oldest supported Rust, and runs its tests under wine.
# Needs Debian. R and the bindings are left out, since Debian has no R for Windows.
# Usage: tools/check-windows.sh [ARGUMENT]...   the arguments go to `cargo test`
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/setup.sh
. tools/unpack.sh

target=x86_64-pc-windows-gnu
sysroot=$oldest_rust_folder/usr
sources=$sysroot/lib/rustlib/src/rust/library
objects=$sysroot/lib/rustlib/$target/lib
export CARGO_TARGET_DIR=$oldest_rust_folder/target-windows
export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
export WINEPREFIX=$PWD/.local/wine WINEPATH=$objects WINEDEBUG=-all
# Without this, wine offers to download its .NET and its browser.
export WINEDLLOVERRIDES=mscoree,mshtml=
# Debian has no standard library for this target and version, and building one is unstable in cargo.
export RUSTC_BOOTSTRAP=1

need_commands cc:r-base-dev x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64-win32 wine:wine
[ -x /usr/lib/wine/wine64 ] || apt_install wine64
use_oldest_rust
[ -d "$sources" ] || unpack_debian "$oldest_rust_folder" "$(dpkg --print-architecture)" download \
  "rust-web-src=$oldest_rust.*"

# Cargo builds the library, but not the objects that begin and end a program.
mkdir -p "$objects"
for name in rsbegin rsend; do
  rustc --target $target --emit obj -o "$objects/$name.o" "$sources/rtstartup/$name.rs"
done

# Rust takes its random numbers from a library that wine 8 lacks.
x86_64-w64-mingw32-gcc -shared -o "$objects/bcryptprimitives.dll" -x c - <<'END'
#include <windows.h>
#include <ntsecapi.h>
BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
END

cargo test --locked --release --package shapefit-core --manifest-path src/rust/Cargo.toml \
  -Z build-std --target $target --no-fail-fast "$@"
