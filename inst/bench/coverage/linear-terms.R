# The confidence intervals of the linear terms of cvxreg().

# The term is correlated with the first predictor, through a straight line unless `mean_of` curves.
linear_term <- function(noise, n, d, ..., mean_of = identity, type = "HC1", cluster = NULL) {
  data <- draw(noise, n, d, function(x) 1 + bowl(x))
  shared <- function() if (is.null(cluster)) 0 else rnorm(max(cluster), sd = 0.3)[cluster]
  z <- mean_of(2 * data$x[, 1] - 1) + rnorm(n, sd = 0.6) + shared()
  y <- data$y + z + shared()
  if (identical(list(...)$error, "multiplicative")) {
    y <- (data$y - data$e) * exp(z + data$e)
  }
  fit <- cvxreg(data$x, y, weights = data$w, linear = z, ...)
  covers(confint(fit, type = type, cluster = cluster), 1)
}
measure("linear term: 100 x 1", function(noise) linear_term(noise, 100, 1))
for (type in c("HC1", "HC3", "const")) {
  measure(
    paste("linear term: 100 x 2,", type),
    function(noise) linear_term(noise, 100, 2, type = type),
    0.3
  )
}
measure("linear term: 100 x 2, 20 clusters", share = 0.3, function(noise) {
  linear_term(noise, 100, 2, cluster = rep(1:20, 5))
})
measure("linear term: 100 x 2, multiplicative", share = 0.3, function(noise) {
  linear_term(noise, 100, 2, error = "multiplicative")
})
measure("linear term: 100 x 1, Lipschitz bound", share = 0.2, function(noise) {
  linear_term(noise, 100, 1, lipschitz = 4)
})
measure("linear term: 100 x 2, curved in the predictors", share = 0.3, function(noise) {
  linear_term(noise, 100, 2, mean_of = function(x) 2 * x^2)
})
measure("linear term: 20 x 1", function(noise) linear_term(noise, 20, 1))
measure("linear term: 100 x 1, 5 clusters", function(noise) {
  linear_term(noise, 100, 1, cluster = rep(1:5, 20))
})
