# Time and memory of isotonic() on scattered points, the cost of its options and of a prediction,
# then its growth on hard shapes.

source("common.R")

scattered <- function(n, d) {
  x <- matrix(rnorm(n * d), n)
  list(x = x, y = rowSums(x) + rnorm(n))
}

sizes <- data.frame(n = c(1e6, 1e6, 1e4, 1e5, 1e6, 1e5, 1e5, 1e5), d = c(1, 2, 3, 3, 3, 4, 6, 10))
report(sizes, function(n, d) {
  data <- scattered(n, d)
  measure(function() do.call(isotonic, data))[c("seconds", "MB")]
})

variants <- list(
  median = function(x, y) isotonic(x, y, loss = "quantile"),
  `three quantiles` = function(x, y) isotonic(x, y, loss = "quantile", tau = c(0.1, 0.5, 0.9)),
  expectile = function(x, y) isotonic(x, y, loss = "expectile", tau = 0.9),
  bounds = function(x, y) isotonic(x, y, lower = rowSums(x) - rexp(length(y))),
  unimodal = function(x, y) isotonic(x, y - x[, 1]^2, "unimodal"),
  `unimodal median` = function(x, y) isotonic(x, y - x[, 1]^2, "unimodal", loss = "quantile")
)
chosen <- cases(variant = names(variants), d = 1:3)
chosen <- chosen[chosen$d == 1 | !startsWith(chosen$variant, "unimodal"), ]
report(cbind(chosen, n = ifelse(chosen$d < 3, 1e6, 1e5)), function(variant, d, n) {
  data <- scattered(n, d)
  measure(function() variants[[variant]](data$x, data$y))[c("seconds", "MB")]
})

report(cases(n = c(100, 1e6), d = 1:2), function(n, d) {
  fit <- do.call(isotonic, scattered(n, d))
  list(
    corners = length(fit$outlines[[1]]$value),
    `one prediction, ms` = 1000 * seconds(function() predict(fit, rep(0.3, d)))
  )
})

responses <- list(
  reversed = function(n) -seq_len(n),
  ramps = function(n) rep_len(seq_len(n / 2), n),
  geometric = function(n) exp(seq_len(n) * 600 / n + rnorm(n)),
  noise = function(n) seq_len(n) / n + rnorm(n)
)
# In each order, observations that come later are never below earlier ones.
orders <- list(
  chain = function(n) list(x = seq_len(n)),
  diagonal = function(n) list(x = cbind(seq_len(n), seq_len(n) + 3 * rnorm(n))),
  plane = function(n) list(x = cbind(seq_len(n), runif(n))),
  space = function(n) list(x = cbind(seq_len(n), seq_len(n) + 3 * rnorm(n), runif(n))),
  `star out` = function(n) list(edges = cbind(1, 2:n)),
  `star in` = function(n) list(edges = cbind(1:(n - 1), n)),
  path = function(n) list(edges = cbind(1:(n - 1), 2:n)),
  `forked path` = function(n) list(edges = cbind(c(1:(n - 2), 1), 2:n))
)
report(cases(response = names(responses), order = names(orders)), function(response, order) {
  times <- sapply(c(3e4, 3e5), function(n) {
    data <- c(orders[[order]](n), list(y = responses[[response]](n)))
    c(seconds(function() do.call(isotonic, data)), seconds(function() do.call(gpav, data)))
  })
  list(
    isotonic = times[1, 2],
    growth = times[1, 2] / times[1, 1],
    gpav = times[2, 2],
    growth = times[2, 2] / times[2, 1]
  )
})
