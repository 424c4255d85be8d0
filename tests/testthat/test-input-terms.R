test_that("a formula that is updated by a dot keeps its columns", {
  withr::local_seed(3)
  data <- mixed_data()
  columns <- function(model) model.matrix(model, na.omit(data))
  for (round in 1:60) {
    terms <- c(single_terms, "text", "(L & a > 0.3)", "(L | M)", "(k %% 2)", "I(a * 0.1)")
    model <- as.formula(paste("y ~", if (round %% 3 == 0) "0 +", draw_side(data, terms)))
    updated <- update_formula(model, . ~ ., has_bar = FALSE)
    expect_setequal(term_keys(terms(updated)), term_keys(terms(model)))
    expect_identical(ncol(columns(updated)), ncol(columns(model)))
    expect_setequal(term_keys(terms(as.formula(deparse1(updated)))), term_keys(terms(model)))
  }
})

test_that("update() keeps a comparison apart from its neighbours, in every fitter", {
  for (fitter in list(cvxreg, isotonic, conlm, shapegam)) {
    fit <- fitter(mpg ~ wt + (hp > 150), data = mtcars)
    expect_equal(fitted(fit), fitted(fitter(mpg ~ wt + I(hp > 150), data = mtcars)))
    expect_equal(
      fitted(update(fit, . ~ . + (qsec > 18))),
      fitted(fitter(mpg ~ wt + I(hp > 150) + I(qsec > 18), data = mtcars))
    )
  }
  fit <- cvxreg(mpg ~ wt | (hp > 150) + am, mtcars)
  expect_identical(deparse(formula(update(fit, . ~ . - am))), "mpg ~ wt | (hp > 150)")
})

test_that("update() keeps offsets, a missing intercept and every digit", {
  model <- eval(bquote(y ~ 0 + I(x * .(pi)) + offset(log(t))))
  updated <- terms(update_formula(model, log(.) ~ . + z, has_bar = FALSE))
  expect_identical(attr(updated, "intercept"), 0L)
  expected <- list(quote(log(y)), bquote(I(x * .(pi))), quote(z), quote(offset(log(t))))
  expect_identical(variables_of(updated), expected)
})
