# The intervals and tests of shapegam().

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

by_family(
  "size: a flat term of shapegam",
  function(fit) shape_test(fit, nsim = 19, term = "c")$p.value <= 0.05,
  0.3
)
