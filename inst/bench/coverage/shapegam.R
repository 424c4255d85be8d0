# The intervals and tests of shapegam().

# Data whose linear predictor is `truth`, which they keep as `eta`. Each `unit` has an intercept `u`
# and a covariate `v`.
smooth_data <- function(noise, truth, family, n = 200, groups = 20, spread = 0.4, is_real = FALSE) {
  x <- if (is_real) real_predictors(2) else matrix(runif(2 * n), n)
  n <- nrow(x)
  data <- data.frame(a = x[, 1], b = x[, 2], g = gl(2, 1, n), unit = gl(groups, 1, n))
  data$z <- data$a + rnorm(n, sd = 0.6)
  data$u <- rnorm(groups, sd = spread)[data$unit]
  data$v <- runif(groups)[data$unit]
  errors <- noise(data$a)
  data$w <- if (is.null(errors$w)) 1 else errors$w
  data$eta <- eta <- eval(truth[[2]], data) - (family == "binomial")
  data$y <- if (family == "gaussian") eta + 0.3 * errors$e else responses[[family]](eta)
  data
}
smooth_fit <- function(model, data, family) {
  environment(model) <- environment()
  shapegam(model, data, families[[family]], weights = data$w)
}
sigmoid <- function(x) 2 * plogis(12 * x - 6)
fifths <- function(x) ceiling(5 * rank(x, ties.method = "first") / length(x))

# `covered(fit, data)` is what a trial returns, and `...` are for `smooth_data()`.
smooth_case <- function(case, model, truth, covered, family = "gaussian", ..., share = 0.5) {
  measure(case, share = share, kinds = kinds_for(family), function(noise) {
    data <- smooth_data(noise, truth, family, ...)
    covered(smooth_fit(model, data, family), data)
  })
}
the_mean <- function(fit, data) {
  by_region(covers(predict(fit, interval = "confidence"), data$eta), fifths(data$a))
}
slope_of <- function(name, truth) function(fit, data) covers(confint(fit, name), truth)

two_curves <- y ~ s(a, "increasing") + s(b, "convex") + z
two_truths <- ~ sigmoid(a) + (2 * b - 1)^2 + z / 2
for (family in names(families)) {
  smooth_case(paste("two curves,", family), two_curves, two_truths, the_mean, family)
}
for (family in c("gaussian", "poisson")) {
  smooth_case(paste("two curves, 20 rows,", family), two_curves, two_truths, the_mean, family, 20)
  case <- paste("two curves, real predictors,", family)
  smooth_case(case, two_curves, two_truths, the_mean, family, is_real = TRUE)
}
one_curve <- y ~ s(a, "increasing")
smooth_case("one curve, 10 rows", one_curve, ~ sigmoid(a), the_mean, n = 10)
smooth_case("flat", one_curve, ~ 0 * a, the_mean)
smooth_case("at a kink", y ~ s(a, "convex"), ~ 4 * abs(a - 0.5), function(fit, data) {
  covers(predict(fit, data.frame(a = 0.5), interval = "confidence"), 0)
})
smooth_case("by a factor", y ~ s(a, "increasing", by = g), ~ sigmoid(a) * (g == 1), the_mean)
smooth_case("by 10 levels of 4 rows", y ~ s(a, by = unit), ~ a + u, the_mean, n = 40, groups = 10)
smooth_case("a surface", y ~ s(a, b, "increasing"), ~ sigmoid(a) * b^2, the_mean)
grouped <- y ~ s(a, "increasing") + (1 | unit)
smooth_case("20 random intercepts", grouped, ~ sigmoid(a) + u, the_mean)
smooth_case(
  "120 fixed levels of 5",
  y ~ s(a) + unit,
  ~ sigmoid(a) + u,
  the_mean,
  n = 600,
  groups = 120
)
smooth_case(
  "one term, beside a staircase",
  y ~ s(a, "increasing") + increasing(b),
  ~ sigmoid(a) + (b > 0.5),
  function(fit, data) {
    limits <- predict(fit, type = "terms", interval = "confidence")
    truth <- sigmoid(data$a) - weighted.mean(sigmoid(data$a), data$w)
    by_region(covers(cbind(limits$lwr[, 1], limits$upr[, 1]), truth), fifths(data$a))
  }
)

