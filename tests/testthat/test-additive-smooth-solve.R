shapes <- list(
  "none",
  "increasing",
  "decreasing",
  "convex",
  "concave",
  c("convex", "increasing"),
  c("convex", "decreasing"),
  c("concave", "increasing"),
  c("concave", "decreasing")
)

test_that("every shape is quadprog's fit at the same penalty", {
  withr::local_seed(1)
  for (k in seq_along(shapes)) {
    data <- smooth_data()
    other <- shapes[[(k + 3) %% 9 + 1]]
    fit <- shapegam(
      y ~ s(a, shapes[[k]], k = 9) + s(b, shape = other) + z + offset(w),
      data,
      weights = w
    )
    expect_penalised_optimum(fit)
    expect_equal(predict(fit, data), fit$linear.predictors)
  }
  expect_gt(max(abs(quadprog_step(fit, fit$y + data$z / 100) - fit$linear.predictors)), 1e-3)
})

test_that("groups, surfaces and polygons beside each other are quadprog's fit", {
  withr::local_seed(2)
  data <- smooth_data(120)
  data$h <- gl(5, 1, 120)
  data$y <- data$y + as.integer(data$h) %% 2 + sin(3 * data$a) * log(data$b)
  data$step <- round(data$z, 1)
  models <- list(
    y ~ s(a, "increasing", by = g) + (1 | site) + (1 | h),
    y ~ s(a, b, shape = c(a = "increasing", b = "decreasing")),
    y ~ s(a, b, shape = c(b = "decreasing"), k = c(5, 4), by = g) + z,
    y ~ s(a, "increasing") + increasing(step) + (1 | site),
    y ~ s(a) + convex(round(b, 1), "decreasing", by = g) + concave(step),
    y ~ increasing(step, by = h) + (1 | h)
  )
  for (model in models) {
    fit <- shapegam(model, data, weights = w)
    expect_penalised_optimum(fit)
    expect_equal(predict(fit, data), fit$linear.predictors)
  }
})

test_that("every family reaches the optimum of its penalised deviance", {
  withr::local_seed(3)
  data <- smooth_data(300)
  data$share <- rbinom(300, 4, plogis(data$eta - 1)) / 4
  data$count <- rnbinom(300, size = 3, mu = exp(data$eta))
  model <- ~ s(a, "increasing") + s(b, "convex") + increasing(sign(z)) + (1 | site)
  for (link in c("logit", "probit", "cloglog")) {
    fit <- shapegam(update(model, share ~ .), data, binomial(link), weights = rep(4, 300))
    expect_penalised_optimum(fit)
  }
  expect_penalised_optimum(shapegam(update(model, count ~ .), data, poisson))
  expect_penalised_optimum(shapegam(update(model, exp(y) ~ .), data, Gamma("log")))
  fit <- shapegam(update(model, count ~ .), data, "negbin")
  expect_penalised_optimum(fit)
  fit <- update(fit, . ~ . - (1 | site))
  expect_equal(fit$theta, c(MASS::theta.ml(data$count, fitted(fit), limit = 50)), tolerance = 1e-4)
})

test_that("where no shape binds, the smoothing is mgcv's by REML", {
  skip_if_not_installed("mgcv")
  withr::local_seed(4)
  data <- smooth_data(300)
  data$count <- rpois(300, exp(data$eta))
  for (family in c("gaussian", "poisson")) {
    data$y <- if (family == "poisson") data$count else data$y
    fit <- shapegam(y ~ s(a) + (1 | site) + log(b) + z, data, family)
    spline <- literal_spline(data$a, knots(fit)[[1]])
    basis <- spline$basis[, -1]
    penalty <- list(basis = list(crossprod(spline$bends[, -1])))
    model <- y ~ basis + s(site, bs = "re") + log(b) + z
    peer <- mgcv::gam(model, family, data, method = "REML", paraPen = penalty)
    # For counts, mgcv also follows the working weights as the smoothing changes.
    tolerance <- if (family == "poisson") 1e-2 else 2e-4
    expect_equal(unname(fitted(fit)), unname(fitted(peer)), tolerance = tolerance)
    expect_equal(fit$dimension, sum(peer$edf), tolerance = tolerance)
    # gam.vcomp() has this too, but its form changes between versions of mgcv.
    term <- Filter(function(smooth) smooth$label == "s(site)", peer$smooth)[[1]]
    spread <- sqrt(peer$reml.scale * term$S.scale / peer$sp[["s(site)"]])
    expect_equal(summary(fit)$tables$`Random intercepts`$`Std. Dev.`, spread, tolerance = tolerance)
  }
})

