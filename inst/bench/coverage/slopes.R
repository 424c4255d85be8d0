# The intervals of derivative() and inverse_predict(), and those of the terms of shapegam() that
# repeat, multiply a variable, or are curved along a surface.

# Each truth is an expression in `a`, which R can differentiate.
wave <- quote(2 / (1 + exp(6 - 12 * a)))
swell <- quote(exp(2 * a) / 2)

curve_data <- function(noise, truth, family = "gaussian", n = 200, is_real = FALSE) {
  x <- if (is_real) real_predictors(2) else matrix(runif(2 * n), n)
  errors <- noise(x[, 1])
  data <- data.frame(a = x[, 1], b = x[, 2], w = if (is.null(errors$w)) 1 else errors$w)
  data$unit <- gl(20, 1, nrow(x))
  data$u <- rnorm(20, sd = 0.4)[data$unit]
  data$eta <- eta <- eval(truth, data)
  data$y <- if (family == "gaussian") eta + 0.3 * errors$e else responses[[family]](eta)
  data
}
curve_fit <- function(model, data, family = "gaussian") {
  environment(model) <- environment()
  shapegam(model, data, families[[family]], weights = data$w)
}
fifths <- function(x) ceiling(5 * rank(x, ties.method = "first") / length(x))
rising_curve <- y ~ s(a, "increasing")

slope_case <- function(case, model, truth, order = 1, family = "gaussian", ...) {
  mean <- switch(
    family,
    gaussian = truth,
    binomial = bquote(1 / (1 + exp(-.(truth)))),
    call("exp", truth)
  )
  slope <- Reduce(D, rep("a", order), mean)
  measure(case, share = 0.5, kinds = kinds_for(family), function(noise) {
    data <- curve_data(noise, truth, family, ...)
    limits <- derivative(curve_fit(model, data, family), "a", data, order, "response", "confidence")
    by_region(covers(limits, eval(slope, data)), fifths(data$a))
  })
}
slope_case("slope of a sigmoid", rising_curve, wave)
slope_case("the same, 20 rows", rising_curve, wave, n = 20)
slope_case("the same, real predictors", rising_curve, wave, is_real = TRUE)
slope_case("the same, of a Poisson mean", rising_curve, wave, family = "poisson")
slope_case("the same, of a probability", rising_curve, bquote(2 * .(wave) - 2), family = "binomial")
slope_case("slope beside random intercepts", y ~ s(a) + (1 | unit), bquote(.(swell) + u))
slope_case("slope of a surface", y ~ s(a, b), bquote(.(swell) * b))
slope_case("second derivative of a sigmoid", y ~ s(a), wave, 2)
slope_case("second derivative of a convex curve", y ~ s(a, "convex"), swell, 2)
slope_case("second derivative, 20 rows", y ~ s(a, "convex"), swell, 2, n = 20)

# A region is one of three responses, from low to high on the curve.
inverse_case <- function(case, truth, interval = "confidence", family = "gaussian", ...) {
  measure(case, share = 0.5, kinds = kinds_for(family), function(noise) {
    fit <- curve_fit(rising_curve, curve_data(noise, truth, family, ...), family)
    a <- c(0.35, 0.5, 0.65)
    response <- fit$family$linkinv(eval(truth)) + (interval == "prediction") * 0.3 * noise(a)$e
    by_region(covers(inverse_predict(fit, response, interval = interval), a), 1:3)
  })
}
inverse_case("inverse of a mean", wave)
inverse_case("inverse of a mean, 20 rows", wave, n = 20)
inverse_case("inverse of a probability", bquote(2 * .(wave) - 2), family = "binomial")
inverse_case("inverse of a new response, 50 rows", swell, "prediction", n = 50)

mean_case <- function(case, model, truth, ...) {
  measure(case, share = 0.5, function(noise) {
    data <- curve_data(noise, truth, ...)
    limits <- predict(curve_fit(model, data), interval = "confidence")
    by_region(covers(limits, data$eta), fifths(data$a))
  })
}
for (n in c(200, 20)) {
  season <- quote(exp(sin(4 * pi * a)) / 2)
  mean_case(paste("mean of a cycle,", n, "rows"), y ~ s(a, period = 0.5), season, n = n)
  varying <- y ~ s(a, "increasing", by = b)
  mean_case(paste("mean with a numeric by,", n, "rows"), varying, bquote(.(wave) * b), n = n)
}
mean_case(
  "mean of a convex surface",
  y ~ s(a, b, list("convex", "increasing")),
  bquote(.(swell) * b)
)

term_test <- function(case, model, null, effect) {
  measure_test(case, kinds = c("equal", "unequal"), function(noise, is_null) {
    data <- curve_data(noise, if (is_null) null else call("+", null, effect))
    tidy(curve_fit(model, data), parametric = FALSE)$p.value <= 0.05
  })
}
term_test("is there a season?", y ~ s(a, period = 0.5), quote(0 * a), quote(sin(4 * pi * a) / 10))
term_test("does the coefficient vary?", y ~ s(a, by = b), quote(b), quote(a * b / 2))
