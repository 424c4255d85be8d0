# Writes src/Makevars from its template. `configure` runs this.

source("tools/msrv.R")

is_vendored <- file.exists("src/rust/vendor.tar.xz")
is_windows <- .Platform$OS.type == "windows"
is_checking <- nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))

# A developer who names a target folder gets incremental builds, and keeps the folder. Any other
# build is deleted once linked: from R 4.5, R CMD check reads a static library that is left, and
# warns of the calls to `abort` and `_exit` in Rust's standard library.
kept_target <- Sys.getenv("CARGO_TARGET_DIR")
is_incremental <- nzchar(kept_target)

# Only a vendored build gets a cargo home of its own, so others keep the user's settings and cache.
settings <- c(
  TARGET_DIR = if (is_incremental) kept_target else "$(CURDIR)/.target",
  PROFILE = if (is_incremental) "release" else "compact",
  UNPACK = if (is_vendored) {
    "tar xf rust/vendor.tar.xz && mkdir -p .cargo && cp rust/vendor-config.toml .cargo/config.toml"
  } else {
    "true"
  },
  CARGO_BIN = cargo_bin,
  CARGO_ENV = if (is_vendored) 'CARGO_HOME="$(CURDIR)/.cargo"' else "",
  CARGO_FLAGS = paste(
    "--locked",
    if (is_vendored) "--offline",
    if (is_vendored || is_checking) "--jobs 2"
  ),
  # Rust's own symbols are not exported, so the linker can leave out the code that nothing calls.
  # The debugging information of Rust's standard library is kept whole, but compressed.
  LINK_FLAGS = if (Sys.info()[["sysname"]] == "Linux") {
    "-Wl,--gc-sections -Wl,--exclude-libs,ALL -Wl,--compress-debug-sections=zlib"
  } else {
    ""
  },
  WINDOWS_TARGET = if (R.version$arch == "aarch64") {
    "aarch64-pc-windows-gnullvm"
  } else {
    "x86_64-pc-windows-gnu"
  }
)

makevars <- if (is_windows) "src/Makevars.win" else "src/Makevars"
lines <- readLines(paste0(makevars, ".in"))
for (name in names(settings)) {
  lines <- gsub(paste0("@", name, "@"), settings[[name]], lines, fixed = TRUE)
}
connection <- file(makevars, "wb")
writeLines(lines, connection)
close(connection)
