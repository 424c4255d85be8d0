test_that("a fit's derivatives are the differences between refits, under every option", {
  withr::local_seed(1)
  for (n in c(40, 240)) {
    data <- as.data.frame(cobb_douglas(n, 2, noise = 0.5))
    data <- transform(data, z = rnorm(n), w = replace(runif(n, 0.5, 2), 3, 0))
    plain <- cvxreg(
      y ~ x.1 + x.2 | z,
      data,
      weights = w,
      shape = "concave",
      monotone = "increasing"
    )
    options <- list(
      list(ridge = 20),
      list(lasso = 1),
      list(lipschitz = 0.06),
      list(returns = "nondecreasing"),
      list(upper = 8.5, ridge = 1),
      list(error = "multiplicative", ridge = 0.5),
      list(error = "multiplicative", upper = 8.5, lower = 4.5)
    )
    for (option in options) {
      fit <- rlang::exec(update, plain, !!!option)
      direction <- rnorm(n)
      scale <- if (is_multiplicative(fit)) log else identity
      moved <- function(step) {
        model <- model_rows(fit_model(fit), TRUE)
        model$y <- if (is_multiplicative(fit)) {
          data$y * exp(step * direction)
        } else {
          data$y + step * direction
        }
        refit <- suppressWarnings(refit_to(fit, model, control = cvxreg_control(1e-12)))
        scale(unname(fitted(refit)))
      }
      found <- fit_derivatives(fit, fit_model(fit), cbind(direction))
      base <- moved(0)
      miss <- function(step) {
        sqrt(sum(((moved(step) - base) / step - found)[data$w > 0]^2) / sum(found^2))
      }
      # A kink may lie within the step on one side.
      expect_lt(min(miss(1e-6), miss(-1e-6)), 0.02, label = toString(c(n, names(option))))
    }
  }
})
