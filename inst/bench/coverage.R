# The level of every interval and test, by simulation: 95% intervals and 5% tests, in percent.
# Usage: Rscript coverage.R [REPLICATIONS [PATTERN]], where the pattern picks rows by name.

library(shapefit)
arguments <- commandArgs(trailingOnly = TRUE)
replications <- as.integer(c(arguments, 500)[1])
pattern <- c(arguments[-1], "")[1]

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

# `trial` returns what is counted in one data set. Costly rows take a `share` of the replications.
measure <- function(name, trial, share = 1, kinds = names(noises)) {
  if (!grepl(pattern, name)) {
    return(invisible())
  }
  count <- ceiling(share * replications)
  rate <- function(kind) {
    set.seed(1)
    outcomes <- replicate(count, mean(suppressWarnings(trial(noises[[kind]])), na.rm = TRUE))
    sprintf("%.1f", 100 * mean(outcomes, na.rm = TRUE))
  }
  rates <- vapply(names(noises), function(kind) if (kind %in% kinds) rate(kind) else "", "")
  cat("|", paste(c(name, count, rates), collapse = " | "), "|\n")
}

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

cat("| Case | Replications |", paste(names(noises), collapse = " | "), "|\n")

sigma_ratio <- function(fitter, d, f, noise) {
  data <- draw(noise, 150, d, f)
  truth <- sqrt(mean(data$e^2 * if (is.null(data$w)) 1 else data$w))
  sigma(fitter(data$x, data$y, weights = data$w)) / truth
}
for (d in c(1, 2, 4)) {
  measure(
    paste("sigma: convex, 150 x", d),
    function(noise) sigma_ratio(cvxreg, d, bowl, noise),
    0.1
  )
}
measure("sigma: isotonic, 150 x 2", function(noise) sigma_ratio(isotonic, 2, rowSums, noise), 0.1)

# The term is correlated with the first predictor, through a straight line unless `mean_of` curves.
linear_term <- function(noise, n, d, ..., mean_of = identity, type = "HC1", cluster = NULL) {
  data <- draw(noise, n, d, function(x) 1 + bowl(x))
  shared <- function() if (is.null(cluster)) 0 else rnorm(max(cluster), sd = 0.3)[cluster]
  z <- mean_of(2 * data$x[, 1] - 1) + rnorm(n, sd = 0.6) + shared()
  y <- data$y + z + shared()
  if (identical(list(...)$error, "multiplicative")) {
    y <- (data$y - data$e) * exp(z + data$e)
  }
  fit <- cvxreg(data$x, y, weights = data$w, linear = z, ...)
  covers(confint(fit, type = type, cluster = cluster), 1)
}
measure("linear term: 100 x 1", function(noise) linear_term(noise, 100, 1))
for (type in c("HC1", "HC3", "const")) {
  measure(
    paste("linear term: 100 x 2,", type),
    function(noise) linear_term(noise, 100, 2, type = type),
    0.3
  )
}
measure("linear term: 100 x 2, 20 clusters", share = 0.3, function(noise) {
  linear_term(noise, 100, 2, cluster = rep(1:20, 5))
})
measure("linear term: 100 x 2, multiplicative", share = 0.3, function(noise) {
  linear_term(noise, 100, 2, error = "multiplicative")
})
measure("linear term: 100 x 1, Lipschitz bound", share = 0.2, function(noise) {
  linear_term(noise, 100, 1, lipschitz = 4)
})
measure("linear term: 100 x 2, curved in the predictors", share = 0.3, function(noise) {
  linear_term(noise, 100, 2, mean_of = function(x) 2 * x^2)
})