test_that("the degrees of freedom are the trace on the face of the constraints that bind", {
  withr::local_seed(5)
  fit <- shapegam(y ~ s(a, "increasing") + s(z, "concave") + (1 | site), smooth_data())
  model <- literal_model(fit)
  gram <- crossprod(model$basis)
  found <- quadprog::solve.QP(gram + model$penalty, crossprod(model$basis, fit$y), t(model$cone))
  expect_gt(length(found$iact), 1)
  face <- MASS::Null(t(model$cone[found$iact, ]))
  shares <- diag(face %*% solve(t(face) %*% (gram + model$penalty) %*% face, t(face)) %*% gram)
  expect_equal(anova(fit)$Df, as.vector(tapply(shares, model$part, sum))[-1], tolerance = 1e-6)
  expect_equal(df.residual(fit), 150 - sum(shares), tolerance = 1e-6)
})

test_that("a shape holds on very skewed data, and beyond them", {
  withr::local_seed(6)
  for (shape in shapes[-1]) {
    data <- data.frame(x = rlnorm(70, sdlog = 5))
    data$y <- sample(c(-1, 1), 1) * log(data$x) + rnorm(70)
    fit <- shapegam(y ~ s(x, shape), data)
    curve <- predict_anywhere(fit, data.frame(x = seq(-1, 2, length.out = 301) * max(data$x)))
    signs <- shape_signs[c(fit$shapes$values, fit$shapes$slopes)]
    wrong <- c(-signs[1] * diff(curve), -signs[2] * diff(curve, differences = 2))
    expect_lte(max(wrong), 1e-13 * max(abs(curve)))
    expect_true(all(signs[1] * diff(fitted(fit)[order(data$x)]) >= -1e-13 * max(abs(curve))))
  }
  surface <- shapegam(y ~ s(a, b, "increasing"), smooth_data())
  heights <- matrix(predict_anywhere(surface, expand.grid(a = -5:25 / 20, b = -5:25)), 31)
  expect_gte(min(diff(heights), diff(t(heights))), -1e-14)
})

test_that("a convex curve goes straight on, and a monotone one stays level", {
  data <- data.frame(x = 1:20, y = 3 * (1:20))
  beyond <- data.frame(x = c(-10, 40))
  expect_equal(unname(predict_anywhere(shapegam(y ~ s(x, "convex"), data), beyond)), c(-30, 120))
  expect_equal(unname(predict_anywhere(shapegam(y ~ s(x, "increasing"), data), beyond)), c(3, 60))
})

test_that("the fit depends on no unit, nor on the threads", {
  withr::local_seed(7)
  data <- smooth_data(9000)
  model <- y ~ s(a, "increasing") + s(b) + z + (1 | site)
  on_threads <- function(threads) {
    withr::local_options(shapefit.threads = threads)
    predict(shapegam(model, data, weights = w), data[1:9, ], interval = "confidence")
  }
  expect_identical(on_threads(1), on_threads(2))
  expected <- on_threads(1)
  data <- transform(data, a = 1e-9 * a + 1e-6, z = 1e9 * z, y = 1e12 * y, w = w / 1e8)
  expect_equal(on_threads(1) / 1e12, expected, tolerance = 1e-6)
})

test_that("rows of zero weight are only predicted, and the intercept can be left out", {
  withr::local_seed(8)
  data <- smooth_data()
  data$w[data$site == 1 | data$a > 0.9] <- 0
  model <- y ~ s(a, "convex", by = g) + (1 | site)
  fit <- shapegam(model, data, weights = w)
  expect_equal(
    fitted(fit),
    predict(shapegam(model, data[data$w > 0, ], weights = w), data),
    tolerance = 1e-6
  )
  for (model in list(y ~ s(a) + z, y ~ s(a, b) + z, y ~ (1 | g) + s(a, by = g))) {
    limits <- function(model) predict(shapegam(model, data), interval = "confidence")
    expect_equal(limits(update(model, ~ . - 1)), limits(model), tolerance = 1e-6)
  }
})

