# shape_test() and anova() for cvxreg() and isotonic().

rejects <- function(noise, fitter, d, f, null = "linear", n = 100, nsim = 99) {
  data <- draw(noise, n, d, f)
  shape_test(fitter(data$x, data$y, weights = data$w), null, nsim)$p.value <= 0.05
}
# `true` is a function that meets the null, and `false` one that does not.
shape_case <- function(case, fitter, d, true, false, ..., share = 1) {
  measure_test(case, share = share, function(noise, is_null) {
    rejects(noise, fitter, d, if (is_null) true else false, ...)
  })
}
bump <- function(x) bowl(x) + 0.7 * exp(-12 * (2 * x[, 1] - 1)^2)
slope <- function(x) x[, 1] / 3
shape_case("straight: 100 x 1", cvxreg, 1, rowSums, function(x) bowl(x) / 3)
shape_case("straight: 15 x 1", cvxreg, 1, rowSums, bowl, n = 15)
shape_case("straight: 50 x 2", cvxreg, 2, rowSums, function(x) bowl(x) / 2, n = 50, nsim = 19)
shape_case("flat: 100 x 1", isotonic, 1, flat, slope)
shape_case("flat: 15 x 1", isotonic, 1, flat, rowSums, n = 15)
shape_case("flat: 100 x 2", isotonic, 2, flat, slope, share = 2)
shape_case("convex shape: 200", cvxreg, 1, rowSums, bump, "shape", 200)
shape_case("increasing shape: 200", isotonic, 1, flat, function(x) -slope(x), "shape", 200)
measure_test("flat: real predictors", function(noise, is_null) {
  x <- real_predictors(1)
  errors <- noise(x[, 1])
  y <- (!is_null) * x[, 1] / 2 + 0.3 * errors$e
  shape_test(isotonic(x, y, weights = errors$w), nsim = 99)$p.value <= 0.05
})

# `large` adds a shaped term in the second predictor, or a factor, whose true `effect` is given.
nested_case <- function(name, fitter, large, effect, ...) {
  measure_test(paste("anova:", name), ..., trial = function(noise, is_null) {
    data <- draw(noise, 80, 2, rising)
    frame <- data.frame(a = data$x[, 1], b = data$x[, 2], g = gl(16, 5))
    frame$y <- data$y + (!is_null) * eval(effect[[2]], frame)
    frame$w <- if (is.null(data$w)) 1 else data$w
    fits <- lapply(c(y ~ a, large), function(model) {
      do.call(fitter, list(model, frame, weights = frame$w))
    })
    anova(fits[[1]], fits[[2]], nsim = 19)[2, "Pr(>Stat)"] <= 0.05
  })
}
nested_case("16 levels, 80 x 1", cvxreg, y ~ a | g, ~ as.integer(g) %% 2 / 2)
nested_case("a shaped term of isotonic, 80 x 2", isotonic, y ~ a + b, ~b, share = 0.3)
nested_case("a shaped term of cvxreg, 80 x 2", cvxreg, y ~ a + b, ~b, share = 0.3, kinds = "equal")
