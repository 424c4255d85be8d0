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
  multiplicative = list(error = "multiplicative"),
  `non-increasing returns` = list(returns = "nonincreasing"),
  `non-decreasing returns` = list(returns = "nondecreasing"),
  `weak disposability` = list(undesirable = "x4"),
  ridge = list(ridge = 0.01, standardise = TRUE),
  lasso = list(lasso = 0.01, standardise = TRUE),
  `lasso with no directions` = list(lasso = 0.01, standardise = TRUE, monotone = "none"),
  `lower and upper` = list(lower = 6, upper = 8),
  envelopment = list(lower = data$y),
  `three quantiles, each` = list(loss = "quantile", tau = c(0.5, 0.7, 0.9))
)
fitters <- lapply(c(list(plain = list()), models), function(options) {
  function() do.call(cvxreg, modifyList(data, options))
})

# The same five columns, as three inputs and two outputs that share the response.
angle <- data$x[, 4] / 100 * pi / 2
outputs <- data$y * cbind(cos(angle), sin(angle))
distance <- function(direction) function() directional_distance(data$x[, 1:3], outputs, direction)
fitters$`distance along the outputs` <- distance(c(0, 0, 0, colMeans(outputs)))
fitters$`distance along all columns` <- distance(c(colMeans(data$x[, 1:3]), colMeans(outputs)))
fit <- fitters$plain()
fitters$`ranges of the slopes` <- function() slope_range(fit)

time_of <- function(model) {
  median(replicate(3, seconds(fitters[[model]]))) / max(length(models[[model]]$tau), 1)
}
plain <- time_of("plain")
report(cases(model = names(fitters)), function(model) {
  time <- time_of(model)
  list(seconds = time, relative = time / plain)
})

report(cases(d = c(1, 2, 4), n = 1e4), function(d, n) {
  fit <- do.call(cvxreg, quadratic(n, d))
  new <- quadratic(1e6, d)$x
  list(planes = glance(fit)$planes, `seconds to predict` = seconds(function() predict(fit, new)))
})