# A fit of `model` to data whose linear predictor is `truth`, which the data keep as `eta`.
smooth_fit <- function(noise, model, truth, family = "gaussian", n = 200, groups = 20) {
  data <- data.frame(a = runif(n), b = runif(n), g = gl(2, 1, n), unit = gl(groups, n / groups))
  data$z <- data$a + rnorm(n, sd = 0.6)
  data$u <- rnorm(groups, sd = 0.4)[data$unit]
  errors <- noise(data$a)
  data$w <- if (is.null(errors$w)) 1 else errors$w
  data$eta <- eta <- eval(truth[[2]], data)
  data$y <- switch(
    family,
    gaussian = eta + 0.3 * errors$e,
    binomial = rbinom(n, 1, plogis(eta - 1)),
    poisson = rpois(n, exp(eta)),
    negbin = rnbinom(n, size = 2, mu = exp(eta))
  )
  environment(model) <- environment()
  list(fit = shapegam(model, data, family, weights = data$w), data = data)
}
sigmoid <- function(x) 2 * plogis(12 * x - 6)
two_curves <- y ~ s(a, "increasing") + s(b, "convex") + z
two_truths <- ~ sigmoid(a) + (2 * b - 1)^2 + z / 2
smooth_mean <- function(case, model, truth, family = "gaussian", ..., where = ~TRUE) {
  kinds <- if (family == "gaussian") names(noises) else "equal"
  measure(paste("s():", case), share = 0.4, kinds = kinds, function(noise) {
    made <- smooth_fit(noise, model, truth, family, ...)
    limits <- predict(made$fit, interval = "confidence")
    covers(limits, made$data$eta - (family == "binomial"))[eval(where[[2]], made$data)]
  })
}
for (family in c("gaussian", "binomial", "poisson", "negbin")) {
  smooth_mean(paste("two curves,", family), two_curves, two_truths, family)
}
smooth_mean("flat", y ~ s(a, "increasing"), ~ 0 * a)
smooth_mean("at a kink", y ~ s(a, "convex"), ~ 4 * abs(a - 0.5), where = ~ abs(a - 0.5) < 0.01)
smooth_mean("by a factor", y ~ s(a, "increasing", by = g), ~ sigmoid(a) * (g == 1))
smooth_mean("a surface", y ~ s(a, b, "increasing"), ~ sigmoid(a) * b^2)
smooth_mean("20 random intercepts", y ~ s(a, "increasing") + (1 | unit), ~ sigmoid(a) + u)
smooth_mean("120 fixed levels of 5", y ~ s(a) + unit, ~ sigmoid(a) + u, n = 600, groups = 120)
measure("s(): one term, beside a staircase", share = 0.4, function(noise) {
  with(smooth_fit(noise, y ~ s(a, "increasing") + increasing(b), ~ sigmoid(a) + (b > 0.5)), {
    limits <- predict(fit, type = "terms", interval = "confidence")
    truth <- sigmoid(data$a) - weighted.mean(sigmoid(data$a), data$w)
    covers(cbind(limits$lwr[, 1], limits$upr[, 1]), truth)
  })
})
measure("s(): a linear term", function(noise) {
  covers(confint(smooth_fit(noise, two_curves, two_truths)$fit, "z"), 0.5)
})
measure(
  "s(): a linear term between 20 random groups",
  function(noise) {
    model <- y ~ s(a, "increasing") + as.integer(unit) + (1 | unit)
    covers(confint(smooth_fit(noise, model, ~ sigmoid(a) + u)$fit, 2), 0)
  },
  0.4
)
smooth_test <- function(case, model, truth, p_value, share = 1, family = "gaussian", ...) {
  kinds <- if (family == "gaussian") names(noises) else "equal"
  measure(case, share = share, kinds = kinds, function(noise) {
    p_value(smooth_fit(noise, model, truth, family, ...)$fit) <= 0.05
  })
}
first_term <- function(fit) summary(fit)$tables$`Shaped terms`$p.value[1]
for (family in c("gaussian", "binomial")) {
  name <- paste("s(): size of a term's test,", family)
  smooth_test(name, y ~ s(a, "increasing") + s(b), ~ sigmoid(b), first_term, family = family)
}
smooth_test(
  "s(): power of that test",
  y ~ s(a, "increasing") + s(b),
  ~ sigmoid(b) + a / 5,
  first_term,
  0.2
)
without_last <- function(fit) {
  last <- length(labels(terms(fit)))
  smaller <- formula(drop.terms(terms(fit), last, keep.response = TRUE))
  small <- eval(update(fit, smaller, evaluate = FALSE), environment(formula(fit)))
  anova(small, fit, nsim = 19)$`Pr(>Stat)`[2]
}
smooth_test(
  "s(): size, nested, a random term",
  y ~ s(a) + (1 | unit),
  ~ sigmoid(a),
  without_last,
  0.2,
  n = 100
)
smooth_test("s(): size, nested, a surface", y ~ z + s(a, b), ~z, without_last, 0.2, n = 100)
straight <- function(fit) shape_test(fit, term = 1, nsim = 19)$p.value
smooth_test(
  "s(): size of shape_test()",
  y ~ s(a, "convex") + (1 | unit),
  ~ a + u,
  straight,
  0.2,
  n = 100
)

