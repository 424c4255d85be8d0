# Prediction intervals, at 300 new rows for each data set. A region is a quarter of the new rows, by
# their true mean.

# `draw_rows(n)` gives a data frame with the response `y`, its true `mean` and any weights `w`.
prediction_case <- function(name, n, draw_rows, fitter, share = 0.1, kinds = "equal") {
  measure(name, share = share, kinds = kinds, function(noise) {
    rows <- draw_rows(noise, n + 300)
    new <- rows[-seq_len(n), ]
    limits <- predict(fitter(rows[seq_len(n), ]), new, type = "response", interval = "prediction")
    by_region(covers(limits, new$y), ceiling(4 * rank(new$mean) / 300))
  })
}
noisy <- function(f, d, predictors = function(n) matrix(runif(n * d), n)) {
  function(noise, n) {
    x <- predictors(n)
    errors <- noise(x[, 1])
    w <- if (is.null(errors$w)) 1 else errors$w
    data.frame(x = I(x), mean = f(x), y = f(x) + 0.3 * errors$e, w = w)
  }
}
convex <- function(rows) cvxreg(y ~ x, rows, weights = rows$w)
monotone <- function(rows) isotonic(y ~ x, rows, weights = rows$w)
linear <- function(rows) conlm(y ~ x, rows, lower = 0, weights = rows$w)
resampled <- function(n) {
  x <- real_predictors(1)
  x[sample(nrow(x), n, replace = TRUE), , drop = FALSE]
}
every <- names(noises)
prediction_case("convex: 200 x 1", 200, noisy(rising, 1), convex, kinds = every)
prediction_case("convex: 100 x 3", 100, noisy(bowl, 3), convex, 0.03, every)
prediction_case("isotonic: 100 x 2", 100, noisy(rowSums, 2), monotone, kinds = every)
prediction_case("isotonic: 25 x 1", 25, noisy(rising, 1), monotone, 0.2, every)
prediction_case(
  "isotonic: 200, real predictors",
  200,
  noisy(rising, 1, resampled),
  monotone,
  0.1,
  every
)
prediction_case("conlm: 50 x 2", 50, noisy(rowSums, 2), linear, kinds = every)

# The means run from 1 to 150.
for (family in c("poisson", "negbin", "Gamma")) {
  counts <- function(noise, n) {
    x <- runif(n)
    data.frame(x, mean = exp(5 * x), y = responses[[family]](5 * x))
  }
  prediction_case(paste("conlm: 200,", family), 200, counts, function(rows) {
    conlm(y ~ x, rows, lower = 0, family = families[[family]])
  })
  prediction_case(paste("shapegam steps: 200,", family), 200, counts, function(rows) {
    shapegam(y ~ increasing(x), rows, families[[family]])
  })
}

# The regions are the known groups and the new ones. `sizes` are those of the known groups.
grouped_case <- function(name, sizes, family = "gaussian", sd = 1) {
  measure(paste("shapegam:", name), share = 0.1, kinds = "equal", function(noise) {
    known <- length(sizes)
    effects <- rnorm(known + 150, sd = sd)
    draw_rows <- function(g) {
      x <- runif(length(g))
      data.frame(g, x, y = responses[[family]](1 + 2 * x + effects[g]))
    }
    rows <- draw_rows(rep(seq_len(known), sizes))
    fit <- shapegam(y ~ x + (1 | g), rows, families[[family]])
    new <- draw_rows(c(rep_len(seq_len(known), 150), known + 1:150))
    limits <- predict(fit, new, type = "response", interval = "prediction")
    by_region(covers(limits, new$y), new$g > known)
  })
}
grouped_case("40 groups of 8", rep(8, 40))
grouped_case("5 groups of 20", rep(20, 5))
grouped_case("60 groups of 1 to 20", rep(c(1, 1, 2, 20), 15))
grouped_case("100 groups of 1, and 10 of 30", rep(c(1, 30), c(100, 10)))
grouped_case("100 groups of 1, poisson", rep(1, 100), "poisson", 0.7)
grouped_case("30 groups of 6, poisson", rep(6, 30), "poisson", 0.7)
grouped_case("30 groups of 6, Gamma", rep(6, 30), "Gamma", 0.7)
