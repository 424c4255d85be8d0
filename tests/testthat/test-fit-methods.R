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
      expect_output(print(summary(saved$fits[[name]])), "Residuals|Scores")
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
})

test_that("no method ignores an argument in silence", {
  methods <- c(print, summary, tidy, glance, augment, residuals, fitted, coef, nobs, formula, terms)
  methods <- c(methods, model.frame, weights, deviance)
  for (fit in c(fits, later_fits(), latest_fits(), planes_fits())) {
    for (method in methods) {
      said <- capture_warnings(capture.output(method(fit, nonsense = 1)))
      expect_match(said, "`nonsense`", all = FALSE)
    }
    expect_silent(coef(fit, complete = FALSE))
    expect_silent(nobs(fit, use.fallback = TRUE))
    expect_silent(capture.output(print(list(fit), quote = FALSE)))
  }
  fit <- cvxreg(mpg ~ wt | qsec, mtcars)
  for (method in c(vcov, confint, sigma, logLik, df.residual, knots, model.matrix, simulate)) {
    expect_warning(method(fit, nonsense = 1), "`nonsense`", class = "shapefit_warning_argument")
  }
  expect_warning(knots(isotonic(dist ~ speed, cars), nonsense = 1), "`nonsense`")
  expect_silent(vcov(fit, complete = FALSE))
  expect_silent(logLik(fit, REML = FALSE))
  expect_silent(tidy(fits$isotonic, conf.int = FALSE, conf.level = 0.95))
  expect_warning(tidy(fits$isotonic, conf.int = TRUE), "`conf.int`")
  expect_warning(tidy(fits$plain, conf.int = TRUE), "`conf.int`")
  expect_warning(summary(fits$plain, type = "HC3"), "`type`")
  expect_output(print(fit, digits = 7), format(deviance(fit), digits = 7))
})

test_that("residuals of each type are those of lm(), and add up to the deviance", {
  peer <- lm(mpg ~ wt, mtcars, weights = hp)
  fit <- conlm(mpg ~ wt, mtcars, weights = hp)
  for (type in c("working", "response", "pearson", "deviance")) {
    expect_equal(residuals(fit, type), residuals(peer, type))
    expect_equal(augment(fit, type.residuals = type)$.resid, unname(residuals(peer, type)))
  }
  expect_refused(residuals(fit, "nonsense"), "argument", "`type`")
  for (loss in c("squared", "quantile", "expectile")) {
    fit <- cvxreg(mpg ~ wt, mtcars, weights = hp, loss = loss, error = "multiplicative")
    expect_equal(sum(weighted.residuals(fit)^2), deviance(fit))
    expect_equal(residuals(fit, "response"), mtcars$mpg - fitted(fit))
  }
  model <- cbind(ncases, ncontrols) ~ alcgp
  expect_equal(
    residuals(isotonic(model, esoph), "pearson"),
    residuals(glm(model, binomial, esoph), "pearson"),
    tolerance = 1e-6
  )
})

test_that("glance() and augment() have broom's columns and arguments", {
  peer <- lm(mpg ~ wt, mtcars, weights = hp)
  columns <- c("logLik", "AIC", "BIC", "df.residual")
  expect_equal(
    unlist(glance(conlm(mpg ~ wt, mtcars, weights = hp))[columns], use.names = FALSE),
    c(logLik(peer), AIC(peer), BIC(peer), 30)
  )
  expect_true(all(is.na(glance(fits$admm)[columns])))
  counts <- shapegam(carb ~ increasing(hp), mtcars, poisson)
  expect_equal(augment(counts, type.predict = "link")$.fitted, unname(log(fitted(counts))))
  expect_equal(augment(counts, newdata = mtcars)$.fitted, unname(fitted(counts)))
  limits <- predict(fits$line, se.fit = TRUE, interval = "confidence", level = 0.8)
  table <- augment(fits$line, se_fit = TRUE, interval = "confidence", conf.level = 0.8)
  expect_equal(table$.se.fit, unname(limits$se.fit))
  expect_equal(table$.lower, unname(limits$fit[, "lwr"]))
})

test_that("model.matrix() goes with coef()", {
  fit <- cvxreg(mpg ~ wt + hp | factor(cyl), mtcars)
  planes <- rowSums(model.matrix(fit) * coef(fit))
  expect_equal(planes + drop(model.matrix(fit, "linear") %*% coef(fit, "linear")), fitted(fit))
  distance <- directional_distance(cbind(mpg, hp) ~ wt, mtcars, c(mpg = 1))
  expect_near(rowSums(model.matrix(distance) * coef(distance)), fitted(distance), 1e-6)
  expect_equal(drop(model.matrix(fits$isotonic) %*% coef(fits$isotonic)), fitted(fits$isotonic))
  additive <- shapegam(mpg ~ decreasing(wt) + factor(cyl), mtcars)
  expect_identical(colnames(model.matrix(additive)), names(coef(additive)))
})

test_that("a fit has no NULL field, and `$` finds no other in place of one that is left out", {
  absent <- c("x", "z", "w", "weights", "model", "na.action", "offset", "outlines", "scales")
  for (fit in c(
    fits,
    later_fits(),
    latest_fits(),
    planes_fits(),
    list(dual_pmcls(1:5, c(1, 3, 4, 4, 5)))
  )) {
    expect_false(any(vapply(fit, is.null, NA)))
    expect_true(all(is.na(pmatch(setdiff(absent, names(fit)), names(fit), duplicates.ok = TRUE))))
  }
})

test_that("a coefficient of time says that it is per day", {
  data <- transform(cars, when = .POSIXct(3600 * (1:50 %% 7), "UTC"))
  days <- lm(dist ~ speed + I(as.numeric(when) / 86400), data)
  expect_equal(unname(coef(conlm(dist ~ speed + when, data))), unname(coef(days)))
  for (fit in list(
    cvxreg(dist ~ speed | when, data),
    cvxreg(data$speed, data$dist, linear = data["when"]),
    shapegam(dist ~ increasing(speed) + when, data),
    conlm(dist ~ speed + when, data),
    conlm(data[-2], data$dist)
  )) {
    expect_output(print(fit), "days.*when")
    expect_output(print(summary(fit)), "days.*when")
  }
})

test_that("standardize is standardise", {
  fit <- cvxreg(dist ~ speed, cars, ridge = 1, standardize = TRUE)
  expect_identical(fitted(fit), fitted(cvxreg(dist ~ speed, cars, ridge = 1, standardise = TRUE)))
  expect_false(update(fit, standardise = FALSE)$standardise)
  expect_false(update(fit, standardize = FALSE)$standardise)
  expect_true(cv_cvxreg(dist ~ speed, cars, ridge = 1, standardize = TRUE)$fit$standardise)
  expect_true(directional_distance(mpg ~ wt, mtcars, c(mpg = 1), standardize = TRUE)$standardise)
  expect_refused(cvxreg(1:3, 1:3, standardise = TRUE, standardize = TRUE), "argument", "not both")
})
