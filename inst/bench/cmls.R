# Milliseconds for all 24 codes at three sizes, then the growth in the length of a row.

source("common.R")

milliseconds <- function(code, sizes) {
  lapply(sizes, function(data) 1000 * seconds(function() cmls(data$X, data$Y, code)))
}

sizes <- list(`2 x 20` = spectra(2, 20), `5 x 100` = spectra(5, 100), `8 x 200` = spectra(8, 200))
report(cases(code = const(print = FALSE)$label), function(code) milliseconds(code, sizes))

long <- list(
  `5 x 100` = spectra(5, 100),
  `5 x 1000` = spectra(5, 1000),
  `5 x 10000` = spectra(5, 10000)
)
shaped <- with(const(print = FALSE), label[grepl("increasing|unimodal", details)])
report(cases(code = shaped), function(code) milliseconds(code, long))