additive <- function(noise, family = "gaussian", n = 200) {
  data <- draw(noise, n, 3, function(x) (2 * x[, 1] - 1)^2 + x[, 2] - 0.5)
  frame <- data.frame(a = data$x[, 1], b = data$x[, 2], c = data$x[, 3])
  frame$z <- frame$a + rnorm(n, sd = 0.6)
  eta <- data$y - data$e + frame$z / 2
  frame$y <- switch(
    family,
    gaussian = eta + data$e,
    poisson = rpois(n, exp(eta)),
    binomial = rbinom(n, 1, plogis(eta - 0.5))
  )
  frame$w <- if (is.null(data$w)) 1 else data$w
  shapegam(y ~ convex(a) + increasing(b) + increasing(c) + z, frame, family, weights = frame$w)
}
by_family <- function(name, trial, share) {
  for (family in c("gaussian", "poisson", "binomial")) {
    kinds <- if (family == "gaussian") names(noises) else "equal"
    measure(
      paste0(name, ", ", family),
      function(noise) trial(additive(noise, family)),
      share,
      kinds
    )
  }
}
by_family("linear term: shapegam 200 x 3", function(fit) covers(confint(fit, "z"), 0.5), 0.5)

curve <- function(noise, fitter, f, at, n = 200, interval = "confidence") {
  data <- draw(noise, n, 1, f)
  fit <- fitter(data$x, data$y, weights = data$w)
  covers(predict(fit, cbind(at), interval = interval), f(cbind(at)))
}
inner <- 1:9 / 10
ends <- c(0.03, 0.97)
measure("isotonic: 200", function(noise) curve(noise, isotonic, rising, inner))
measure("isotonic: 50", function(noise) curve(noise, isotonic, rising, inner, 50))
measure("isotonic: 200, at the ends", function(noise) curve(noise, isotonic, rising, ends))
measure("isotonic: 200, flat", function(noise) curve(noise, isotonic, flat, inner))
measure("convex: 200", function(noise) curve(noise, cvxreg, bowl, inner))
measure("convex: 50", function(noise) curve(noise, cvxreg, bowl, inner, 50))
measure("convex: 200, at the ends", function(noise) curve(noise, cvxreg, bowl, ends))
measure("convex: 200, straight", function(noise) curve(noise, cvxreg, flat, inner))
measure("convex: 200, at a kink", function(noise) {
  curve(noise, cvxreg, function(x) abs(4 * x[, 1] - 2), 0.5)
})
measure("convex: 200, slope", function(noise) {
  data <- draw(noise, 200, 1, bowl)
  fit <- cvxreg(data$x, data$y, weights = data$w)
  covers(predict(fit, inner, type = "gradient", interval = "confidence"), 8 * inner - 4)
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
    all(curve(noise, isotonic, get(name), everywhere, interval = "band"), na.rm = TRUE)
  })
}
outcomes <- function(interval, at) {
  x <- runif(200)
  fit <- isotonic(x, rbinom(200, 1, plogis(5 * x - 3)))
  covers(predict(fit, at, interval = interval), plogis(5 * at - 3))
}
measure("isotonic: 200, outcomes", function(noise) outcomes("confidence", inner), kinds = "equal")
measure("band: 200, outcomes", function(noise) all(outcomes("band", everywhere)), kinds = "equal")

new_responses <- function(noise, fitter, d, f) {
  data <- draw(noise, 400, d, f)
  fit <- fitter(data$x[1:100, , drop = FALSE], data$y[1:100], weights = data$w[1:100])
  covers(predict(fit, data$x[-(1:100), , drop = FALSE], interval = "prediction"), data$y[-(1:100)])
}
measure("prediction: convex, 100 x 3", function(noise) new_responses(noise, cvxreg, 3, bowl), 0.03)
measure(
  "prediction: isotonic, 100 x 2",
  function(noise) new_responses(noise, isotonic, 2, rowSums),
  0.1
)

rejects <- function(noise, fitter, d, f, null = "linear", n = 100, nsim = 99) {
  data <- draw(noise, n, d, f)
  shape_test(fitter(data$x, data$y, weights = data$w), null, nsim)$p.value <= 0.05
}
bump <- function(x) bowl(x) + 0.7 * exp(-12 * (2 * x[, 1] - 1)^2)
measure("size: straight, 100 x 1", function(noise) rejects(noise, cvxreg, 1, rowSums))
measure(
  "size: straight, 50 x 2",
  function(noise) rejects(noise, cvxreg, 2, rowSums, n = 50, nsim = 19),
  1
)
measure("size: flat, 100 x 1", function(noise) rejects(noise, isotonic, 1, flat))
measure("size: flat, 100 x 2", function(noise) rejects(noise, isotonic, 2, flat), 2)
measure("size: convex shape, 200", function(noise) rejects(noise, cvxreg, 1, rowSums, "shape", 200))
measure("size: increasing shape, 200", function(noise) {
  rejects(noise, isotonic, 1, flat, "shape", 200)
})
by_family(
  "size: a flat term of shapegam",
  function(fit) shape_test(fit, nsim = 19, term = "c")$p.value <= 0.05,
  0.3
)
measure(
  "power: straight, 100 x 1",
  function(noise) rejects(noise, cvxreg, 1, function(x) bowl(x) / 3),
  0.2
)
measure(
  "power: flat, 100 x 1",
  function(noise) rejects(noise, isotonic, 1, function(x) x[, 1] / 3),
  0.2
)
measure(
  "power: convex shape, 200",
  function(noise) rejects(noise, cvxreg, 1, bump, "shape", 200),
  0.2
)

