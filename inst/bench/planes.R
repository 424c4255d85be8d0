# cvxreg_planes(): its time and peak memory against the rows, and its error on new points beside
# that of cvxreg(ridge = "auto") and of mgcv. The noise is 0.3 of the truth's standard deviation.
# Usage: Rscript planes.R [N ...]

source("common.R")

truths <- list(
  `cobb-douglas` = function(x) -exp(0.8 * rowMeans(log(1 + 9 * x))),
  queues = function(x) rowSums(1 / (0.3 + 2.7 * x)),
  corners = function(x) pmax(rowMeans(x), x[, 1] - x[, 2], 1 - x[, 1] - x[, 2]),
  cone = function(x) sqrt(rowSums((x - 0.5)^2))
)

draw <- function(truth, n, d) {
  set.seed(1)
  x <- matrix(runif((n + 5000) * d), ncol = d, dimnames = list(NULL, letters[seq_len(d)]))
  values <- c(scale(truths[[truth]](x)))
  new <- n + 1:5000
  error <- function(fit) {
    sqrt(mean((suppressWarnings(predict(fit, as.data.frame(x[new, ]))) - values[new])^2))
  }
  list(x = x[-new, ], y = values[-new] + rnorm(n, sd = 0.3), error = error)
}

report(cases(n = arguments(10^(4:6)), d = c(4, 10)), function(n, d) {
  data <- draw("cobb-douglas", n, d)
  found <- measure(function() cvxreg_planes(data$x, data$y, monotone = "decreasing"))
  cbind(data_MB = 8e-6 * n * (d + 1), found)
})

# mgcv has a thin-plate spline in up to four predictors, and an additive model beyond.
report(cases(truth = names(truths), d = c(2, 4, 10), n = 2000), function(truth, d, n) {
  data <- draw(truth, n, d)
  names <- colnames(data$x)
  terms <- if (d > 4) sprintf("s(%s)", names) else sprintf("s(%s, k = 100)", toString(names))
  data.frame(
    planes = data$error(cvxreg_planes(data$x, data$y)),
    ridge = data$error(cvxreg(data$x, data$y, ridge = "auto")),
    mgcv = data$error(mgcv::gam(reformulate(terms, "y"), data = data.frame(data$x, y = data$y)))
  )
})
