fits <- example_fits()

test_that("every fit has every method", {
  withr::local_pdf(NULL)
  for (fit in fits) {
    expect_output(print(fit), "onvex|oncave|Monotone|cone")
    expect_output(print(summary(fit)), "Residuals")
    expect_identical(plot(fit, main = "A title"), fit)
    expect_identical(nobs(fit), 31L)
    expect_gt(nrow(tidy(fit)), 0)
    expect_identical(nrow(glance(fit)), 1L)
    expect_identical(augment(fit)$.fitted, unname(fitted(fit)))
    expect_identical(augment(fit, trees)$.resid, unname(residuals(fit)))
  }
  expect_identical(plot(fits$admm, which = "history"), fits$admm)
  expect_identical(plot(fits$stoned, which = "adjustments"), fits$stoned)
  expect_identical(augment(fits$plain, newdata = trees)$.fitted, unname(predict(fits$plain, trees)))
  expect_equal(glance(fits$plain)$r.squared, 1 - ssr(fits$plain) / (30 * var(trees$Volume)))
})

test_that("fits saved in format 1 still print and predict", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  for (name in names(saved$fits)) {
    expect_output(print(summary(saved$fits[[name]])), "Residuals")
    expect_equal(predict_trees(saved$fits[[name]]), saved$predictions[[name]], tolerance = 1e-12)
  }
})

test_that("a fit from a later format is refused", {
  fits$plain$format_version <- 99L
  expect_refused(predict(fits$plain, trees), "format", "99")
})

test_that("a saved fit predicts the same in a new R process", {
  skip_on_cran()
  file <- withr::local_tempfile()
  saveRDS(fits, file)
  cl <- parallel::makeCluster(1)
  withr::defer(parallel::stopCluster(cl))
  read_and_predict <- function(file, predict_one) {
    library(shapefit)
    lapply(readRDS(file), predict_one)
  }
  predict_one <- predict_trees
  environment(read_and_predict) <- environment(predict_one) <- globalenv()
  expect_identical(
    parallel::clusterCall(cl, read_and_predict, file, predict_one)[[1]],
    lapply(fits, predict_trees)
  )
})
