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

for (version in seq_len(format_version)) {
  test_that(paste("fits saved in format", version, "still print and predict"), {
    saved <- readRDS(test_path("fixtures", paste0("format-", version, ".rds")))
    for (name in names(saved$fits)) {
      expect_output(print(summary(saved$fits[[name]])), "Residuals")
      expect_equal(predict_trees(saved$fits[[name]]), saved$predictions[[name]], tolerance = 1e-12)
    }
  })
}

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

test_that("augment() keeps a tibble, and gives new data their residuals", {
  skip_if_not_installed("tibble")
  table <- tibble::as_tibble(trees)
  for (fit in fits[c("plain", "admm", "smooth", "cv", "isotonic")]) {
    new <- augment(fit, newdata = table)
    expect_s3_class(new, "tbl_df")
    expect_identical(new$.resid, trees$Volume - unname(predict(fit, trees)))
    expect_s3_class(augment(fit, table), "tbl_df")
    expect_named(augment(fit, newdata = trees[1:2]), c("Girth", "Height", ".fitted"))
  }
  expect_s3_class(augment(cvxreg(Volume ~ Girth, table)), "tbl_df")
  for (fit in list(
    cvxreg(scale(Volume) ~ Girth, trees),
    cvxreg(Volume ~ Girth, trees, error = "multiplicative")
  )) {
    expect_near(augment(fit, newdata = trees[1:4, ])$.resid, residuals(fit)[1:4], 1e-6)
  }
})

test_that("under na.exclude, all that is per observation lines up with the data", {
  air <- airquality[1:60, ]
  dropped <- is.na(air$Ozone)
  fit_by <- function(fitter, ...) fitter(Ozone ~ Temp, air, na.action = na.exclude, ...)
  fit <- cvxreg(Ozone ~ Temp, air, weights = Day, na.action = na.exclude, error = "multiplicative")
  frontier <- stoned(fit, "production", "quasi-likelihood")
  penalised <- fit_by(pmcls)
  for (values in list(
    weights(fit),
    coef(fit)[, 1],
    augment(fit)$.resid,
    frontier$efficiency,
    frontier$inefficiency,
    augment(frontier, air)$.efficiency,
    coef(cvxreg_smooth(fit, 1))[, 2],
    penalised$eps,
    penalised$slopes[, 1],
    fit_by(gpav)$blocks,
    fit_by(cv_cvxreg, lipschitz = 1:2, foldid = rep(1:2, 30))$foldid
  )) {
    expect_identical(unname(is.na(values)), dropped)
  }
  expect_identical(unique(tidy(fit)$observation), which(!dropped))
  expect_identical(augment(fit)$Ozone, air$Ozone)
})

test_that("geom_smooth() draws, and every predict() takes type = \"response\"", {
  skip_if_not_installed("ggplot2")
  for (fitter in list(cvxreg, isotonic, gpav, cvxreg_admm)) {
    layer <- ggplot2::geom_smooth(method = fitter, formula = y ~ x, se = FALSE)
    drawn <- ggplot2::layer_data(ggplot2::ggplot(cars, ggplot2::aes(speed, dist)) + layer)
    expect_near(drawn$y, predict(fitter(dist ~ speed, cars), seq(4, 25, length.out = 80)), 1e-9)
  }
  for (fit in fits[!names(fits) %in% c("graph", "cone")]) {
    expect_identical(predict(fit, trees, type = "response"), predict(fit, trees))
  }
})

test_that("a quantile fit prints its own loss", {
  fit <- cvxreg(dist ~ speed, cars, loss = "quantile", tau = 0.8)
  loss <- sum(residuals(fit) * (0.8 - (residuals(fit) < 0)))
  expect_equal(deviance(fit), loss)
  expect_output(print(fit), paste("Quantile loss", format(loss, digits = 4)))
  expect_false(any(grepl("squares", capture.output(summary(fit)))))
})

test_that("weighted quartiles are those of repeated rows", {
  withr::local_seed(1)
  for (round in 1:20) {
    values <- rnorm(7)
    counts <- c(2, sample(0:4, 6, replace = TRUE))
    expect_near(weighted_quartiles(values, counts), quantile(rep(values, counts)), 1e-12)
    expect_near(weighted_quartiles(values, rep(0.1, 7)), quantile(values), 1e-12)
  }
})

test_that("augment() takes the options of predict() for the fit's own rows too", {
  for (action in c(na.omit, na.exclude)) {
    fit <- isotonic(Ozone ~ Temp, airquality, na.action = action)
    limits <- unname(predict(fit, interval = "confidence"))
    expect_identical(augment(fit, interval = "confidence")$.lower, limits[, 2])
    centred <- augment(fit, airquality, method = "centred")
    expected <- airquality$Ozone - predict(fit, airquality, method = "centred")
    expect_equal(centred$.resid, unname(expected))
  }
  counts <- shapegam(stations ~ increasing(mag), quakes[1:100, ], poisson)
  expect_equal(augment(counts, type = "link")$.fitted, unname(log(fitted(counts))))
  frontier <- stoned(cvxreg(dist ~ speed, cars), "cost", "quasi-likelihood")
  expect_identical(
    c(augment(frontier, type = "gradient")$.fitted),
    c(predict(frontier, type = "gradient"))
  )
  # As in broom, an argument that means nothing here is passed over.
  expect_identical(augment(frontier, conf.int = TRUE), augment(frontier))
})
