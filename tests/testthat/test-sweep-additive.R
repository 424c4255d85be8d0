# The sweep's columns can have any names, so the formula is built from them.
sweep_additive <- function(terms, family = gaussian(), response = identity) {
  function(x, y, w) {
    variables <- list(a = as.name(names(x)[1]), b = as.name(names(x)[2]))
    model <- as.formula(call("~", quote(y), do.call(substitute, list(terms, variables))))
    x$y <- response(y)
    without_doubts(shapegam(model, x, family, weights = w, na.action = na.fail))
  }
}

additive_case <- function(terms, family = gaussian(), response = identity) {
  sweep_case(
    sweep_additive(terms, family, response),
    function(fit, x, y, w) expect_additive_optimum(fit, response(y), w),
    stops_short = NULL
  )
}

# The shares are 0 and 1 at the ends, so most of these fits are separated.
as_shares <- function(y) pmin(pmax((y - 3) / 1.5, 0), 1) + 0 * y

# A spline lies between the best line, which it includes, and the best function of its shape.
check_smooth <- function(fit, x, y, w) {
  expect_lte(additive_errors(fit, y, w)[["balance"]], 1e-6)
  expect_lte(additive_errors(fit, y, w)[["shape"]], 1e-11)
  check_line(fit, y, w)
}

check_line <- function(fit, y, w) {
  expect_true(fit$converged)
  line <- lm.wfit(cbind(1, standard(fit$x[, 1])), standard(y), w)$fitted.values
  expect_no_worse(fitted(fit), line, y, w)
}

run_sweep(list(
  shapegam = additive_case(quote(convex(a) + increasing(b))),
  `shapegam with a linear term` = additive_case(quote(concave(a, "increasing") + b)),
  `binomial shapegam` = additive_case(quote(increasing(a) + concave(b)), binomial(), as_shares),
  `poisson shapegam` = additive_case(quote(convex(a, "increasing") + increasing(b)), poisson()),
  `Gamma shapegam` = additive_case(quote(concave(a) + convex(b, "decreasing")), Gamma("log")),
  `smooth shapegam` = sweep_case(
    sweep_additive(quote(convex(a, smooth = TRUE) + increasing(b, smooth = TRUE))),
    check_smooth,
    stops_short = NULL
  )
))

# A penalised fit is no worse than the best line, which it includes at no cost.
check_penalised <- function(fit, x, y, w) {
  check_line(fit, y, w)
  expect_lte(abs(weighted.mean(y - fitted(fit), w)), 1e-6 * spread_of(y))
  expect_false(anyNA(predict(fit, type = "terms", se.fit = TRUE)$se.fit[, 1]))
}

penalised_case <- function(terms, ...) {
  fit <- function(x, y, w) {
    x$group <- seq_along(y) %% 2 == 0
    sweep_additive(terms)(x, y, w)
  }
  check <- function(...) suppressWarnings(check_penalised(...), "shapefit_warning_errors")
  sweep_case(fit, check, refuses = c("one_row", "constant", ...), stops_short = NULL)
}

run_sweep(
  n = 30,
  list(
    `s() terms` = penalised_case(quote(s(a, "convex") + s(b))),
    `a surface` = penalised_case(quote(s(a, b, c("none", "increasing"))), "two_rows"),
    `s() by group` = penalised_case(quote(s(a, by = group) + increasing(b)), "two_rows"),
    `a cycle` = penalised_case(quote(s(a) + s(b, bs = "cc")), "two_rows", "factor", "ties"),
    `a numeric by` = penalised_case(quote(s(a) + s(b, "increasing", by = a))),
    `a curved surface` = penalised_case(quote(s(a, b, list("convex", "none"))), "two_rows"),
    `a random intercept` = penalised_case(
      quote(s(a) + s(b, "increasing") + (1 | group)),
      "two_rows"
    )
  )
)

