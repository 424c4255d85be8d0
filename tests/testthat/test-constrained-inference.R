rows <- withr::with_seed(1, {
  rows <- data.frame(a = rnorm(50), b = rnorm(50), c = rnorm(50), w = rexp(50), g = gl(10, 5))
  transform(rows, y = 1 + 0.8 * a - 0.3 * b + 0.1 * c + rnorm(50, sd = 0.5 + abs(a) / 2))
})

test_that("under equalities the errors are those of the regression that is left", {
  data <- transform(rows, w = replace(w, 1:2, 0))
  fit <- conlm(y ~ a + b + c, data, weights = w, sum_to = 1)
  plain <- lm(y ~ I(a - c) + I(b - c) + offset(c), data[-(1:2), ], weights = w)
  to_all <- rbind(diag(3), c(0, -1, -1))
  expect_near(vcov(fit, type = "const"), to_all %*% vcov(plain) %*% t(to_all), 1e-12)
  expect_near(confint(fit, 1:3, 0.9, type = "const"), confint(plain, level = 0.9), 1e-12)
  expect_near(coef(summary(fit, type = "const"))[1:3, ], coef(summary(plain)), 1e-10)
  scores <- (model.matrix(plain) * weights(plain) * residuals(plain)) %*%
    summary(plain)$cov.unscaled
  expect_near(vcov(fit)[1:3, 1:3], crossprod(scores) * 48 / 45, 1e-12)
  expect_near(vcov(fit, type = "HC3")[1:3, 1:3], crossprod(scores / (1 - hatvalues(plain))), 1e-12)
  by_group <- crossprod(rowsum(scores, data$g[-(1:2)])) * 48 / 45 * 10 / 9
  expect_near(vcov(fit, cluster = ~g)[1:3, 1:3], by_group, 1e-12)
  found <- predict(fit, rows, interval = "confidence", se.fit = TRUE, covariance = "const")
  expect_equal(found$fit, predict(plain, rows, interval = "confidence"))
  expect_equal(found$se.fit, predict(plain, rows, se.fit = TRUE)$se.fit)
})

test_that("an equality can identify a model, and a year's square loses no digits", {
  effects <- conlm(cbind(`(Intercept)` = 1, model.matrix(~ g - 1, rows)), rows$y, sum_to = 0)
  plain <- lm(y ~ g, rows, contrasts = list(g = "contr.sum"))
  expect_near(confint(effects, type = "const")[1:10, ], confint(plain), 1e-12)
  model <- Employed ~ Year + I(Year^2)
  expect_equal(
    predict(conlm(model, longley), se.fit = TRUE, covariance = "const")$se.fit,
    predict(lm(model, longley), longley, se.fit = TRUE)$se.fit
  )
})

test_that("a coefficient that the constraints fix has no error and no test, however they say so", {
  plain <- lm(y ~ a + c + offset(0.2 * b), rows)
  fit <- function(...) conlm(y ~ a + b + c, rows, ...)
  for (fixed in list(
    fit(constraints = "b == 0.2"),
    fit(lower = c(b = 0.2), upper = c(b = 0.2)),
    fit(constraints = c("b + a >= a + 0.2", "5 * b <= 1"))
  )) {
    table <- coef(summary(fixed, type = "const"))
    expect_near(table[-3, ], coef(summary(plain)), 1e-10)
    expect_equal(unname(table[3, ]), c(0.2, 0, NA, NA))
    expect_equal(unname(confint(fixed)[3, ]), c(0.2, 0.2))
  }
  expect_equal(unname(confint(conlm(y ~ a - 1, rows, sum_to = 2))), cbind(2, 2))
})

test_that("under inequalities the intervals are cut, and stretched to the estimate", {
  free <- confint(lm(y ~ a + b + c, rows))
  fit <- conlm(y ~ a + b + c, rows, constraints = c("0.7 >= a >= c", "c >= b >= 0"))
  cut <- pmin(pmax(free, c(-Inf, 0, 0, 0)), c(Inf, 0.7, 0.7, 0.7))
  expected <- cbind(pmin(cut[, 1], coef(fit)), pmax(cut[, 2], coef(fit)))
  expect_near(confint(fit, type = "const"), expected, 1e-12)
  pushed <- conlm(mpg ~ wt + disp, mtcars, lower = c(wt = 3))
  expect_identical(confint(pushed)[, 1][-1], coef(pushed)[-1])
  expect_equal(confint(pushed)["disp", 2], confint(conlm(mpg ~ wt + disp, mtcars))["disp", 2])
  expect_equal(tidy(fit, conf.int = TRUE)$conf.low, unname(confint(fit)[, 1]))
  printed <- paste(capture.output(summary(fit)), collapse = " ")
  expect_match(printed, "Std. Error.*c >= b.*without the inequalities")
  expect_length(gregexpr("(Intercept)", printed, fixed = TRUE)[[1]], 1)
})

