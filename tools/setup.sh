# Sourced by the other scripts, from the project's root. On Debian and Ubuntu it installs what is
# missing; elsewhere it says what that is. The package goes into .local/library.

export R_LIBS="$PWD/.local/library${R_LIBS:+:$R_LIBS}"
export PATH="$PWD/.local/venv/bin:$HOME/.cargo/bin:$PATH"
mkdir -p .local/library

fail() {
  echo "$*" >&2
  exit 1
}

apt_install() {
  command -v apt-get >/dev/null || fail "Please install what these Debian packages provide: $*"
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  echo "Installing $*"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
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

need_r_packages() {
  local missing
  missing=$(Rscript -e 'cat(setdiff(commandArgs(TRUE), .packages(all.available = TRUE)))' "$@")
  [ -n "$missing" ] || return 0
  command -v apt-get >/dev/null || fail "Please install these R packages: $missing"
  # shellcheck disable=SC2046
  apt_install $(for name in $missing; do echo "r-cran-$name"; done | tr '[:upper:]' '[:lower:]')
}

# Debian's own rustc is too old, so Rust comes from rustup, into the user's home.
need_rust() {
  Rscript tools/msrv.R 2>/dev/null && return 0
  if command -v rustup >/dev/null; then
    rustup toolchain install stable
    export RUSTUP_TOOLCHAIN=stable
  elif command -v apt-get >/dev/null; then
    apt_install curl ca-certificates
    curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
  fi
  Rscript tools/msrv.R
}

install_shapefit() {
  need_commands Rscript:r-base-dev make:r-base-dev cc:r-base-dev
  need_r_packages cli rlang generics
  need_rust
  echo "Building shapefit. The first build takes a few minutes."
  R CMD INSTALL --library=.local/library . >.local/install.log 2>&1 ||
    fail "$(tail -n 40 .local/install.log)"
}
