random_panel <- function(rows, columns, rank, column = sample(columns, rows, TRUE)) {
  left <- matrix(rnorm(rows * rank), rows)
  value <- rnorm(rows) * (runif(rows) < 0.8)
  panel_matrix(column, value, left, matrix(rnorm(columns * rank), columns), paste0("c", 1:columns))
}

# Every factor that could be a panel's unit becomes one.
local_small_panels <- function(env = parent.frame()) {
  original <- is_large_factor
  set <- function(value) utils::assignInNamespace("is_large_factor", value, "shapefit")
  set(function(levels, ...) levels > 1)
  withr::defer(set(original), env)
}

test_that("a panel matrix gives what its full form does", {
  withr::local_seed(1)
  for (rank in 1:3) {
    groups <- rep(1:6, 5)
    x <- random_panel(30, 8, rank, if (rank == 1) groups else sample(8, 30, TRUE))
    full <- tcrossprod(x$left, x$right) + x$value * outer(x$column, 1:8, "==")
    colnames(full) <- x$names
    expect_equal(as.matrix(x), full)
    for (j in list(-2, c(5, 1), c(3, 3), "c4", 1:8 > 6)) {
      expect_equal(x[c(2, 2, 9), j], full[c(2, 2, 9), j])
    }
    expect_equal(x[7:40], full[7:40])
    expect_equal(as.matrix(1:30 * x), 1:30 * full)
    expect_equal(cbind(1, -x, x - 1), cbind(1, -full, full - 1))
    expect_equal(in_full(rowsum(x, groups)), rowsum(full, groups), ignore_attr = TRUE)
    expect_identical(is_panel(rowsum(x, groups)), rank == 1)
    other <- matrix(rnorm(60), 30)
    expect_equal(matrix_product(x, other[1:8, ]), full %*% other[1:8, ])
    expect_equal(cross_product(x, other), unname(crossprod(full, other)))
    expect_equal(row_squares(x), rowSums(full^2))
    expect_equal(column_squares(x), unname(colSums(full^2)))

    span <- random_panel(30, 3 + 2 * rank, 2)
    blocks <- tcrossprod(cbind(span, other[, 1])) * outer(groups, groups, "==")
    wanted <- colSums(full * (blocks %*% full))
    expect_equal(unname(group_forms(x, span, other[, 1], groups)), unname(wanted))
    expect_equal(group_forms(full, as.matrix(span), other[, 1], groups), wanted)
  }
})

test_that("the forms in a cross-product's inverse are those of solve() and hat()", {
  withr::local_seed(1)
  for (rank in c(1, 3, 12)) {
    # The last two columns have no entries of their own.
    x <- random_panel(200, 20, rank + 1, sample(18, 200, TRUE))
    full <- as.matrix(x)
    vector <- rnorm(20)
    wanted <- list(
      form = sum(vector * solve(crossprod(full), vector)),
      leverages = hat(full, FALSE)
    )
    expect_equal(inverse_forms(x, vector, TRUE), wanted)
    expect_equal(inverse_forms(full, vector, TRUE), wanted)
    x$right[20, ] <- 2 * x$right[19, ]
    expect_null(inverse_forms(x)$form)
    expect_null(inverse_forms(as.matrix(x))$form)
  }
  tall <- matrix(rnorm(3e4), ncol = 3)
  expect_equal(inverse_forms(tall, leverages = TRUE)$leverages, hat(tall, FALSE))
})

test_that("the test of a panel's units is that of their covariance", {
  local_small_panels()
  data <- panel_data(150, 6)
  fit <- cvxreg(y ~ a | z + unit, data, weights = w)
  effects <- coef(fit, "linear")[-1]
  covariance <- vcov(fit, type = "const")[-1, -1]
  test <- drop1(fit, ~unit, type = "const")
  expect_equal(test$Statistic[2], sum(effects * solve(covariance, effects)) / 149)
  found <- linear_inference(fit)
  expect_true(is_panel(found$scores))
  found$scores <- as.matrix(found$scores)
  found$system$influence <- as.matrix(found$system$influence)
  wanted <- wald_test(found, diag(150)[-1, ])$statistic
  expect_equal(drop1(fit, ~unit)$Statistic[2], wanted)
  expect_equal(anova(update(fit, . ~ . | z), fit)$Statistic[2], wanted)
  other <- cvxreg(y ~ a | z, transform(data, z = rev(z)), weights = w)
  expect_refused(anova(other, fit), "unsupported", "not nested")
})

test_that("large products agree with R's, whether the left factor is sparse or not", {
  withr::local_seed(1)
  right <- matrix(rnorm(200 * 300), 200)
  for (share in c(0.01, 1)) {
    left <- matrix(rnorm(250 * 200) * (runif(250 * 200) < share), 250)
    expect_equal(matrix_product(left, right), left %*% right)
  }
})

