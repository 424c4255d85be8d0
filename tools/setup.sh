# Sourced by the other scripts, from the project's root. On Debian and Ubuntu it installs what is
# missing; elsewhere it says what that is. The package goes into .local/library.

export R_LIBS="$PWD/.local/library${R_LIBS:+:$R_LIBS}"
export PATH="$PWD/.local/venv/bin:$HOME/.cargo/bin:$PATH"
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/src/rust/target}"
mkdir -p .local/library

oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)
run_time_packages=(cli rlang generics)
test_packages=(testthat withr quadprog Matrix igraph tibble MASS nnls ggplot2 bit64 statmod mgcv emmeans
  lmtest parameters performance insight nlme survival lpSolve)

fail() {
  echo "$*" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_install() {
  command -v apt-get >/dev/null || fail "Please install what these Debian packages provide: $*"
  echo "Installing $*"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Each argument is COMMAND:DEBIAN_PACKAGE.
need_commands() {
  local missing=() pair
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} = 0 ] || apt_install "${missing[@]}"
}

debian_names() {
  printf 'r-cran-%s\n' "$@" | tr '[:upper:]' '[:lower:]'
}

need_r_packages() {
  local missing
  missing=$(Rscript -e 'cat(setdiff(commandArgs(TRUE), .packages(all.available = TRUE)))' "$@")
  [ -n "$missing" ] || return 0
  command -v apt-get >/dev/null || fail "Please install these R packages: $missing"
  # shellcheck disable=SC2046,SC2086
  apt_install $(debian_names $missing)
}

has_rust() {
  hash -r
  Rscript tools/msrv.R 2>/dev/null
}

# Debian 12 keeps a recent Rust under the name rustc-web, and later releases as rustc.
rust_from_apt() {
  command -v apt-get >/dev/null || return 0
  local compiler version
  as_root apt-get update -qq
  for compiler in rustc-web rustc; do
    version=$(LC_ALL=C apt-cache policy $compiler | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
    if dpkg --compare-versions "${version:-0}" ge "$oldest_rust"; then
      apt_install $compiler "${compiler/rustc/cargo}" ca-certificates
      return
    fi
  done
}

rust_from_rustup() {
  if command -v rustup >/dev/null; then
    rustup toolchain install stable
    export RUSTUP_TOOLCHAIN=stable
  elif command -v apt-get >/dev/null; then
    apt_install curl ca-certificates
    curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
  fi
}

# Where rustup is installed, its cargo would hide the one from apt.
need_rust() {
  has_rust && return 0
  command -v rustup >/dev/null || rust_from_apt
  has_rust && return 0
  rust_from_rustup
  Rscript tools/msrv.R
}

# They must come from where the compiler came from.
need_rustfmt_and_clippy() {
  { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1 && return 0
  if command -v rustup >/dev/null; then
    rustup component add rustfmt clippy
  elif dpkg-query --search "$(command -v rustc)" 2>/dev/null | grep -q '^rustc-web:'; then
    apt_install rustfmt-web rust-web-clippy
  else
    apt_install rustfmt rust-clippy
  fi
}

# Only the core has tests. Naming it alone would change the features of some crates, and so rebuild
# most of what the install has built. So would another R_INCLUDE_DIR than the install's.
test_core() {
  R_INCLUDE_DIR=${R_INCLUDE_DIR:-$(Rscript -e 'cat(R.home("include"))')} \
    cargo test --locked --release --workspace --manifest-path src/rust/Cargo.toml "$@"
}

# Copies the tracked files to FOLDER/shapefit. They keep their dates, so cargo sees no change.
copy_sources() {
  mkdir "$1/shapefit"
  git ls-files -z | xargs -0 cp -p --parents -t "$1/shapefit"
}

# Its arguments are options of `R CMD INSTALL`.
install_shapefit() {
  need_commands Rscript:r-base-dev make:r-base-dev cc:r-base-dev
  need_r_packages "${run_time_packages[@]}"
  need_rust
  echo "Building shapefit. The first build takes a few minutes."
  R CMD INSTALL --library=.local/library "$@" . >.local/install.log 2>&1 ||
    fail "$(tail -n 40 .local/install.log)"
}
