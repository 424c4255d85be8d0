drawn <- function(n, family, truth = c(-0.3, 0.6, -0.4, 0.1)) {
  data <- data.frame(a = rnorm(n), b = rnorm(n), c = rnorm(n), w = sample(3, n, TRUE))
  data$b <- data$b + 0.6 * data$a
  data$o <- runif(n, -0.3, 0.3)
  mean <- family$linkinv(drop(cbind(1, as.matrix(data[1:3])) %*% truth) + data$o)
  data$y <- switch(
    family$family,
    binomial = rbinom(n, data$w, mean) / data$w,
    Gamma = mean * rgamma(n, 3, 3),
    rpois(n, mean)
  )
  data
}

by_glm <- function(model, family, data) {
  eval(bquote(glm(.(model), family, data, weights = w, control = glm.control(1e-14, 200))))
}

families <- list(
  binomial(),
  binomial("probit"),
  binomial("cloglog"),
  poisson(),
  quasipoisson(),
  Gamma("log")
)

test_that("with nothing that binds, it is glm()", {
  withr::local_seed(1)
  for (family in families) {
    data <- drawn(80, family)
    data$a[3] <- NA
    withr::local_options(na.action = "na.exclude")
    fit <- conlm(y ~ a * b + offset(o), data, weights = w, lower = -50, family = family)
    plain <- by_glm(y ~ a * b + offset(o), family, data)
    same <- function(get) expect_equal(get(fit), get(plain), tolerance = 1e-6)
    for (method in c(coef, fitted, deviance, AIC, df.residual, predict)) {
      same(method)
    }
    for (type in c("deviance", "pearson", "working", "response")) {
      same(function(fit) residuals(fit, type))
    }
    same(function(fit) fit$null.deviance)
    same(function(fit) weights(fit, "working"))
    same(function(fit) predict(fit, data[1:5, ], type = "response"))
    expect_equal(vcov(fit, type = "const"), vcov(plain), tolerance = 1e-6)
    for (type in c("link", "response")) {
      expect_equal(
        predict(fit, data[1:5, ], type = type, se.fit = TRUE, covariance = "const")$se.fit,
        predict(plain, data[1:5, ], type = type, se.fit = TRUE)$se.fit,
        tolerance = 1e-6
      )
    }
  }
})

test_that("the fit is the best of glm()'s on the faces that meet the constraints", {
  withr::local_seed(2)
  # In the steps from c up to b and on to a, the order is three signs.
  steps <- c("a", "I(a + b)", "I(a + b + c)")
  for (family in rep(families, 3)) {
    data <- drawn(60, family, c(0, rnorm(3, 0.1, 0.3)))
    on_face <- function(k) {
      is_free <- bitwAnd(k, c(1, 2, 4)) > 0
      face <- by_glm(reformulate(c("offset(o)", steps[is_free]), "y"), family, data)
      rises <- replace(numeric(3), is_free, coef(face)[-1])
      c(
        if (min(rises) >= 0) deviance(face) else Inf,
        coef(face)[[1]],
        rev(cumsum(rev(rises))),
        face$rank
      )
    }
    faces <- vapply(0:7, on_face, numeric(6))
    best <- faces[, which.min(faces[1, ])]
    words <- "a >= b >= c >= 0"
    fit <- conlm(y ~ a + b + c, data, weights = w, offset = o, family = family, constraints = words)
    expect_near(c(deviance(fit), coef(fit), fit$df), best, 1e-6)
    expect_identical(unname(diff(c(coef(fit)[-1], 0)) == 0), diff(c(best[3:5], 0)) == 0)
  }
})

