# The confidence intervals and bands of isotonic() and cvxreg() in one predictor.

# The ends, and every tenth of the range. Each point is a region.
points <- c(0.03, 1:9 / 10, 0.97)
inner <- 1:9 / 10

curve_covers <- function(noise, fitter, f, at, n = 200, interval = "confidence", x = runif(n)) {
  errors <- noise(x)
  fit <- fitter(x, f(cbind(x)) + 0.3 * errors$e, weights = errors$w)
  covers(predict(fit, at, interval = interval), f(cbind(at)))
}
curve_case <- function(name, fitter, f, n) {
  measure(name, function(noise) by_region(curve_covers(noise, fitter, f, points, n), points))
}
for (n in c(200, 50, 15)) {
  curve_case(paste("isotonic:", n), isotonic, rising, n)
  curve_case(paste("convex:", n), cvxreg, bowl, n)
}
curve_case("isotonic: 200, flat", isotonic, flat, 200)
curve_case("convex: 200, straight", cvxreg, flat, 200)
curve_case("convex: 200, a kink", cvxreg, function(x) abs(4 * x[, 1] - 2), 200)
for (name in c("isotonic", "convex")) {
  measure(paste0(name, ": real predictors"), function(noise) {
    x <- real_predictors(1)[, 1]
    at <- quantile(x, points, names = FALSE, type = 1)
    fitter <- if (name == "convex") cvxreg else isotonic
    by_region(curve_covers(noise, fitter, rising, at, x = x), points)
  })
}
measure("convex: 200, slope", function(noise) {
  data <- draw(noise, 200, 1, bowl)
  fit <- cvxreg(data$x, data$y, weights = data$w)
  limits <- predict(fit, inner, type = "gradient", interval = "confidence")
  by_region(covers(limits, 8 * inner - 4), inner)
})
measure("convex: 200, multiplicative with a linear term", function(noise) {
  data <- draw(noise, 200, 1, function(x) log(1 + bowl(x)), 0.15)
  z <- data$x[, 1] + rnorm(200)
  fit <- cvxreg(data$x, exp(data$y + z), weights = data$w, error = "multiplicative", linear = z)
  limits <- predict(fit, inner, linear = rep(2, 9), interval = "confidence")
  covers(limits, (1 + bowl(cbind(inner))) * exp(2))
})

everywhere <- 1:49 / 50
for (name in c("rising", "flat")) {
  measure(paste("band: 200,", name), function(noise) {
    all(curve_covers(noise, isotonic, get(name), everywhere, interval = "band"), na.rm = TRUE)
  })
}
outcomes <- function(interval, at, n = 200) {
  x <- runif(n)
  fit <- isotonic(x, rbinom(n, 1, plogis(5 * x - 3)))
  covers(predict(fit, at, interval = interval), plogis(5 * at - 3))
}
for (n in c(200, 30)) {
  measure(paste0("isotonic: ", n, ", outcomes"), kinds = "equal", function(noise) {
    by_region(outcomes("confidence", points, n), points)
  })
}
measure("band: 200, outcomes", function(noise) all(outcomes("band", everywhere)), kinds = "equal")
