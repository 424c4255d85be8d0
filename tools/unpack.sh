# Sourced after setup.sh. Unpacks Debian packages under .local/ without installing them, so that
# another Rust and another processor's R can sit beside the machine's own.

# Usage: unpack_debian FOLDER ARCHITECTURE download|install PACKAGE...
# `download` takes just the packages named, and `install` also what they need and the machine lacks.
unpack_debian() {
  local folder=$1 architecture=$2 state=$PWD/.local/apt/$2 status=/dev/null archive
  command -v apt-get >/dev/null || fail "This needs Debian's packages: ${*:4}"
  [ "$architecture" != "$(dpkg --print-architecture)" ] || status=/var/lib/dpkg/status
  local apt=(
    apt-get -qq -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)"
    -o APT::Architecture="$architecture" -o APT::Architectures="$architecture"
    -o Dir::State="$state" -o Dir::State::status="$status" -o Dir::Cache="$state"
  )
  echo "Unpacking for $architecture: ${*:4}"
  rm -rf "$state/archives"
  mkdir -p "$folder" "$state"/{lists,archives}/partial
  "${apt[@]}" update
  (cd "$state/archives" && "${apt[@]}" "${@:3}" -o APT::Get::Download-Only=true \
    -o APT::Get::ReInstall=true -o APT::Get::allow-downgrades=true \
    -o APT::Install-Recommends=false >/dev/null)
  for archive in "$state"/archives/*.deb; do
    dpkg-deb --extract "$archive" "$folder"
  done
  rm -rf "$state/archives"
}

# Usage: write_script FILE WORD...
# The script runs the words as a command, followed by its own arguments.
write_script() {
  printf '#!/usr/bin/env bash\nexec %s"$@"\n' "$(printf '%q ' "${@:2}")" >"$1"
  chmod +x "$1"
}

oldest_rust_folder=$PWD/.local/rust-$oldest_rust

# Puts the oldest Rust that the package supports first on the path.
use_oldest_rust() {
  local folder=$oldest_rust_folder libraries tool
  if [ ! -x "$folder/bin/cargo" ]; then
    unpack_debian "$folder" "$(dpkg --print-architecture)" install \
      {rustc-web,cargo-web,libstd-rust-web-dev,"libstd-rust-web-$oldest_rust"}"=$oldest_rust.*"
    mkdir -p "$folder/bin"
    libraries=$folder/usr/lib/$(cc -print-multiarch):$folder/lib/$(cc -print-multiarch)
    for tool in rustc rustdoc cargo; do
      write_script "$folder/bin/$tool" env LD_LIBRARY_PATH="$libraries" "$folder/usr/bin/$tool"
    done
  fi
  export PATH="$folder/bin:$PATH"
  hash -r
  [[ $(rustc --version) == "rustc $oldest_rust."* ]] || fail "Rust $oldest_rust does not run."
}
