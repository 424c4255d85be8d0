# Time and memory of isotonic() on scattered points, then its growth on hard shapes.

source("common.R")

report(data.frame(n = c(1e6, 1e6, 1e5, 1e4), d = 1:4), function(n, d) {
  x <- matrix(rnorm(n * d), n)
  y <- rowSums(x) + rnorm(n)
  measure(function() isotonic(x, y))[c("seconds", "MB")]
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
