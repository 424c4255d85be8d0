# Stops with a plain message unless cargo and rustc are as new as DESCRIPTION asks.

# Where rustup puts cargo. On Windows R's HOME is the Documents folder, which rustup does not use.
cargo_bin <- local({
  home <- Sys.getenv(if (.Platform$OS.type == "windows") "USERPROFILE" else "HOME")
  normalizePath(file.path(home, ".cargo", "bin"), winslash = "/", mustWork = FALSE)
})

local({
  requirements <- read.dcf("DESCRIPTION", "SystemRequirements")
  needed <- sub(".*rustc >= ([0-9.]+).*", "\\1", requirements)
  Sys.setenv(PATH = paste(Sys.getenv("PATH"), cargo_bin, sep = .Platform$path.sep))

  for (tool in c("cargo", "rustc")) {
    reply <- if (nzchar(Sys.which(tool))) {
      suppressWarnings(system2(tool, "--version", stdout = TRUE, stderr = FALSE))
    }
    found <- regmatches(reply, regexpr("[0-9]+[.][0-9]+[.][0-9]+", reply))
    if (length(found) == 0 || numeric_version(found[1]) < needed) {
      problem <- if (length(found)) paste("is version", found[1]) else "was not found"
      message(
        "shapefit needs Rust ",
        needed,
        " or later to build, but ",
        tool,
        " ",
        problem,
        ".\n",
        "Install Rust from https://rustup.rs, or run `rustup update`, and try again."
      )
      quit(status = 1)
    }
    message("Using ", reply[1])
  }
})