test_that("a ridge and a sum meet the conditions for an optimum, with more columns than rows", {
  withr::local_seed(3)
  x <- matrix(rnorm(600), 20)
  y <- rbinom(20, 1, 0.4)
  refit <- function(y) conlm(x, y, lower = 0, sum_to = 3, family = quasibinomial, ridge = 0.2)
  fit <- refit(y)
  pull <- drop(crossprod(x, y - fitted(fit))) - 0.2 * coef(fit)
  expect_near(pull[coef(fit) > 0], rep(max(pull), sum(coef(fit) > 0)), 1e-9)
  expect_equal(sum(coef(fit)), 3)
  moved <- function(i) {
    nudge <- 1e-6 * (1 - 2 * y[i])
    (fitted(refit(replace(y, i, y[i] + nudge)))[i] - fitted(fit)[i]) / nudge
  }
  expect_equal(fit$df, sum(vapply(1:20, moved, 0)), tolerance = 1e-4)
})

test_that("outcomes agree in every form, from a formula or a matrix", {
  groups <- data.frame(x = 1:4, z = c(0, 1, 1, 0), s = c(3, 4, 9, 12), f = c(12, 9, 8, 2))
  single <- groups[rep(1:4, groups$s + groups$f), ]
  single$y <- unlist(Map(function(s, f) rep(1:0, c(s, f)), groups$s, groups$f))
  fit <- function(...) conlm(..., lower = 0, family = "binomial")
  grouped <- fit(cbind(s, f) ~ x + z, groups)
  design <- model.matrix(~ x + z, groups)
  for (other in list(
    fit(y ~ x + z, single),
    fit(factor(y, labels = c("no", "yes")) ~ x + z, single),
    fit(y == 1 ~ x + z, single),
    conlm(s / (s + f) ~ x + z, groups, weights = s + f, lower = 0, family = binomial),
    fit(design, cbind(groups$s, groups$f))
  )) {
    expect_equal(coef(other), coef(grouped))
    expect_equal(confint(other), confint(grouped))
  }
  expect_identical(coef(grouped)[["z"]], 0)
  expect_equal(AIC(grouped), AIC(glm(cbind(s, f) ~ x, binomial, groups)))
})

test_that("offsets reach the fit and its predictions by every route", {
  skip_if_not_installed("MASS")
  data <- MASS::Insurance
  plain <- glm(Claims ~ District + offset(log(Holders)), poisson, data)
  fit <- conlm(Claims ~ District, data, family = poisson, offset = log(Holders))
  expect_equal(predict(fit, data[5:9, ]), predict(plain, data[5:9, ]))
  x <- model.matrix(plain)
  fit <- conlm(x, data$Claims, family = poisson, offset = log(data$Holders))
  expect_equal(predict(fit, x[5:9, ], offset = log(data$Holders[5:9])), predict(plain)[5:9])
  expect_equal(fit$null.deviance, plain$null.deviance)
  expect_refused(predict(fit, x), "argument", "`offset`")
  expect_refused(predict(fit, x, offset = 1:2), "size", "`offset`")
  for (model in c(mpg ~ wt + offset(qsec), cbind(mpg, hp) ~ wt + offset(qsec))) {
    expect_equal(fitted(conlm(model, mtcars)), fitted(lm(model, mtcars)))
    expect_equal(predict(conlm(model, mtcars), mtcars), fitted(lm(model, mtcars)))
  }
})

test_that("a negative binomial fit estimates theta as glm.nb() does", {
  skip_if_not_installed("MASS")
  fit <- conlm(Days ~ Eth + Sex + Lrn, MASS::quine, family = "negbin", upper = c(SexM = 0))
  plain <- MASS::glm.nb(Days ~ Eth + Lrn, MASS::quine)
  expect_equal(coef(fit)[-3], coef(plain), tolerance = 1e-5)
  expect_equal(c(family(fit)$theta, AIC(fit)), c(plain$theta, AIC(plain)), tolerance = 1e-5)
})

