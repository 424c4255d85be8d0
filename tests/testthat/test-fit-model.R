test_that("every class knows its model", {
  for (fit in c(example_fits(), planes_fits())) {
    expect_s3_class(formula(fit), "formula")
    expect_s3_class(terms(fit), "terms")
    expect_identical(names(model.frame(fit)), all.vars(formula(fit)))
    expect_identical(nrow(model.frame(fit)), 31L)
    expect_null(weights(fit))
    expect_gt(length(coef(fit)), 0)
    regression <- if (inherits(fit, "stoned")) fit$fit else fit
    expect_equal(deviance(fit), sum(residuals(regression)^2))
  }
  fit <- cvxreg(mpg ~ wt | am, mtcars, weights = gear, subset = cyl > 4)
  line <- lm(mpg ~ wt + am, mtcars, weights = gear, subset = cyl > 4)
  expect_equal(model.frame(fit), model.frame(line))
  expect_identical(weights(fit), weights(line))
  expect_equal(deviance(fit), sum(weights(line) * residuals(fit)^2))
})

test_that("a fit made in a loop keeps its own formula and options", {
  for (fitter in list(cvxreg, pmcls, cvxreg_admm, function(...) cv_cvxreg(..., nfolds = 2))) {
    model <- mpg ~ wt
    bend <- "convex"
    fit <- fitter(model, data = mtcars, shape = bend)
    model <- hp ~ qsec
    bend <- "concave"
    expect_identical(deparse(formula(fit)), "mpg ~ wt")
    expect_identical(
      fitted(update(fit, . ~ . + disp, data = mtcars)),
      fitted(fitter(mpg ~ wt + disp, data = mtcars, shape = "convex"))
    )
  }
})

test_that("update() works on each side of the bar, and after a dot", {
  fit <- cvxreg(mpg ~ . | am + vs, mtcars[c("mpg", "wt", "hp", "am", "vs")])
  after <- function(change) deparse(update(fit, change, data = mtcars, evaluate = FALSE)$formula)
  expect_identical(after(. ~ . - hp), "mpg ~ wt | am + vs")
  expect_identical(after(. ~ . - vs), "mpg ~ wt + hp | am")
  expect_identical(after(~ . - vs - am), "mpg ~ wt + hp")
  expect_identical(after(. ~ . + qsec), "mpg ~ wt + hp + qsec | am + vs")
  expect_identical(after(. ~ . + am), "mpg ~ wt + hp + am | vs")
  expect_identical(after(log(.) ~ . - wt | . + gear), "log(mpg) ~ hp | am + vs + gear")
  expect_identical(after(. ~ disp), "mpg ~ disp")
  expect_identical(
    coef(update(cvxreg(mpg ~ wt, mtcars), . ~ . | . + am), "linear"),
    coef(cvxreg(mpg ~ wt | am, mtcars), "linear")
  )
  expect_refused(update(cvxreg(cars$speed, cars$dist), . ~ . + z), "unsupported", "formula")
})

test_that("directions follow their predictors through update()", {
  fit <- isotonic(mpg ~ wt + qsec, mtcars, monotone = c("decreasing", "increasing"))
  expect_identical(update(fit, . ~ . - qsec)$monotone, c(wt = "decreasing"))
  fit <- cvxreg(mpg ~ wt, mtcars, monotone = c(wt = "decreasing"))
  expect_identical(update(fit, . ~ . + hp)$monotone, c(wt = "decreasing", hp = "none"))
  expect_identical(update(fit, monotone = NULL)$monotone, c(wt = "none"))
})

test_that("fits built on fits update themselves, or what they were built on", {
  base <- cvxreg(Volume ~ Girth, trees)
  smooth <- cvxreg_smooth(base, 1)
  frontier <- stoned(base, "cost")
  cv <- cv_cvxreg(Volume ~ Girth, trees, lipschitz = c(4, 8), nfolds = 3)
  base <- cvxreg(Volume ~ Girth + Height, trees)
  expect_identical(fitted(update(smooth, tau = 2)), fitted(cvxreg_smooth(smooth$fit, 2)))
  expect_identical(fitted(update(smooth, . ~ . + Height)), fitted(cvxreg_smooth(base, 1)))
  expect_identical(update(frontier, method = "quasi")$fit, frontier$fit)
  expect_identical(fitted(update(cv$fit)), fitted(cv))
})

test_that("fits saved in format 1 know their models too", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))$fits
  expect_identical(deparse(formula(saved$smooth)), "Volume ~ Girth + Height")
  expect_identical(deparse(formula(saved$frontier)), "y ~ Girth | Height")
  expect_identical(
    fitted(update(saved$isotonic, . ~ . - Height)),
    fitted(isotonic(Volume ~ Girth, trees))
  )
  expect_equal(knots(saved$line), knots(cvxreg(Volume ~ Girth, trees)))
})

test_that("update() finds its fitter where the package is not attached", {
  bare <- list2env(list(cars = cars, update = update), parent = baseenv())
  bare$fit <- cvxreg(dist ~ speed, cars)
  expect_identical(evalq(update(fit, shape = "concave"), bare)$shape, "concave")
})