test_that("a p-value is small just where the interval leaves out 0", {
  withr::local_seed(2)
  for (round in 1:25) {
    data <- transform(rows, b = b + a, y = rnorm(1) * a + rnorm(1) * b + rnorm(50))
    fit <- conlm(y ~ a + b + c, data, lower = c(a = 0, c = -0.1))
    table <- tidy(fit, conf.int = TRUE, conf.level = 0.7)
    expect_identical(table$p.value < 0.3, table$conf.low > 0 | table$conf.high < 0)
    expect_equal(anova(fit)$`Pr(>Stat)`, table$p.value[-1])
  }
  expect_identical(tidy(conlm(y ~ a, rows, lower = 0.1))$p.value[2], NA_real_)
})

test_that("the range of a linear function is that of the vertices", {
  withr::local_seed(3)
  for (round in 1:30) {
    normals <- rbind(matrix(sample(-2:2, 12, TRUE), 4), diag(3), -diag(3))
    bounds <- c(-sample(0:2, 4, TRUE), rep(-2, 6))
    meq <- as.numeric(bounds[1] == 0)
    corner <- function(k) {
      if (abs(det(normals[k, ])) > 0.5) solve(normals[k, ], bounds[k]) else rep(NA, 3)
    }
    corners <- combn(10, 3, corner)
    slacks <- normals %*% corners - bounds
    corners <- corners[,
      which(colSums(slacks < -1e-9) == 0 & meq * slacks[1, ] < 1e-9),
      drop = FALSE
    ]
    functions <- rbind(diag(3), matrix(rnorm(9), 3))
    found <- allowed_ranges(functions, as_constraints(normals, bounds, meq))
    expect_near(found, t(apply(functions %*% corners, 1, range)), 1e-12)
  }
  ordered <- as_constraints(rbind(c(1, -1), c(0, 1)), c(0, 1))
  found <- allowed_ranges(rbind(c(1, 0), c(-1, 1), c(1, -2)), ordered)
  expect_identical(found, cbind(c(1, -Inf, -Inf), c(Inf, 0, Inf)))
})

test_that("a prediction's interval is cut as a coefficient's is", {
  fit <- conlm(rows[1:3], rows$y, lower = 0, sum_to = 1)
  new <- rbind(diag(3), 1, NA)
  limits <- predict(fit, new, interval = "confidence")
  expect_near(limits[1:4, -1], rbind(confint(fit), 1), 1e-12)
  expect_true(all(is.na(limits[5, ])))
  logistic <- conlm(rows[1:3], rows$y > 1, lower = 0, family = binomial)
  limits <- predict(logistic, diag(3), type = "response", interval = "confidence")
  expect_near(limits[, -1], plogis(confint(logistic)), 1e-12)
  withr::local_pdf(NULL)
  expect_no_error(plot(conlm(am ~ wt, mtcars, family = binomial), interval = "confidence"))
})

test_that("fits with no valid errors refuse them, and still have a summary", {
  cases <- list(
    ridge = conlm(y ~ a + b, rows, ridge = 1),
    collinear = conlm(y ~ a + I(2 * a), rows, lower = 0),
    `several responses` = conlm(cbind(y, w) ~ a, rows)
  )
  for (reason in names(cases)) {
    fit <- cases[[reason]]
    expect_refused(confint(fit), "unsupported", reason)
    expect_refused(predict(fit, interval = "confidence"), "unsupported", reason)
    expect_refused(anova(fit), "unsupported", reason)
    expect_output(print(summary(fit)), paste0("no standard errors.*", reason))
    expect_false("std.error" %in% names(tidy(fit)))
  }
})

test_that("lmtest works under equalities, and is refused under inequalities", {
  skip_if_not_installed("lmtest")
  fit <- conlm(y ~ a + b, rows, sum_to = 1)
  expect_near(lmtest::coeftest(fit), coef(summary(fit)), 1e-12)
  expect_near(lmtest::coefci(fit, type = "HC3"), confint(fit, type = "HC3"), 1e-12)
  expect_refused(lmtest::coeftest(update(fit, lower = 0)), "unsupported", "inequalities")
  expect_refused(lmtest::coefci(update(fit, lower = 0)), "unsupported", "inequalities")
})
