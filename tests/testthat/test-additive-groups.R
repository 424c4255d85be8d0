panel <- function() {
  withr::local_seed(1)
  data <- smooth_data(600)
  data$unit <- gl(150, 4)
  data$y <- data$y + rnorm(150)[data$unit]
  data$count <- rpois(600, exp(data$y / 2))
  data
}

# Contrasts of its own keep a factor from being swept out.
unswept <- function(data) {
  contrasts(data$unit) <- contr.treatment(levels(data$unit))
  data
}

test_that("a swept fixed factor gives the fit and the inference of its indicators", {
  data <- panel()
  for (model in list(y ~ s(a, "increasing") + z + unit + (1 | site), y ~ 0 + s(a) + z + unit)) {
    swept <- shapegam(model, data, weights = w)
    plain <- shapegam(model, unswept(data), weights = w)
    expect_lt(ncol(swept$z), 3)
    expect_equal(coef(swept), coef(plain), tolerance = 1e-6)
    expect_equal(vcov(swept), vcov(plain), tolerance = 1e-6)
    expect_equal(model.matrix(swept), model.matrix(plain))
    limits <- function(fit) predict(fit, data[1:9, ], interval = "confidence")
    expect_equal(limits(swept), limits(plain), tolerance = 1e-6)
    expect_equal(
      anova(swept)[1:2, ],
      suppressWarnings(anova(plain))[1:2, ],
      tolerance = 1e-6,
      ignore_attr = TRUE
    )
    expect_equal(coef(summary(swept))["z", ], coef(summary(plain))["z", ], tolerance = 1e-6)
  }
  expect_error(predict(swept, transform(data, unit = "new")), "new level", class = "shapefit_error")
})

test_that("polygons beside many levels have the plain solver's fit", {
  data <- panel()
  model <- y ~ unit + increasing(a) + convex(b, "decreasing") + concave(z, smooth = TRUE) + g
  fields <- c("coefficients", "fitted.values", "dimension", "z", "curves")
  swept <- shapegam(model, data)
  plain <- shapegam(model, unswept(data))
  expect_length(swept$blueprint$swept_columns, 149)
  expect_equal(swept[fields], plain[fields], tolerance = 1e-6)
  expect_equal(vcov(swept), vcov(plain), tolerance = 1e-6)
  counts <- without_doubts(shapegam(count ~ unit + increasing(a), data, poisson))
  expect_additive_optimum(counts)
})

test_that("what a swept factor leaves unsettled is NA", {
  data <- panel()
  data$size <- as.integer(data$unit)^2
  expect_warning(
    fit <- shapegam(y ~ s(a) + size + z + unit, data),
    "`size`",
    class = "shapefit_warning_unidentified"
  )
  expect_equal(fitted(fit), fitted(shapegam(y ~ s(a) + z + unit, data)))
  data$count[1] <- 1
  expect_warning(
    fit <- shapegam(count ~ s(a) + unit, data, poisson),
    class = "shapefit_warning_separation"
  )
  empty <- paste0("unit", which(tapply(data$count, data$unit, sum) == 0))
  expect_warning(errors <- diag(vcov(fit)), class = "shapefit_warning_separation")
  expect_identical(names(which(is.na(errors))), empty)
})

test_that("a new level of a random intercept gets 0, whatever the type of its labels", {
  data <- panel()
  codes <- as.integer(data$site)
  expected <- fitted(shapegam(y ~ s(a) + (1 | site), data))
  for (labels in list(letters[1:13], 100000L * 1:13, as.Date("2020-01-01") + 1:13)) {
    data$site <- labels[codes]
    fit <- shapegam(y ~ s(a) + (1 | site), data)
    expect_equal(predict(fit, data), expected)
    terms <- predict(fit, data.frame(a = 0.5, site = labels[c(1, 13, NA)]), type = "terms")
    expect_identical(unname(terms[, 2] == 0), c(FALSE, TRUE, NA))
  }
})

test_that("a random intercept needs levels to compare, and rows within them", {
  expect_error(shapegam(mpg ~ (1 | wt > 0), mtcars), "two levels", class = "shapefit_error_size")
  expect_error(shapegam(mpg ~ (1 | seq_along(wt)), mtcars), "noise", class = "shapefit_error_size")
})
