test_that("shaped terms need no function, and ignore one of their name", {
  expect_false(any(names(shape_signatures) %in% getNamespaceExports("shapefit")))
  home <- list2env(
    list(convex = function(...) stop("called"), increasing = mtcars$hp),
    NULL,
    baseenv()
  )
  fit <- shapegam(as.formula("mpg ~ convex(wt^2) + decreasing(increasing)", home), mtcars)
  plain <- shapegam(mpg ~ convex(a) + decreasing(hp), transform(mtcars, a = wt^2))
  expect_equal(fitted(fit), fitted(plain))
  expect_identical(environment(formula(fit)), home)
  expect_equal(model.frame(terms(fit), mtcars), model.frame(fit))
})

test_that("a fit keeps the values of its terms' options", {
  direction <- "decreasing"
  is_smooth <- TRUE
  fit <- shapegam(mpg ~ convex(wt, smooth = is_smooth, direction) + am, mtcars)
  direction <- "increasing"
  rm(is_smooth)
  expect_equal(fitted(update(fit)), fitted(fit))
  expect_identical(describe_shapes(fit$shapes), "smooth, convex, decreasing")
  expect_identical(update(fit, . ~ . - am + concave(hp))$shapes$name, c("wt", "hp"))
  expect_identical(shapegam(mpg ~ convex(wt) + convex(hp) - convex(wt), mtcars)$shapes$name, "hp")
})

test_that("misplaced and misspelt terms are refused", {
  for (model in c(
    mpg ~ convex(wt):am,
    mpg ~ convex(wt) * am,
    mpg ~ exp(convex(wt)),
    convex(mpg) ~ wt,
    mpg ~ convex(concave(wt))
  )) {
    expect_error(shapegam(model, mtcars), "by itself", class = "shapefit_error_unsupported")
  }
  for (model in c(
    mpg ~ convex(),
    mpg ~ convex(wt, "up"),
    mpg ~ convex(wt, hp),
    mpg ~ increasing(wt, k = 3),
    mpg ~ increasing(wt, "convex")
  )) {
    expect_error(shapegam(model, mtcars), class = "shapefit_error_argument")
  }
})
