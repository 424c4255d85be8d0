# Lints all R code, and fails on any lint. The package must be installed.

library(testthat)
library(shapefit)
# lintr looks names up in the search path, so the helpers that scripts share are loaded first.
for (file in c(Sys.glob("tests/testthat/helper-*.R"), "inst/bench/common.R")) {
  source(file)
}

files <- list.files(
  c("R", "tests", "tools", "inst", "vignettes"),
  "[.]R(md)?$",
  recursive = TRUE,
  full.names = TRUE
)
lints <- Filter(length, lapply(files, lintr::lint))
for (found in lints) {
  print(found)
}
cat(length(files), "files linted,", sum(lengths(lints)), "lints\n")
quit(status = as.integer(length(lints) > 0))
