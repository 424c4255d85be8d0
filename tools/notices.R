# Writes inst/COPYRIGHTS: the authors and licences of the crates that the library is built from.
# Run it after a change to Cargo.lock. It needs jsonlite.

cargo <- function(...) {
  system2("cargo", c(..., "--locked", "--manifest-path", "src/rust/Cargo.toml"), stdout = TRUE)
}
tree <- cargo("tree", "--package shapefit", "--edges normal,build", "--target all", "--prefix none")
crates <- jsonlite::fromJSON(cargo("metadata", "--format-version 1"))$packages
is_used <- paste0(crates$name, " v", crates$version) %in% sub("^(\\S+ \\S+).*", "\\1", tree)
crates <- crates[is_used & !is.na(crates$source), ]
folders <- dirname(crates$manifest_path)

read_text <- function(file) readLines(file, warn = FALSE, encoding = "UTF-8")

# The claims of copyright in a crate's licence files and sources, each holder once.
claims <- function(folder) {
  files <- c(
    list.files(folder, "^(LICEN[CS]E|COPYING|COPYRIGHT|NOTICE)", full.names = TRUE),
    list.files(file.path(folder, "src"), "[.]rs$", full.names = TRUE, recursive = TRUE)
  )
  lines <- unlist(lapply(files[!dir.exists(files)], read_text))
  lines <- trimws(sub("^\\s*(//[/!]?|/?[*])", "", lines))
  at <- grep("^(\\w+, )?Copyright\\b.*[0-9]{4}", lines)
  # A claim that stops in mid-list or mid-name goes on in the next line.
  runs_on <- grepl("(,|The University)$", lines[at])
  found <- ifelse(runs_on, paste(lines[at], lines[at + 1]), lines[at])
  found <- sub("[.]? +(All( rights.*)?|See the COPYRIGHT)$", "", found, ignore.case = TRUE)
  found[!duplicated(gsub("copyright|\\(c\\)|[^a-z]", "", tolower(found)))]
}

notice <- function(k) {
  authors <- sub(" *<.*>", "", crates$authors[[k]])
  if (length(authors) == 0) {
    authors <- paste0("the contributors to <", crates$repository[k], ">")
  }
  c(
    paste0(crates$name[k], " ", crates$version[k], " (", crates$license[k], ")"),
    paste("  Authors:", paste(authors, collapse = ", ")),
    sprintf("  %s", claims(folders[k]))
  )
}

heading <- function(title) c("", "", title, strrep("=", nchar(title)), "")

# The BSD licences ask that a compiled copy come with their whole text.
quote_licence <- function(crate, file, title) {
  text <- read_text(file.path(folders[crates$name == crate], file))
  c(heading(paste0(title, ", in ", crate)), trimws(text, "right"))
}

header <- c(
  "shapefit's compiled library is built from the Rust crates below, under the licences shown.",
  "The release tarball holds the sources and licence texts of those that a build uses, in",
  "src/rust/vendor.tar.xz. Notices for code that the crates took from elsewhere follow the list.",
  "",
  "The Rust standard library (MIT OR Apache-2.0)",
  "  Copyright (c) The Rust Project Contributors"
)

# faer ships the licence alone. The holders are those of Eigen's file Eigen/src/SVD/BDCSVD.h.
eigen <- c(
  heading("Eigen, in faer"),
  "faer's divide-and-conquer singular value decomposition (src/linalg/svd) is ported from Eigen.",
  "",
  "Copyright (C) 2013 Gauthier Brun, Nicolas Carre, Jean Ceccato, Pierre Zoppitelli, Jitse Niesen",
  "Copyright (C) 2014-2017 Gael Guennebaud",
  "",
  "This Source Code Form is subject to the terms of the Mozilla Public License, v. 2.0 (MPL-2.0).",
  "If a copy of the MPL was not distributed with this file, You can obtain one at",
  "<https://mozilla.org/MPL/2.0/>. The source, with the licence as COPYING.EIGEN.MPL2, is in the",
  "faer crate and in the release tarball."
)

writeLines(
  c(
    header,
    unlist(lapply(seq_len(nrow(crates)), notice)),
    eigen,
    quote_licence("faer", "COPYING.LAPACK.BSD", "LAPACK"),
    quote_licence("faer", "COPYING.SUITE_SPARSE.AMD.BSD", "AMD"),
    quote_licence("faer", "COPYING.SUITE_SPARSE.COLAMD.BSD", "COLAMD"),
    quote_licence("amd", "LICENSE", "AMD")
  ),
  "inst/COPYRIGHTS",
  useBytes = TRUE
)
