test_that("terms with many effects become orthonormal, and keep their span", {
  data <- panel_data(60)
  z <- model.matrix(~ z + unit + year, data)[, -1]
  expect_identical(colnames(z)[find_effects(z, data$w)$columns], paste0("unit", 2:60))
  terms <- orthonormal_terms(z, data$w)
  expect_equal(crossprod(terms$z, data$w * terms$z), diag(ncol(z)))
  expect_equal(terms$z, z %*% terms$to_terms)
})

test_that("a panel's errors are those of lm() on the fit's own knots", {
  data <- panel_data(220)
  fit <- cvxreg(y ~ a | z + unit + year, data, weights = w)
  hinges <- outer(data$a, knots(fit), function(a, knot) pmax(a - knot, 0))
  peer <- lm(y ~ z + unit + year + a + hinges, data, weights = w)
  terms <- names(fit$linear_coefficients)
  unscaled <- vcov(fit, type = "const") / sigma(fit)^2
  expect_equal(unscaled, summary(peer)$cov.unscaled[terms, terms], tolerance = 1e-6)
})

test_that("a panel in two predictors does not depend on how its effects are coded", {
  data <- panel_data(70)
  sparse <- cvxreg(y ~ a + b | z + unit, data, weights = w)
  contrasts(data$unit) <- contr.poly(70)
  dense <- cvxreg(y ~ a + b | z + unit, data, weights = w)
  expect_length(find_effects(dense$z)$columns, 0)
  expect_equal(fitted(sparse)[data$w > 0], fitted(dense)[data$w > 0], tolerance = 1e-4)
  variance <- function(fit, ...) suppressWarnings(vcov(fit, ...))["z", "z"] * df.residual(fit)
  expect_equal(variance(sparse), variance(dense), tolerance = 0.01)
  expect_equal(
    variance(sparse, cluster = ~unit),
    variance(dense, cluster = ~unit),
    tolerance = 0.01
  )
})

test_that("a panel refuses a term that its effects hold, and names an effect that is not fixed", {
  data <- panel_data(60)
  data$size <- sqrt(as.numeric(data$unit))
  expect_error(cvxreg(y ~ a + b | unit + size, data), "`size`", class = "shapefit_error_value")
  data$a[data$unit == 7] <- 3
  expect_warning(
    cvxreg(y ~ a | z + unit, data),
    "of `unit7`:",
    class = "shapefit_warning_unidentified"
  )
})

test_that("errors by the face's own basis are those by the projection of every effect", {
  data <- panel_data(250)
  # The data do not fix the effect of a unit that lies alone beyond the others.
  data$a[data$unit == 7] <- 3
  for (formula in c(y ~ a | z + unit, y ~ a + b | z + unit)) {
    data$y <- data$y + withr::with_seed(2, rnorm(nrow(data)))
    fit <- suppressWarnings(cvxreg(formula, data, weights = w), "shapefit_warning_unidentified")
    terms <- used_terms(fit)
    weights <- positive_weights(fit)
    basis <- on_face(fit, most_probes = ncol(terms$z) / 3)$basis
    expect_equal(round(sum(basis^2)), on_face(fit, "df")$dimension)
    narrow <- influence_beside(used_terms(fit, orthonormal_panel), basis, weights, 1e-8)
    wide <- linear_influence(terms, on_face(fit, columns = terms$z)$residuals, weights, 1e-8)
    expect_identical(narrow$is_unfixed, wide$is_unfixed)
    expect_identical(colnames(fit$z)[narrow$is_unfixed], "unit7")
    fixed <- !wide$is_unfixed
    expect_equal(unname(narrow$influence[, fixed]), wide$influence[, fixed], tolerance = 1e-5)
    expect_equal(row_squares(narrow$span), rowSums(wide$span^2), tolerance = 1e-5)
  }
})
