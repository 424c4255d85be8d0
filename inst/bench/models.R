# The cost of each frontier model relative to the plain fit, and of predicting at a million points.

source("common.R")

n <- 2000
z <- cbind(z = rnorm(n))
data <- noisy_production(n, 4)
data$y <- exp(rowMeans(log(data$x)) / 2 + rnorm(n, sd = 0.3))
models <- list(
  quantile = list(loss = "quantile", tau = 0.9),
  expectile = list(loss = "expectile", tau = 0.9),
  `constant returns` = list(returns = "constant"),
  `linear term` = list(linear = z),
  lipschitz = list(lipschitz = 0.1),
  multiplicative = list(error = "multiplicative")
)
time_model <- function(options) {
  median(replicate(3, seconds(function() do.call(cvxreg, c(data, options)))))
}
plain <- time_model(NULL)
report(cases(model = names(models)), function(model) {
  time <- time_model(models[[model]])
  list(seconds = time, relative = time / plain)
})

report(cases(d = c(1, 2, 4), n = 1e4), function(d, n) {
  fit <- do.call(cvxreg, quadratic(n, d))
  new <- quadratic(1e6, d)$x
  list(planes = glance(fit)$planes, `seconds to predict` = seconds(function() predict(fit, new)))
})
