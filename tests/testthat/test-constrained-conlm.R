by_quadprog <- function(X, y, A, b, meq = 0, w = 1) {
  quadprog::solve.QP(crossprod(X, w * X), crossprod(X, w * y), A, b, meq)$solution
}

mixtures <- withr::with_seed(1, {
  pure <- matrix(runif(40), 10, dimnames = list(NULL, letters[1:4]))
  Y <- pure %*% prop.table(matrix(rexp(240), 4), 2) + rnorm(600, sd = 0.1)
  list(pure = pure, Y = replace(Y, sample(600, 20), NA))
})

test_that("with nothing that binds, it is lm()", {
  data <- transform(mtcars, cyl = factor(cyl), wt = replace(wt, 3, NA))
  for (model in c(mpg ~ cyl * wt + poly(hp, 2), log(mpg) ~ cyl + wt - 1)) {
    fit <- conlm(model, data, gear > 3, carb, na.exclude, lower = -1e3)
    plain <- lm(model, data, gear > 3, carb, na.exclude)
    expect_equal(coef(fit), coef(plain))
    expect_equal(residuals(fit), residuals(plain))
    expect_equal(predict(fit, data[1:5, ]), predict(plain, data[1:5, ]))
    expect_equal(model.matrix(fit), model.matrix(plain), ignore_attr = c("assign", "contrasts"))
    expect_equal(c(deviance(fit), fit$df), c(deviance(plain), plain$rank))
  }
  expect_equal(coef(conlm(Employed ~ ., longley)), coef(lm(Employed ~ ., longley)))
})

test_that("bounds, a sum and general constraints reach quadprog's optimum together", {
  skip_if_not_installed("quadprog")
  X <- model.matrix(Fertility ~ ., swiss)
  A <- cbind(c(0, 1, 1, 1, 1, 1), c(0, 1, -1, 0, 0, 0), diag(6)[, -1], -diag(6)[, 6])
  best <- by_quadprog(X, swiss$Fertility, A, c(0.2, 0.3, rep(-0.5, 5), -0.7), 1, 1:47)
  fit <- conlm(
    Fertility ~ .,
    swiss,
    weights = 1:47,
    lower = -0.5,
    upper = c(Infant.Mortality = 0.7),
    sum_to = 0.2,
    A = c(Agriculture = 1, Examination = -1),
    b = 0.3
  )
  expect_near(coef(fit), best, 1e-9)
  slacks <- crossprod(A, best) - c(0.2, 0.3, rep(-0.5, 5), -0.7)
  expect_identical(unname(fit$binding), as.numeric(abs(slacks) < 1e-9))
  expect_identical(fit$df, 6 - sum(fit$binding))
  expect_identical(coef(fit)[["Infant.Mortality"]], 0.7)
  expect_output(print(summary(fit)), "Agriculture - Examination >= 0.3 +TRUE")
  expect_near(
    coef(conlm(
      X,
      swiss$Fertility,
      A = A,
      b = crossprod(A, best) - slacks,
      meq = 1,
      weights = 1:47
    )),
    best,
    1e-9
  )
})

test_that("one number and `sum_to` leave out the intercept, and a name does not", {
  expect_equal(coef(conlm(dist ~ speed, cars, lower = 0)), coef(lm(dist ~ speed, cars)))
  expect_near(
    coef(conlm(dist ~ speed, cars, sum_to = 1)),
    c(mean(cars$dist - cars$speed), 1),
    1e-12
  )
  through_zero <- c(0, coef(lm(dist ~ speed - 1, cars)))
  expect_near(coef(conlm(dist ~ speed, cars, lower = c("(Intercept)" = 0))), through_zero, 1e-12)
  expect_near(coef(conlm(dist ~ speed, cars, lower = c(0, 0))), through_zero, 1e-12)
})