test_that("a staircase for each group is that group's isotonic fit, in any family", {
  apart <- lapply(split(mtcars, mtcars$am), function(rows) {
    fitted(isotonic(vs ~ wt, rows, monotone = "decreasing"))
  })
  expected <- unsplit(apart, mtcars$am)
  model <- vs ~ decreasing(wt, by = factor(am))
  expect_equal(unname(fitted(shapegam(model, mtcars))), expected, ignore_attr = TRUE)
  expect_warning(fit <- shapegam(model, mtcars, binomial), class = "shapefit_warning_separation")
  expect_equal(unname(fitted(fit)), expected, tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(fit$separated, which(abs(expected - 0.5) == 0.5), ignore_attr = TRUE)
})

test_that("what the data cannot settle is said, and a separated smooth stays finite", {
  data <- data.frame(x = 1:40, y = rep(0:1, each = 20))
  fit <- without_doubts(shapegam(y ~ s(x, "increasing"), data, binomial))
  expect_penalised_optimum(fit, 1e-4)
  expect_warning(
    shapegam(mpg ~ wt + s(wt), mtcars),
    "straight",
    class = "shapefit_warning_unidentified"
  )
  expect_warning(
    short <- shapegam(am ~ s(wt), mtcars, binomial, max_iter = 2),
    class = "shapefit_warning_convergence"
  )
  expect_false(short$converged)
})

test_that("too few values or rows, and too large a model, are refused", {
  refuses <- function(model, words, kind = "size", data = mtcars) {
    expect_error(shapegam(model, data), words, class = paste0("shapefit_error_", kind))
  }
  refuses(mpg ~ s(0 * wt), "two distinct values")
  refuses(mpg ~ s(wt, 0 * hp), "two distinct values of `0 . hp`")
  refuses(mpg ~ s(vs, by = factor(cyl)), "two distinct values.*\"8\"")
  refuses(mpg ~ s(wt, by = factor(carb)), "one row.*\"6\", \"8\"")
  refuses(mpg ~ increasing(wt, by = factor(carb)), "one row")
  refuses(mpg ~ s(wt, k = 1e7), "smaller `k`", "memory")
  refuses(mpg ~ s(wt, hp, k = 40), "1,600 coefficients")
  withr::local_options(shapefit.memory_limit = 2e7)
  many <- data.frame(y = 1:500, x = 1:500, g = gl(50, 10))
  refuses(y ~ s(x, by = g), "memory", "memory", many)
})

test_that("a surface needs three distinct points, in every level", {
  data <- data.frame(a = c(1, 2, 1, 2, 1, 2, 2), b = c(1, 3, 1, 3, 1, 3, 1), y = c(7:2, 4))
  expect_refused(shapegam(y ~ s(a, b), data[1:6, ]), "size", "three distinct")
  data$g <- rep(c("u", "v"), c(4, 3))
  expect_refused(shapegam(y ~ s(a, b, by = g), data), "size", "three distinct.*\"u\"\\.")
})

test_that("a curve tells apart the small doses of many decades", {
  withr::local_seed(1)
  data <- data.frame(x = rep(10^(0:9), each = 10))
  truth <- plogis(3 * (log10(data$x) - 1))
  data$y <- truth + rnorm(100, sd = 0.03)
  expect_near(fitted(shapegam(y ~ s(x), data)), truth, 0.04)
})

test_that("doses over eight decades converge in a few passes", {
  withr::local_seed(1)
  doses <- data.frame(x = rep(10^(0:8), each = 12))
  doses$y <- plogis(3 * (log10(doses$x) - 1)) + rnorm(108, sd = 0.03)
  fit <- shapegam(y ~ s(x), doses, max_iter = 50)
  expect_true(fit$converged)
  expect_near(fitted(fit), ave(doses$y, doses$x), 0.01)
})
