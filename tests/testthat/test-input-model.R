test_that("subset, weights and transformed terms work as in lm()", {
  fit <- cvxreg(log(mpg) ~ log(wt) + scale(hp), data = mtcars, subset = cyl > 4, weights = gear)
  kept <- mtcars$cyl > 4
  x <- cbind(log(mtcars$wt), scale(mtcars$hp))[kept, ]
  expect_near(
    fitted(fit),
    fitted(cvxreg(x, log(mtcars$mpg[kept]), weights = mtcars$gear[kept])),
    1e-12
  )
  expect_named(fitted(fit), rownames(mtcars)[kept])
  expect_near(predict(fit, mtcars[1:2, c("hp", "wt")]), fitted(fit)[1:2], 1e-7)
  expect_identical(update(fit, shape = "concave")$shape, "concave")
})

test_that("missing values follow na.action", {
  fit <- cvxreg(Ozone ~ Temp + Wind, data = airquality, na.action = na.exclude)
  missing <- is.na(airquality$Ozone)
  for (values in list(
    fitted(fit),
    residuals(fit),
    predict(fit),
    predict(fit, type = "gradient")[, 1],
    augment(fit, airquality)$.fitted
  )) {
    expect_identical(unname(is.na(values)), missing)
  }
  expect_length(fitted(isotonic(Ozone ~ Temp, data = airquality)), sum(!missing))
  expect_identical(
    unname(is.na(predict(fit, data.frame(Temp = c(70, NA), Wind = 5)))),
    c(FALSE, TRUE)
  )
  expect_refused(cvxreg(Ozone ~ Temp, data = airquality, na.action = na.fail), "value", "missing")
})

test_that("new data are matched by name, and never taken from elsewhere", {
  Height <- 1
  by_formula <- cvxreg(Volume ~ ., data = trees)
  by_columns <- cvxreg(trees[1:2], trees$Volume)
  for (fit in list(by_formula, by_columns)) {
    expect_near(predict(fit, trees[3:1]), fitted(fit), 1e-6)
    expect_near(predict(fit, unname(as.matrix(trees[1:2]))), fitted(fit), 1e-6)
    expect_refused(predict(fit, trees[1, -2]), "size", "Height")
    expect_length(predict(fit, trees[0, ]), 0)
  }
  expect_identical(Height, 1)
})

test_that("logical, factor and text predictors are coded once", {
  data <- transform(
    mtcars,
    manual = am == 1,
    engine = factor(vs, labels = c("v", "s")),
    kind = ifelse(gear > 3, "b", "a")
  )
  fit <- cvxreg(mpg ~ wt + manual + engine + kind, data = data, monotone = c(wt = "decreasing"))
  expect_near(
    fitted(fit),
    fitted(cvxreg(mpg ~ wt + am + vs + I(gear > 3), data = data, monotone = c(wt = "decreasing"))),
    1e-12
  )
  expect_near(predict(fit, droplevels(data[3, ])), fitted(fit)[3], 1e-6)
  expect_refused(predict(fit, transform(data, engine = "w")), "value", "new level")
  expect_refused(cvxreg(mpg ~ factor(cyl), data = data), "type", "two levels")
})

test_that("the dot leaves out the linear terms", {
  fit <- cvxreg(mpg ~ . | am, data = mtcars[c("mpg", "wt", "hp", "am")])
  expect_identical(colnames(coef(fit)), c("(Intercept)", "wt", "hp"))
})

test_that("messages name the argument, the need and what came", {
  local_edition(3)
  message_of <- function(code) cat(conditionMessage(tryCatch(code, shapefit_error = identity)))
  withr::local_options(cli.unicode = FALSE)
  expect_snapshot({
    message_of(cvxreg(c(1, Inf), 1:2))
    message_of(cvxreg(1:4, 1:3))
    message_of(cvxreg(1:2, 1:2, weights = c(1, -1)))
    message_of(cvxreg(1:2, 1:2, shape = "round"))
    message_of(cvxreg(1:2, 1:2, monotnoe = "increasing"))
    message_of(cvxreg(Volume ~ Girth, trees, monotone = c(girth = "increasing")))
    message_of(cvxreg(y ~ log(x), data.frame(x = c("1,5", "2,5"), y = 1:2)))
    message_of(isotonic(y ~ x | z))
  })
  expect_identical(conditionCall(tryCatch(cmls(1, NA), error = identity)), quote(cmls(1, NA)))
})