test_that("each of many responses is fitted on its own cells", {
  skip_if_not_installed("quadprog")
  Y <- cbind(mixtures$Y, NA)
  fit <- conlm(mixtures$pure, Y, lower = 0, sum_to = 1, weights = 0:9)
  one <- function(y) {
    seen <- !is.na(y)
    by_quadprog(mixtures$pure[seen, ], y[seen], cbind(1, diag(4)), c(1, 0, 0, 0, 0), 1, (0:9)[seen])
  }
  best <- apply(mixtures$Y, 2, one)
  expect_near(coef(fit)[, 1:60], best, 1e-9)
  expect_identical(unname(coef(fit)[, 61]), rep(NA_real_, 4))
  expect_equal(unname(fit$binding), c(60, rowSums(best < 1e-12)))
  expect_equal(residuals(fit), Y - cbind(mixtures$pure %*% best, NA))
  expect_equal(deviance(fit)[1:60], colSums(0:9 * residuals(fit)[, 1:60]^2, na.rm = TRUE))
  expect_equal(glance(fit)$nobs, colSums(!is.na(Y[-1, ])))
  expect_output(print(fit), "leaving 1 response with no fit")
  many <- Y[, rep(1:60, 50)]
  expect_lt(object.size(conlm(mixtures$pure, many, lower = 0)), 2 * object.size(many))
})

test_that("a formula drops rows for missing predictors, and only cells for missing responses", {
  air <- transform(airquality, Wind = replace(Wind, 2, NA))
  fit <- conlm(cbind(Ozone, Solar.R) ~ Wind + Temp, air, na.action = na.exclude, lower = 0)
  for (name in c("Ozone", "Solar.R")) {
    alone <- conlm(reformulate(c("Wind", "Temp"), name), air, lower = 0, na.action = na.exclude)
    expect_equal(coef(fit)[, name], coef(alone))
    expect_equal(residuals(fit)[, name], residuals(alone))
    expect_equal(glance(fit)$r.squared[glance(fit)$response == name], glance(alone)$r.squared)
  }
  expect_identical(nobs(fit), 152L)
  expect_equal(predict(fit, air), fitted(fit))
  expect_equal(augment(fit)$.resid, residuals(fit), ignore_attr = TRUE)
  expect_equal(augment(fit, newdata = air)$.resid, residuals(fit), ignore_attr = TRUE)
})

test_that("fits have the usual methods", {
  withr::local_pdf(NULL)
  for (fit in list(
    conlm(dist ~ speed, cars, upper = 3),
    conlm(Volume ~ ., trees),
    conlm(Volume ~ 1, trees),
    conlm(mpg ~ wt + hp + cyl, transform(mtcars, cyl = factor(cyl))),
    conlm(mtcars[3:6], mtcars$mpg, lower = 0),
    conlm(mixtures$pure, mixtures$Y, lower = 0),
    conlm(cbind(mpg, qsec) ~ wt, mtcars)
  )) {
    expect_output(print(summary(fit)), "constrained coefficients.*Residuals.*Coefficients")
    expect_identical(plot(fit, main = "A title"), fit)
    expect_identical(tidy(fit)$estimate, as.vector(coef(fit)))
    expect_equal(fitted(fit), drop(model.matrix(fit) %*% coef(fit)))
    expect_equal(predict(fit, model.frame(fit)), fitted(fit), ignore_attr = TRUE)
    expect_identical(nrow(augment(fit)), nobs(fit))
    expect_identical(coef(update(fit)), coef(fit))
  }
  expect_identical(attr(terms(conlm(cars[1], cars$dist)), "intercept"), 0L)
})

test_that("update() remembers the bounds, and changes the formula", {
  fits <- list()
  for (most in 1:2) {
    fits[[most]] <- conlm(Volume ~ Girth + Height, trees, upper = most)
  }
  expect_identical(coef(update(fits[[1]], . ~ . - Height))[["Girth"]], 1)
})

test_that("update() remembers the words, the ridge and the family", {
  words <- "wt >= drat >= -1"
  x <- mtcars[c("wt", "drat")]
  fits <- list(
    conlm(am ~ wt + drat, mtcars, constraints = words, family = binomial, ridge = 2),
    conlm(x, mtcars$am, constraints = words, family = binomial, ridge = 2)
  )
  words <- "wt == 5"
  for (fit in fits) {
    expect_identical(coef(update(fit)), coef(fit))
  }
})

test_that("collinear predictors get an optimum, and a note", {
  fit <- conlm(dist ~ speed + I(2 * speed), cars, lower = 0)
  expect_equal(fitted(fit), fitted(lm(dist ~ speed, cars)))
  expect_output(print(fit), "collinear")
})

