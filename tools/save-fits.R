# Stores one fit of every class, with its predictions, as the fixture of the current format.
# Run it once when the format version rises. Never overwrite the fixture of a released format.

library(shapefit)
source("tests/testthat/helper-fits.R")

fits <- c(
  example_fits(),
  later_fits(),
  latest_fits(),
  planes_fits(),
  frontier_fits(),
  additive_fits()
)
file <- paste0("tests/testthat/fixtures/format-", fits$plain$format_version, ".rds")
stopifnot(!file.exists(file))
saveRDS(list(fits = fits, predictions = lapply(fits, predict_trees)), file, compress = "xz")