test_that("a bar survives update(), and is never read as a logical or", {
  fit <- cvxreg(mpg ~ wt | hp, mtcars)
  expect_identical(fitted(update(fit, log(.) ~ .)), fitted(cvxreg(log(mpg) ~ wt | hp, mtcars)))
  expect_refused(cvxreg(update(formula(fit), . ~ . + qsec), mtcars), "unsupported", "one bar")
  expect_refused(cvxreg(mpg ~ wt | hp | qsec, mtcars), "unsupported", "one bar")
})

test_that("a named formula may stand anywhere", {
  for (fitter in list(cvxreg, isotonic, pmcls)) {
    expect_identical(
      fitted(fitter(cars, formula = dist ~ speed)),
      fitted(fitter(dist ~ speed, cars))
    )
  }
})

test_that("new data may be a named vector, or times in other units", {
  fit <- cvxreg(Volume ~ Girth + Height, trees)
  expect_near(predict(fit, c(Height = 70, Girth = 8.3)), fitted(fit)[1], 1e-6)
  by_date <- cvxreg(y ~ day, data.frame(day = as.Date("2020-01-01") + 1:10, y = (1:10)^2))
  expect_near(predict(by_date, data.frame(day = as.POSIXct("2020-01-06", tz = "UTC"))), 25, 1e-8)
  by_hours <- cvxreg(as.difftime(1:5, units = "hours"), (1:5)^2)
  expect_near(predict(by_hours, as.difftime(120, units = "mins")), 4, 1e-8)
})

test_that("linear terms keep their contrasts and their names", {
  data <- transform(mtcars, cyl = C(factor(cyl), contr.sum))
  fit <- cvxreg(mpg ~ wt | cyl, data)
  expect_named(coef(fit, "linear"), c("cyl1", "cyl2"))
  expect_near(predict(fit, data.frame(wt = 2.62, cyl = "6")), fitted(fit)[1], 1e-6)
  expect_refused(predict(fit, data, linear = data["cyl"]), "argument", "linear")
  by_matrix <- cvxreg(mtcars$wt, mtcars$mpg, linear = mtcars[c("hp", "qsec")])
  expect_refused(predict(by_matrix, 3, linear = data.frame(qsec = 18, HP = 100)), "size", "`hp`")
})

test_that("missing arguments are classed errors", {
  expect_refused(cmls(1), "argument", "`Y`")
  expect_refused(cone_project(constraints = diag(2)), "argument", "`y`")
  expect_refused(stoned(), "argument", "`fit`")
  expect_refused(cv.cmls(1:4, 1:4, colour = 1), "argument", "`colour`")
})

test_that("a collinear linear term is refused with its reason", {
  data <- transform(mtcars, g = factor(am), twice = 2 * hp + 1)
  expect_refused(
    cvxreg(mpg ~ wt | g + g:wt, data),
    "value",
    "`g1:wt` is collinear with `wt`.*every level"
  )
  expect_refused(cvxreg(mpg ~ wt | hp + twice, data), "value", "`twice` is collinear with `hp`")
  expect_refused(cvxreg(mpg ~ wt | I(0 * hp), data), "value", "constant")
  expect_true(cvxreg(mpg ~ wt | g + I((g == "1") * wt), data)$converged)
})

test_that("outcomes given as text are refused with the way to code them", {
  answers <- data.frame(x = 1:4, y = c("no", "yes", "no", "yes"))
  expect_error(isotonic(y ~ x, answers), "factor", class = "shapefit_error_type")
  expect_error(shapegam(y ~ increasing(x), answers, binomial), "factor")
})
