# The data that the sections of coverage.R share.

# Each gives the errors for predictors in [0, 1], and the weights to fit with.
noises <- list(
  equal = function(x) list(e = rnorm(length(x))),
  unequal = function(x) list(e = rnorm(length(x), sd = 0.25 + 1.5 * x)),
  skewed = function(x) list(e = rexp(length(x)) - 1),
  weighted = function(x) {
    w <- exp(rnorm(length(x), sd = 0.7))
    list(e = rnorm(length(x)) / sqrt(w), w = w)
  }
)

draw <- function(noise, n, d, f, sd = 0.3) {
  x <- matrix(runif(n * d), n)
  errors <- noise(x[, 1])
  list(x = x, y = f(x) + sd * errors$e, w = errors$w, e = sd * errors$e)
}
bowl <- function(x) rowSums((2 * x - 1)^2)
rising <- function(x) exp(2 * x[, 1]) / 2
flat <- function(x) 0 * x[, 1]
covers <- function(limits, truth) {
  limits <- limits[, ncol(limits) - 1:0, drop = FALSE]
  limits[, 1] <= truth & truth <= limits[, 2]
}

# Each family as a fitter takes it, and its responses for a linear predictor.
families <- list(
  gaussian = gaussian(),
  binomial = binomial(),
  poisson = poisson(),
  negbin = "negbin",
  Gamma = Gamma("log")
)
responses <- list(
  gaussian = function(eta) rnorm(length(eta), eta, 0.3),
  binomial = function(eta) rbinom(length(eta), 1, plogis(eta)),
  poisson = function(eta) rpois(length(eta), exp(eta)),
  negbin = function(eta) rnbinom(length(eta), size = 2, mu = exp(eta)),
  Gamma = function(eta) rgamma(length(eta), 4, 4 / exp(eta))
)
kinds_for <- function(family) if (family == "gaussian") names(noises) else "equal"

# The columns with over ten values, in those of R's own data sets that have 20 to 1,000 rows.
real_columns <- local({
  frames <- Filter(is.data.frame, mget(ls("package:datasets"), as.environment("package:datasets")))
  is_usable <- function(x) is.numeric(x) && !anyNA(x) && length(unique(x)) > 10
  frames <- Filter(function(frame) nrow(frame) %in% 20:1000, frames)
  lapply(frames[order(names(frames), method = "radix")], function(frame) {
    Filter(is_usable, as.list(frame))
  })
})

# `d` columns of one of them, each scaled to [0, 1], with their ties, gaps and skewness.
real_predictors <- function(d) {
  columns <- sample(Filter(function(columns) length(columns) >= d, real_columns), 1)[[1]]
  unname(sapply(sample(columns, d), function(x) (x - min(x)) / diff(range(x))))
}