test_that("aliased columns are no degrees of freedom", {
  model <- mpg ~ factor(cyl) * factor(gear)
  expect_equal(AIC(conlm(model, mtcars)), AIC(lm(model, mtcars)))
  expect_equal(sigma(conlm(model, mtcars, lower = -100)), sigma(lm(model, mtcars)))
  held <- conlm(mpg ~ wt + I(2 * wt) + qsec, mtcars, upper = c(qsec = 0))
  expect_equal(df.residual(held), df.residual(lm(mpg ~ wt, mtcars)))
  # A bound on one of two equal columns holds nothing.
  expect_identical(conlm(mpg ~ wt + I(2 * wt), mtcars, lower = c(wt = 0))$df, 2)
  gaps <- cbind(1:4, c(1, 2, NA, NA))
  expect_identical(conlm(outer(1:4, 0:2, "^"), gaps)$df, c(3, 2))
})

test_that("a ridge reaches quadprog's optimum, and leaves the intercept free", {
  skip_if_not_installed("quadprog")
  withr::local_seed(1)
  for (n in c(8, 40)) {
    X <- cbind(`(Intercept)` = 1, matrix(rnorm(n * 15), n, dimnames = list(NULL, letters[1:15])))
    y <- rnorm(n, 5)
    w <- rexp(n)
    gram <- crossprod(X, w * X) + diag(c(0, rep(0.7, 15)))
    A <- cbind(c(0, rep(1, 15)), diag(16)[, -1])
    best <- quadprog::solve.QP(gram, crossprod(X, w * y), A, c(1, numeric(15)), 1)$solution
    refit <- function(y) conlm(X, y, lower = 0, sum_to = 1, weights = w, ridge = 0.7)
    fit <- refit(y)
    expect_near(coef(fit), best, 1e-10)
    expect_equal(deviance(fit), sum(w * (y - X %*% best)^2))
    nudged <- refit(y + diag(1e-6, n))
    expect_equal(fit$df, sum(diag(fitted(nudged)) - fitted(fit)) / 1e-6, tolerance = 1e-6)
    expect_equal(nudged$df, rep(fit$df, n))
    expect_equal(deviance(nudged)[[1]], deviance(fit), tolerance = 1e-5)
  }
  expect_refused(conlm(X, y, ridge = -1), "argument", "`ridge`")
})

test_that("a matrix with a row for each constraint is refused, unless it is plainly not one", {
  rows <- rbind(c(0, 1, -1, 0), c(0, 0, 1, -1), c(0, 0, 0, 1))
  fit <- function(...) conlm(mpg ~ wt + qsec + drat, mtcars, ...)
  expect_refused(fit(A = rows), "size", "t\\(A\\)")
  expect_refused(fit(A = rows, b = numeric(3)), "size", "t\\(A\\)")
  expect_refused(fit(A = rows[1:2, ]), "size", "t\\(A\\)")
  expect_refused(fit(A = `colnames<-`(rows, names(coef(fit())))), "size", "t\\(A\\)")
  shares <- coef(fit(lower = 0, sum_to = 1))
  simplex <- cbind(1, diag(3))
  expect_equal(coef(fit(A = simplex, b = c(1, 0, 0, 0), meq = 1)), shares)
  rownames(simplex) <- c("wt", "qsec", "drat")
  expect_equal(coef(fit(A = simplex)), coef(fit(lower = 0)))
})

test_that("bad input is refused by name", {
  fit <- function(...) conlm(mpg ~ wt + hp, mtcars, ...)
  expect_refused(fit(lower = c(weight = 0)), "argument", "`lower`.*`weight`")
  expect_refused(fit(upper = 1:4), "size", "`upper`")
  expect_refused(fit(lower = NA), "value", "`lower`")
  expect_refused(fit(lower = Inf), "value", "`lower`")
  expect_refused(fit(lower = 1, upper = c(hp = 0)), "infeasible", "`hp`")
  expect_refused(fit(lower = 1, sum_to = 1), "infeasible", "`lower`, `sum_to`")
  expect_refused(fit(sum_to = 1:2), "argument", "`sum_to`")
  expect_refused(fit(A = diag(4)), "size", "`A`")
  expect_refused(fit(b = 1), "argument", "`A`")
  expect_refused(fit(sumto = 1), "argument", "`sumto`")
  expect_refused(conlm(mpg ~ wt | hp, mtcars), "unsupported", "bar")
  expect_refused(conlm(mixtures$pure, replace(mixtures$Y, 12, Inf)), "value", "row 2 of column `2`")
  expect_refused(conlm(mixtures$pure, mixtures$Y[-1, ]), "size", "`x`")
  expect_refused(conlm(mixtures$pure, NA * mixtures$Y), "size", "no observations")
})