# Three correlated predictors, whose coefficients are `truth`.
constrained <- function(noise, truth, family = "gaussian", ...) {
  count <- if (family == "gaussian") 100 else 200
  data <- draw(noise, count, 3, flat)
  x <- cbind(`(Intercept)` = 1, data$x + rowSums(data$x) / 2 - 1.25)
  colnames(x)[-1] <- c("a", "b", "c")
  eta <- drop(x[, -1] %*% truth)
  y <- switch(
    family,
    gaussian = eta + data$e,
    poisson = rpois(count, exp(eta)),
    binomial = rbinom(count, 1, plogis(eta))
  )
  conlm(x, y, weights = data$w, family = family, ...)
}
constrained_case <- function(name, outcome, truth, ..., family = "gaussian", share = 1) {
  trial <- function(noise) outcome(constrained(noise, truth, family, ...), truth)
  kinds <- if (family == "gaussian") names(noises) else "equal"
  measure(paste("conlm", name), trial, share, kinds)
}
first <- function(fit, truth) covers(confint(fit, "a"), truth[1])
mean_at <- function(fit, truth) {
  point <- c(0.5, 0, -0.5)
  covers(predict(fit, c(1, point), interval = "confidence"), sum(point * truth))
}
contradicted <- function(fit, truth) shape_test(fit, nsim = 99)$p.value <= 0.05
in_order <- "c >= b >= a >= 0"
constrained_case("coefficient: sum of one", first, c(0.2, 0.3, 0.5), sum_to = 1)
constrained_case("coefficient: on its bound", first, c(0, 0, 0.5), lower = 0)
constrained_case("coefficient: near its bound", first, c(0.1, 0, 0.5), lower = 0)
constrained_case("coefficient: far from its bound", first, c(1, 0, 0.5), lower = 0)
constrained_case("coefficient: tied in an order", first, c(0.3, 0.3, 0.3), constraints = in_order)
constrained_case("mean: on a simplex", mean_at, c(0.1, 0, 0.9), lower = 0, sum_to = 1)
constrained_case("size: three signs", contradicted, numeric(3), lower = 0)
constrained_case("size: on a simplex", contradicted, c(0, 0.5, 0.5), lower = 0, sum_to = 1)
constrained_case("power: one sign", contradicted, c(-0.25, 1, 1), lower = 0, share = 0.2)
for (family in c("poisson", "binomial")) {
  name <- paste0(c("coefficient: near its bound, ", "size: three signs, "), family)
  constrained_case(name[1], first, c(0.3, 0, 0.5), lower = 0, family = family)
  constrained_case(name[2], contradicted, numeric(3), lower = 0, family = family)
}

# Only the first predictor matters. `large` adds a shaped term in the second, or a factor.
idle_term <- function(noise, fitter, small, large) {
  data <- draw(noise, 80, 2, rising)
  frame <- data.frame(a = data$x[, 1], b = data$x[, 2], g = gl(16, 5), y = data$y)
  frame$w <- if (is.null(data$w)) 1 else data$w
  fits <- lapply(c(small, large), function(model) {
    do.call(fitter, list(model, frame, weights = frame$w))
  })
  anova(fits[[1]], fits[[2]], nsim = 19)[2, "Pr(>Stat)"] <= 0.05
}
measure("anova: 16 levels, 80 x 1", function(noise) idle_term(noise, cvxreg, y ~ a, y ~ a | g))
measure("anova: a shaped term of isotonic, 80 x 2", share = 0.3, function(noise) {
  idle_term(noise, isotonic, y ~ a, y ~ a + b)
})
measure("anova: a shaped term of cvxreg, 80 x 2", share = 0.3, kinds = "equal", function(noise) {
  idle_term(noise, cvxreg, y ~ a, y ~ a + b)
})

if (grepl(pattern, "time")) {
  data <- draw(noises$equal, 1000, 1, bowl)
  for (fitter in c("cvxreg", "isotonic")) {
    for (null in c("linear", "shape")) {
      fit <- get(fitter)(data$x, data$y)
      seconds <- system.time(shape_test(fit, null))[["elapsed"]]
      cat(sprintf("shape_test(), 999 resamples of 1,000: %s, %s %.2f s\n", fitter, null, seconds))
    }
  }
}