smooth_case("a linear term", two_curves, two_truths, slope_of("z", 0.5), share = 1)
smooth_case("a linear term, by 20 clusters", y ~ s(a) + v, ~ sigmoid(a) + u, function(fit, data) {
  covers(confint(fit, "v", cluster = data$unit), 0)
})
for (groups in c(5, 20)) {
  for (family in c("gaussian", "poisson")) {
    case <- paste("a linear term between", groups, "random groups,", family)
    model <- update(grouped, . ~ . + v)
    smooth_case(case, model, ~ sigmoid(a) + u, slope_of("v", 0), family, groups = groups, share = 1)
  }
}
for (family in c("binomial", "negbin")) {
  case <- paste("a linear term, 100 random groups of 3,", family)
  smooth_case(case, y ~ z + (1 | unit), ~ z + u, slope_of("z", 1), family, 300, 100, 1.5, share = 1)
}
for (family in c("gaussian", "poisson", "binomial")) {
  model <- y ~ convex(a) + increasing(b) + z
  case <- paste("a linear term beside polygons,", family)
  smooth_case(case, model, ~ (2 * a - 1)^2 + b + z / 2, slope_of("z", 0.5), family)
}

# The truth is `base`, or else that plus `effect`. `p_value(fit)` is given a fitter of models.
smooth_test <- function(case, base, effect, p_value, family = "gaussian", ..., share = 0.5) {
  kinds <- intersect(kinds_for(family), c("equal", "unequal"))
  measure_test(case, share = share, kinds = kinds, function(noise, is_null) {
    truth <- if (is_null) base else bquote(~ .(base[[2]]) + .(effect[[2]]))
    data <- smooth_data(noise, truth, family, ...)
    p_value(function(model) smooth_fit(model, data, family)) <= 0.05
  })
}
first_term <- function(model) function(fit) summary(fit(model))$tables$`Shaped terms`$p.value[1]
nested <- function(small, large) function(fit) anova(fit(small), fit(large), nsim = 19)[2, 5]
shaped <- function(model, null) function(fit) shape_test(fit(model), null, 19, term = 1)$p.value

beside <- first_term(y ~ s(a, "increasing") + s(b))
smooth_test("a curve", ~ sigmoid(b), ~ a / 5, beside, share = 1)
smooth_test("a curve, binomial", ~ sigmoid(b), ~ 1.5 * a, beside, "binomial", share = 1)
smooth_test("a curve, 20 rows", ~ sigmoid(b), ~a, beside, n = 20, share = 1)
smooth_test("a curve, real predictors", ~ sigmoid(b), ~ a / 2, beside, is_real = TRUE, share = 1)
between <- y ~ s(v, "increasing") + (1 | unit)
smooth_test("a curve between 10 groups", ~u, ~ 1.5 * v, first_term(between), groups = 10, share = 1)
smooth_test(
  "the same, nested",
  ~u,
  ~ 1.5 * v,
  nested(y ~ (1 | unit), between),
  n = 100,
  groups = 10
)
smooth_test("a random term", ~ sigmoid(a), ~ u / 3, nested(one_curve, grouped), n = 100)
by_g <- function(term) {
  nested(reformulate(c(sprintf(term, ""), "g"), "y"), reformulate(sprintf(term, ", by = g"), "y"))
}
smooth_test("do the curves differ?", ~ sigmoid(a), ~ a * (g == 1) / 2, by_g("s(a%s)"), n = 100)
smooth_test("do the staircases differ?", ~a, ~ a * (g == 1), by_g("increasing(a%s)"), n = 100)
crossed <- nested(y ~ s(a) + s(b), y ~ s(a, b))
smooth_test("is there an interaction?", ~ sigmoid(a) + b, ~ 1.5 * a * b, crossed, n = 100)
smooth_test("is the shape tenable?", ~ pmax(a, 0.5), ~ -a, shaped(one_curve, "shape"), n = 100)
straight <- shaped(y ~ s(a, "convex") + (1 | unit), "linear")
smooth_test("is the curve straight?", ~ a + u, ~ a^2, straight, n = 100)
for (family in c("gaussian", "poisson", "binomial", "Gamma")) {
  flat_step <- shaped(y ~ increasing(a) + convex(b), "linear")
  effect <- if (family == "gaussian") ~ a / 3 else ~a
  smooth_test(paste("a flat staircase,", family), ~ (2 * b - 1)^2, effect, flat_step, family, 100)
}
