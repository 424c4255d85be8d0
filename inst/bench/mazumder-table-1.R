# The synthetic examples of Mazumder et al.: seconds to each accuracy of their Table 1, and the root
# mean square distance from the exact fit as a share of sd(y).

source("common.R")

ridge <- function(x) (5 * x[, 1] + 0.5 * x[, 2] + x[, 3])^2 + sqrt(x[, 4]^2 + x[, 5]^2)
examples <- list(
  `1` = quadratic(500, 2),
  `2` = quadratic(1000, 10),
  `5` = quadratic(1000, 5, ridge)
)
exact <- lapply(examples, function(data) do.call(cvxreg, data))
report(cases(example = names(examples)), function(example) {
  list(cvxreg = seconds(function() do.call(cvxreg, examples[[example]])))
})

accuracies <- cases(
  algorithm = c("admm", "alm"),
  gradient = 10^-(2:4),
  primal = 10^-(3:4),
  example = names(examples)
)
report(accuracies, function(algorithm, gradient, primal, example) {
  data <- examples[[example]]
  limit <- if (algorithm == "alm") 3000 else 10000
  time <- system.time(
    fit <- suppressWarnings(cvxreg_admm(
      data$x,
      data$y,
      algorithm = algorithm,
      tol_primal = primal,
      tol_gradient = gradient,
      max_iter = limit
    ))
  )
  distance <- sqrt(mean((fitted(fit) - fitted(exact[[example]]))^2)) / sd(data$y)
  list(
    seconds = time[["elapsed"]],
    iterations = fit$iterations,
    converged = fit$converged,
    distance = distance
  )
})
