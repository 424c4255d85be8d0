# Writes inst/COPYRIGHTS: the authors and licences of the crates that the library is built from.
# Run it after a change to Cargo.lock. It needs jsonlite.

cargo <- function(...) {
  system2("cargo", c(..., "--locked", "--manifest-path", "src/rust/Cargo.toml"), stdout = TRUE)
}
tree <- cargo("tree", "--package shapefit", "--edges normal,build", "--target all", "--prefix none")
crates <- jsonlite::fromJSON(cargo("metadata", "--format-version 1"))$packages
is_used <- paste0(crates$name, " v", crates$version) %in% sub("^(\\S+ \\S+).*", "\\1", tree)
crates <- crates[is_used & !is.na(crates$source), ]

notice <- function(k) {
  files <- list.files(
    dirname(crates$manifest_path[k]),
    "^(LICEN[CS]E|COPYING|NOTICE)",
    full.names = TRUE
  )
  lines <- trimws(unlist(lapply(files[!dir.exists(files)], readLines, warn = FALSE)))
  claims <- unique(grep("^Copyright .*[0-9]{4}", lines, value = TRUE))
  authors <- sub(" *<.*>", "", crates$authors[[k]])
  c(
    paste0(crates$name[k], " ", crates$version[k], " (", crates$license[k], ")"),
    if (length(authors)) paste("  Authors:", paste(authors, collapse = ", ")),
    if (length(claims)) paste0("  ", claims)
  )
}

header <- c(
  "shapefit's compiled library is built from the Rust crates below, under the licences shown.",
  "The release tarball holds their sources and licence texts, in src/rust/vendor.tar.xz.",
  ""
)
writeLines(c(header, unlist(lapply(seq_len(nrow(crates)), notice))), "inst/COPYRIGHTS")