test_that("a large factor is coded as model.matrix() codes it", {
  local_small_panels()
  data <- panel_data(12)
  names(data)[1] <- "the unit"
  formulas <- c(y ~ a | `the unit`, y ~ a | z * year + `the unit` + poly(b, 2))
  for (formula in formulas) {
    fit <- suppressWarnings(cvxreg(formula, data), "shapefit_warning_unidentified")
    expect_true(is_panel(fit$z))
    wanted <- model.matrix(as.formula(call("~", formula[[3]][[3]])), data)[, -1]
    colnames(wanted) <- gsub("`", "", colnames(wanted))
    expect_equal(model.matrix(fit, "linear"), wanted)
  }
  crossed <- suppressWarnings(cvxreg(y ~ a | z * `the unit`, data))
  expect_false(is_panel(crossed$z))
})

test_that("a panel gives the same answers whether or not its terms are held in full", {
  data <- panel_data(150, 3)
  data$region <- as.integer(data$unit) %% 9
  new <- transform(data[c(1, 40, 90, 91), ], unit = replace(unit, 2, NA), z = replace(z, 3, NA))
  answers <- function(formula) {
    fit <- cvxreg(formula, data, weights = w)
    errors <- function(...) tidy(fit, ...)$std.error
    list(
      is_panel = is_panel(fit$z),
      table = summary(fit)$coefficients,
      errors = list(errors(type = "HC3"), errors(cluster = ~unit), errors(cluster = ~region)),
      covariance = vcov(fit, type = "const"),
      predictions = predict(fit, new),
      test = drop1(fit, ~ z + year),
      quantiles = glance(update(fit, loss = "quantile", tau = c(0.3, 0.6)))$loss,
      bounded = glance(update(fit, lower = 49))[c("loss", "df")]
    )
  }
  formulas <- c(y ~ a | z + unit + year, y ~ a + b | year + unit + z)
  full <- suppressWarnings(lapply(formulas, answers))
  local_small_panels()
  listed <- suppressWarnings(lapply(formulas, answers))
  for (k in seq_along(formulas)) {
    expect_identical(c(full[[k]]$is_panel, listed[[k]]$is_panel), c(FALSE, TRUE))
    expect_equal(listed[[k]][-1], full[[k]][-1], tolerance = 1e-4)
  }
})

test_that("a large panel names a term that its effects hold, and folds may lack its units", {
  local_small_panels()
  data <- panel_data(30)
  data$size <- sqrt(as.numeric(data$unit))
  refuses <- function(formula, name) {
    expect_error(cvxreg(formula, data), name, class = "shapefit_error_value")
  }
  refuses(y ~ a + b | unit + size, "`size`")
  refuses(y ~ a + size | unit, "`unit30`")
  data$w[data$unit == 1] <- 0
  expect_error(cvxreg(y ~ a | unit, data, weights = w), "`unit30`", class = "shapefit_error_value")
  folds <- replace(rep(1:4, 30), 1:8, 1)
  cv <- suppressWarnings(cv_cvxreg(y ~ a | z + unit, data, lipschitz = 1:2, foldid = folds))
  expect_lt(max(cv$results$error), 0.5)
})

test_that("a saved fit that holds a panel matrix still predicts, and has its errors", {
  saved <- readRDS(test_path("fixtures", "format-3-panel.rds"))
  expect_true(is_panel(saved$fit$z))
  expect_equal(predict(saved$fit, ChickWeight), saved$predictions, tolerance = 1e-12)
  expect_equal(summary(saved$fit)$coefficients, saved$table, tolerance = 1e-6)
})

test_that("a panel of 3,000 units is fitted and summarised without its full matrix", {
  skip_on_cran()
  data <- panel_data(3000)
  # The full matrix would take 288 MB.
  withr::local_options(shapefit.memory_limit = 2e8)
  fit <- suppressWarnings(cvxreg(y ~ a + b | z + unit, data), "shapefit_warning_unidentified")
  expect_lt(object.size(fit), 1e7)
  expect_equal(predict(fit, data), fitted(fit), tolerance = 1e-6)
  table <- suppressWarnings(tidy(fit, cluster = ~unit))
  # The shaped part takes few degrees of freedom, so the error is nearly that of the within fit.
  within <- data$z - ave(data$z, data$unit)
  wanted <- 0.2 / sqrt(sum(within^2)) * sqrt(nobs(fit) / df.residual(fit))
  expect_equal(table$std.error[table$term == "z"] / wanted, 1, tolerance = 0.05)
})

test_that("a panel of middling size is fitted as a large one is, and keeps its matrix", {
  withr::local_seed(1)
  data <- data.frame(unit = gl(600, 3), a = runif(1800), b = runif(1800))
  data$y <- data$a^2 + data$b + rnorm(600)[data$unit] + rnorm(1800, sd = 0.2)
  fit <- cvxreg(y ~ a | b + unit, data)
  z <- model.matrix(~ b + unit, data)[, -1]
  expect_true(is.matrix(fit$z))
  peer <- cvxreg(data$a, data$y, linear = z)
  expect_near(predict(fit, data), fitted(peer), 1e-5)
  expect_equal(coef(summary(fit))["b", ], coef(summary(peer))["b", ], tolerance = 1e-4)
})
