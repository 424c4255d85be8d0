# cvxreg() beside a general solver, quadprog, on the problem with all pairs.

source("common.R")

all_pairs <- function(x, y) {
  n <- nrow(x)
  d <- ncol(x)
  pairs <- which(diag(n) == 0, arr.ind = TRUE)
  point <- pairs[, 1]
  plane <- pairs[, 2]
  entries <- rbind(1, -1, t(x[plane, ] - x[point, ]))
  places <- rbind(d + 2, point, plane, outer(seq_len(d), n + (plane - 1) * d, "+"))
  # quadprog needs a strictly convex objective, so the slopes get a tiny ridge.
  hessian <- diag(rep(c(1, 1e-9), c(n, n * d)))
  quadprog::solve.QP.compact(hessian, c(y, numeric(n * d)), entries, places)$solution[seq_len(n)]
}

report(cases(n = c(50, 100, 200), d = c(2, 4)), function(n, d) {
  data <- quadratic(n, d)
  peer <- system.time(values <- all_pairs(data$x, data$y))[["elapsed"]]
  ours <- seconds(function() cvxreg(data$x, data$y))
  list(
    cvxreg = ours,
    quadprog = peer,
    ratio = peer / ours,
    difference = max(abs(values - fitted(cvxreg(data$x, data$y))))
  )
})

report(cases(n = 10^(3:6), noise = c(0.3, 0)), function(n, noise) {
  x <- runif(n)
  y <- sqrt(x) + rnorm(n, sd = noise)
  measure(function() cvxreg(x, y, shape = "concave"))
})

curves <- list(
  median = list(loss = "quantile"),
  expectile = list(loss = "expectile", tau = 0.9),
  multiplicative = list(error = "multiplicative"),
  constant = list(returns = "constant", loss = "quantile"),
  linear = list()
)
report(cases(n = 10^(4:6), model = names(curves)), function(n, model) {
  x <- runif(n)
  data <- list(x = x, y = exp(x^2 + rnorm(n, sd = 0.3)), linear = if (model == "linear") rnorm(n))
  measure(function() do.call(cvxreg, c(data, curves[[model]])))
})
