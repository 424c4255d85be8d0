# Each fitter's time against the number of rows, into ../extdata/times.csv, which the manual plots.
# Usage: Rscript sizes.R

source("common.R")

additive <- function(data) {
  model <- y ~ s(X1, "convex") + s(X2, "convex") + s(X3, "convex") + s(X4, "convex")
  shapegam(model, data.frame(data$x, y = data$y))
}
fitters <- list(
  `cvxreg(), 4 predictors` = function(data) cvxreg(data$x, data$y),
  `cvxreg_planes(), 4 predictors` = function(data) cvxreg_planes(data$x, data$y),
  `dea_scores(), 4 inputs` = function(data) dea_scores(data$x + 2, exp(data$y)),
  `isotonic(), 2 predictors` = function(data) isotonic(data$x[, 1:2], data$y + data$x[, 1]),
  `shapegam(), 4 s() terms` = additive,
  `cvxreg(), 1 predictor` = function(data) cvxreg(data$x[, 1], data$y)
)

times <- cases(rows = 10^(2:6), fitter = names(fitters))
times <- subset(times, rows < 1e6 | fitter != "cvxreg(), 4 predictors")
time_of <- function(rows, fitter) {
  set.seed(1)
  data <- quadratic(rows, 4)
  signif(seconds(function() fitters[[fitter]](data)), 2)
}
times$seconds <- mapply(time_of, times$rows, times$fitter)
write.csv(times, "../extdata/times.csv", row.names = FALSE)
