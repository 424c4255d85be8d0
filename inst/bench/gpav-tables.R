# Tables 4.1 and 4.2 of Burdakov, Grimvall and Sysoev, in percent: e is the error relative to the
# exact fit, which the paper has only at n = 100, and d the deviation from the best of the sorts.
# Usage: Rscript gpav-tables.R [REPLICATIONS at n = 100, 1,000 and 10,000]

source("common.R")

sorts <- c("1stComp", "SumOrd", "SumComp", "NumPred", "NumSucc", "MinVal", "Hasse1", "Hasse2")
bend <- function(t) ifelse(t > 0, t^3, -abs(t)^(1 / 3))
linear <- function(...) function(x) drop(x %*% c(...))
truths <- list(
  `(0,0)` = linear(0, 0),
  `(1,.1)` = linear(1, 0.1),
  `(.1,1)` = linear(0.1, 1),
  `(1,1)` = linear(1, 1),
  nonlinear = function(x) bend(x[, 1]) - bend(-x[, 2])
)
noises <- list(N = rnorm, DE = function(n) (rexp(n) - rexp(n)) / sqrt(2))
predictors <- list(`4.1, normal` = rnorm, `4.2, uniform` = function(n) runif(n, -2, 2))
columns <- cases(noise = names(noises), truth = names(truths))

errors <- function(n, predictor, truth, noise) {
  x <- matrix(predictor(2 * n), n)
  y <- truths[[truth]](x) + noises[[noise]](n)
  losses <- vapply(sorts, function(sort) sum(residuals(gpav(x, y, order = sort))^2), 0)
  100 * (cbind(e = losses / sum(residuals(isotonic(x, y))^2), d = losses / min(losses)) - 1)
}

replications <- arguments(c(100, 100, 1))
for (table in names(predictors)) {
  for (k in 1:3) {
    average <- function(truth, noise) {
      apply(
        replicate(replications[k], errors(10^(k + 1), predictors[[table]], truth, noise)),
        1:2,
        mean
      )
    }
    means <- mapply(average, columns$truth, columns$noise, SIMPLIFY = "array")
    dimnames(means)[[3]] <- paste(columns$truth, columns$noise)
    for (measure in c("e", "d")) {
      cat("\nTable ", table, " predictors, n = ", 10^(k + 1), ": ", measure, "(u)\n", sep = "")
      print(round(means[, measure, ], 2))
    }
  }
}