test_that("separation warns, unless the constraints or a ridge stop it", {
  withr::local_seed(4)
  data <- data.frame(x = rnorm(60), g = rep(c("a", "b", "c"), 20))
  data$y <- rbinom(60, 1, plogis(data$x)) * (data$g != "c")
  for (family in families[1:4]) {
    fit <- function(...) conlm(y ~ x + g, data, family = family, ...)
    expect_warning(
      free <- fit(),
      "20 observations, separated by `gc`",
      class = "shapefit_warning_separation"
    )
    rest <- glm(y ~ x + g, family, data, subset = g != "c", control = glm.control(1e-14, 100))
    expect_equal(coef(free)[1:3], coef(rest), tolerance = 1e-6)
    expect_true(free$converged)
    expect_no_warning(held <- fit(lower = -3))
    expect_identical(coef(held)[["gc"]], -3)
    expect_no_warning(fit(ridge = 0.01))
    for (each in list(free, held)) {
      expect_warning(errors <- vcov(each, type = "const"), class = "shapefit_warning_separation")
      expect_equal(errors[1:3, 1:3], vcov(rest), tolerance = 1e-5)
      expect_true(is.na(errors[4, 4]))
    }
  }
  expect_warning(conlm(x > 0 ~ x, data, family = binomial), "60 observations")
  data$x[1] <- 100 * (2 * data$y[1] - 1)
  expect_no_warning(conlm(y ~ x, data, family = binomial))
})

test_that("hard designs and far starts reach the optimum", {
  withr::local_seed(5)
  data <- data.frame(year = rep(1990:2019, 3), g = gl(3, 30))
  data$y <- rpois(90, exp(1 + sin(data$year / 9)))
  reference <- glm(y ~ poly(year, 3), poisson, data)
  raw <- conlm(y ~ year + I(year^2) + I(year^3), data, family = poisson)
  expect_equal(fitted(raw), fitted(reference), tolerance = 1e-6)
  aliased <- conlm(y ~ g + I(g == 2), data, family = poisson)
  expect_equal(AIC(aliased), AIC(glm(y ~ g, poisson, data)))
  steep <- conlm(y ~ year, data, family = poisson, lower = 20)
  expect_true(steep$converged)
  expect_equal(sum(fitted(steep)), sum(data$y))
  expect_refused(conlm(y ~ year - 1, data, family = poisson, lower = 1), "numerical", "overflows")
})

test_that("a fit with a family has the usual methods", {
  withr::local_pdf(NULL)
  for (model in c(carb ~ wt, carb ~ wt + hp + offset(log(gear)), carb ~ wt + hp + qsec)) {
    fit <- conlm(model, mtcars, lower = 0, family = poisson)
    expect_output(print(summary(fit)), "poisson with the log link.*Deviance")
    expect_identical(plot(fit), fit)
    expect_equal(augment(fit, newdata = mtcars)$.fitted, unname(fitted(fit)))
    expect_identical(glance(fit)$deviance, deviance(fit))
    expect_equal(tidy(fit, exponentiate = TRUE)$estimate, exp(unname(coef(fit))))
    expect_identical(coef(update(fit)), coef(fit))
    expect_equal(rowMeans(simulate(fit, 2000, seed = 1)), fitted(fit), tolerance = 0.03)
    limits <- predict(fit, mtcars, type = "response", interval = "prediction", level = 0.8)
    expect_gte(mean(limits[, 2] <= mtcars$carb & mtcars$carb <= limits[, 3]), 0.75)
  }
})

test_that("a response that the family cannot take is refused", {
  expect_refused(conlm(mpg ~ wt, mtcars, family = binomial), "value", "from 0 to 1")
  expect_refused(conlm(mtcars["wt"], -mtcars$carb, family = poisson), "value", "at least 0")
  expect_refused(
    conlm(cbind(carb, gear) ~ wt, mtcars, family = poisson),
    "unsupported",
    "one response"
  )
  expect_refused(conlm(carb ~ wt, mtcars, family = poisson("sqrt")), "unsupported", "`family`")
  expect_refused(
    conlm(am ~ wt, mtcars, family = binomial, lower = 2, sum_to = 1),
    "infeasible",
    "`lower`"
  )
})