test_that("s() terms converge on hard input in every family", {
  withr::local_seed(1)
  kinds <- setdiff(names(usable), c("one_row", "constant", "names", "tibble", ill_conditioned))
  for (kind in kinds) {
    data <- sweep_data(kind, 30)
    for (family in list(binomial(), binomial("cloglog"), quasipoisson(), Gamma("log"))) {
      data$response <- if (family$family == "binomial") as_shares(data$y) else data$y
      model <- response ~ s(a, c("concave", "increasing")) + s(b)
      fit <- without_doubts(shapegam(model, data, family, weights = w))
      expect_true(fit$converged && all(is.finite(fit$linear.predictors)), label = kind)
    }
  }
})

test_that("centiles of hard input are finite, in order, and keep their shape", {
  withr::local_seed(1)
  kinds <- setdiff(names(usable), c("one_row", "constant", "names", "tibble", ill_conditioned))
  for (kind in kinds) {
    data <- sweep_data(kind, 30)
    centiles <- function() {
      shapegam(y ~ s(a, "increasing"), data, weights = w, loss = "quantile", tau = 1:3 / 4)
    }
    if (kind == "one_heavy_weight") {
      expect_refused(centiles(), "value", "nearly all the weight")
      next
    }
    fit <- without_doubts(centiles())
    curves <- fitted(fit)[order(fit$x[, 1]), ]
    expect_true(fit$converged, label = kind)
    expect_gte(min(diff(curves), diff(t(curves))), -1e-9 * max(abs(curves)), label = kind)
  }
})

test_that("a very heavy row leaves the others their fit, and their degrees of freedom", {
  withr::local_seed(1)
  data <- sweep_data("plain", 40)
  data$share <- plogis(data$y - 3.5)
  for (family in list(gaussian(), quasibinomial(), quasipoisson(), Gamma("log"))) {
    fit <- function(heavy) {
      data$w[1] <- heavy
      shapegam(share ~ convex(a) + increasing(b), data, family, weights = w)
    }
    # By this weight the row is as good as fixed, and double precision still sees the others.
    limit <- fit(5e5)
    expect_additive_optimum(limit)
    for (heavy in c(1e12, 1e14, 1e16)) {
      expect_equal(fitted(fit(heavy)), fitted(limit), tolerance = 1e-5)
      expect_identical(fit(heavy)$dimension, limit$dimension)
    }
  }
})

test_that("the least miss at a heavy row hides no hinge that the light rows need", {
  withr::local_seed(146)
  data <- sweep_data("extreme_weights")
  model <- y ~ concave(a) + convex(b, "decreasing")
  expect_additive_optimum(shapegam(model, data, Gamma("log"), weights = w))
})

test_that("a heavy row that is separated goes on until it no longer matters", {
  withr::local_seed(452)
  data <- sweep_data("extreme_weights")
  fitter <- sweep_additive(quote(increasing(a) + concave(b)), binomial(), as_shares)
  fit <- fitter(data[2:3], data$y, data$w)
  expect_additive_optimum(fit)
  expect_lt(fit$iterations, 100)
})

test_that("terms in one predictor reach a fit that needs them to cancel", {
  withr::local_seed(3)
  data <- sweep_data("plain", 150)
  # A steep enough parabola makes any values convex, and the spline takes it away again.
  fit <- without_doubts(shapegam(y ~ convex(a) + concave(a, smooth = TRUE), data))
  expect_true(fit$converged)
  expect_equal(unname(fitted(fit)), data$y, tolerance = 1e-6)
})

test_that("a knot whose weight underflows does not break a sparse face", {
  withr::local_seed(1)
  data <- as.data.frame(matrix(runif(200 * 40), 200))
  model <- reformulate(paste0("increasing(", names(data), ")"), "y")
  data$y <- rowSums(data)
  w <- replace(rep(1e200, 200), which.max(data$V1), 1e-200)
  fit <- without_doubts(shapegam(model, data, weights = w))
  expect_equal(unname(fitted(fit))[w > 1], data$y[w > 1], tolerance = 1e-6)
})
