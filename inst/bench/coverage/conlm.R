# The intervals and tests of conlm().

# Three correlated predictors, whose coefficients are `truth`. If `n` is NULL they are real ones.
constrained <- function(noise, truth, family, n, ...) {
  x <- if (is.null(n)) real_predictors(3) else matrix(runif(3 * n), n)
  errors <- noise(x[, 1])
  x <- cbind(`(Intercept)` = 1, if (is.null(n)) x - 0.5 else x + rowSums(x) / 2 - 1.25)
  colnames(x)[-1] <- c("a", "b", "c")
  eta <- drop(x[, -1] %*% truth)
  y <- if (family == "gaussian") eta + 0.3 * errors$e else responses[[family]](eta)
  conlm(x, y, weights = errors$w, family = families[[family]], ...)
}
interval_case <- function(name, outcome, truth, ..., family = "gaussian", n = 100) {
  trial <- function(noise) outcome(constrained(noise, truth, family, n, ...), truth)
  measure(name, trial, kinds = kinds_for(family))
}
first <- function(fit, truth) covers(confint(fit, "a"), truth[1])
mean_at <- function(fit, truth) {
  point <- c(0.5, 0, -0.5)
  covers(predict(fit, c(1, point), interval = "confidence"), sum(point * truth))
}
in_order <- "c >= b >= a >= 0"
near <- c(0.1, 0, 0.5)
interval_case("coefficient: sum of one", first, c(0.2, 0.3, 0.5), sum_to = 1)
interval_case("coefficient: on its bound", first, c(0, 0, 0.5), lower = 0)
interval_case("coefficient: near its bound", first, near, lower = 0)
interval_case("coefficient: far from its bound", first, c(1, 0, 0.5), lower = 0)
interval_case("coefficient: tied in an order", first, c(0.3, 0.3, 0.3), constraints = in_order)
interval_case("mean: on a simplex", mean_at, c(0.1, 0, 0.9), lower = 0, sum_to = 1)
for (family in c("poisson", "binomial", "negbin", "Gamma")) {
  name <- paste("coefficient: near its bound, 200,", family)
  interval_case(name, first, c(0.3, 0, 0.5), lower = 0, family = family, n = 200)
}
for (type in c("HC1", "HC3")) {
  of_type <- function(fit, truth) covers(confint(fit, "a", type = type), truth[1])
  interval_case(paste("coefficient: 15 rows,", type), of_type, near, lower = 0, n = 15)
  interval_case(paste("coefficient: real predictors,", type), of_type, near, lower = 0, n = NULL)
}

constraints_case <- function(name, true, false, ..., family = "gaussian", n = 100) {
  measure_test(paste("shape_test:", name), kinds = kinds_for(family), function(noise, is_null) {
    fit <- constrained(noise, if (is_null) true else false, family, n, lower = 0, ...)
    shape_test(fit, nsim = 99)$p.value <= 0.05
  })
}
constraints_case("three signs", numeric(3), c(-0.25, 1, 1))
constraints_case("three signs, 15 rows", numeric(3), c(-1, 1, 1), n = 15)
constraints_case("on a simplex", c(0, 0.5, 0.5), c(-0.2, 0.6, 0.6), sum_to = 1)
for (family in c("poisson", "binomial", "negbin", "Gamma")) {
  name <- paste("three signs, 200,", family)
  constraints_case(name, numeric(3), c(-0.7, 1, 1), family = family, n = 200)
}
constraints_case("three signs, 20, Gamma", numeric(3), c(-1.5, 1, 1), family = "Gamma", n = 20)

# Five means that are equal, or rise by `step`. `order` is what the larger fit assumes.
ordered_case <- function(name, each, step, type = "HC1", family = "gaussian", order = rise) {
  measure_test(paste("anova:", name), kinds = kinds_for(family), function(noise, is_null) {
    rows <- data.frame(g = gl(5, each))
    eta <- (!is_null) * step * (as.integer(rows$g) - 3)
    errors <- noise((as.integer(rows$g) - 1) / 4)
    rows$y <- if (family == "gaussian") eta + errors$e else responses[[family]](eta)
    fit <- function(model, ...) {
      do.call(conlm, list(model, rows, weights = errors$w, family = families[[family]], ...))
    }
    anova(fit(y ~ 1), fit(y ~ g - 1, constraints = order), type = type)[2, "Pr(>Stat)"] <= 0.05
  })
}
rise <- "g1 <= g2 <= g3 <= g4 <= g5"
ordered_case("5 means of 8, no order, const", 8, 0.25, "const", order = NULL)
ordered_case("5 ordered means of 8, const", 8, 0.25, "const")
ordered_case("5 ordered means of 8", 8, 0.25)
ordered_case("5 ordered means of 3", 3, 0.5)
for (family in c("poisson", "binomial", "Gamma")) {
  ordered_case(paste("5 ordered means of 20,", family), 20, 0.2, family = family)
}
