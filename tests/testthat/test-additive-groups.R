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
    expect_equal(model.matrix(swept), model.matrix(plain))
    for (type in c("const", "HC1")) {
      expect_equal(vcov(swept, type), vcov(plain, type), tolerance = 1e-6)
    }
    tests <- function(fit) anova(fit, type = "const")[c("z", "unit"), 1:2]
    expect_equal(tests(swept), tests(plain), tolerance = 1e-6, ignore_attr = TRUE)
    # Under a known dispersion, with no smoothing to settle, the intervals are the same too.
    swept <- without_doubts(update(swept, count + 1 ~ s(sign(z)) + a + unit, family = poisson))
    plain <- update(swept, data = unswept(data))
    limits <- function(fit) predict(fit, data[1:9, ], interval = "confidence")
    expect_equal(limits(swept), limits(plain), tolerance = 1e-6)
    expect_equal(vcov(swept), vcov(plain), tolerance = 1e-6)
  }
  expect_error(predict(swept, transform(data, unit = "new")), "new level", class = "shapefit_error")
})

test_that("polygons beside many levels have the plain solver's fit", {
  data <- panel()
  model <- y ~ unit + increasing(a) + convex(b, "decreasing") + concave(z, smooth = TRUE) + g
  fields <- c("coefficients", "fitted.values", "dimension", "curves")
  swept <- shapegam(model, data)
  plain <- shapegam(model, unswept(data))
  expect_lt(ncol(swept$z), 3)
  expect_equal(model.matrix(swept), model.matrix(plain))
  expect_equal(swept[fields], plain[fields], tolerance = 1e-6)
  expect_identical(dimnames(coef(summary(swept))), dimnames(coef(summary(plain))))
  linear <- shapegam(y ~ z + unit + a, data, weights = w)
  expect_equal(confint(linear, type = "const"), confint(lm(y ~ z + unit + a, data, weights = w)))
  expect_equal(vcov(linear), vcov(update(linear, data = unswept(data))))
  expect_warning(
    shapegam(y ~ increasing(a) + increasing(a^3) + unit, data),
    class = "shapefit_warning_unidentified"
  )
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

test_that("a level is known by its value, however it is typed", {
  data <- transform(panel(), id = 100000L * as.integer(site))
  fit <- shapegam(y ~ a + (1 | id), transform(data, id = factor(id)))
  expect_equal(predict(fit, transform(data, id = as.numeric(id))), fitted(fit))
  data$when <- as.POSIXct("2020-01-01", tz = "UTC") + 43200 * as.integer(data$site)
  midnight <- match("2", data$site)
  for (labels in list(data$when, factor(data$when))) {
    fit <- shapegam(y ~ a + (1 | when), transform(data, when = labels))
    expect_equal(predict(fit, data[midnight, ]), fitted(fit)[midnight])
  }
  fit <- shapegam(y ~ a + (1 | when), data)
  attr(data$when, "tzone") <- "Asia/Tokyo"
  expect_equal(predict(fit, data), fitted(fit))
})

test_that("outcomes in small groups have their intercepts integrated out, or a warning", {
  withr::local_seed(2)
  data <- data.frame(g = gl(400, 3), z = rnorm(1200), h = gl(5, 1, 1200))
  data$y <- rbinom(1200, 1, plogis(data$z + rnorm(400, sd = 2)[data$g]))
  loss <- function(p) {
    nodes <- qnorm(ppoints(200), sd = exp(p[3]))
    chances <- plogis((2 * data$y - 1) * outer(p[1] + p[2] * data$z, nodes, "+"), log.p = TRUE)
    -sum(log(rowMeans(exp(rowsum(chances, data$g)))))
  }
  best <- optim(c(0, 1, 0.7), loss, method = "BFGS", hessian = TRUE)
  fit <- shapegam(y ~ z + (1 | g), data, binomial)
  expect_near(coef(fit), best$par[1:2], 0.01)
  expect_near(summary(fit)$tables[[1]]$`Std. Dev.`, exp(best$par[3]), 0.03)
  expect_near(sqrt(diag(vcov(fit)) / diag(solve(best$hessian))[1:2]), c(1, 1), 0.05)
  expect_warning(update(fit, family = quasibinomial), class = "shapefit_warning_approximation")
  expect_match(summary(update(fit, . ~ . + (1 | h)))$notes, "Laplace.*1 . h", all = FALSE)
})

test_that("a fit with a term of an unknown kind is refused", {
  fit <- shapegam(mpg ~ s(wt), mtcars)
  fit$shapes$kind <- "wavelet"
  expect_error(predict(fit, mtcars), "wavelet", class = "shapefit_error_format")
})

test_that("a random intercept needs levels to compare, and rows within them", {
  expect_error(shapegam(mpg ~ (1 | wt > 0), mtcars), "two levels", class = "shapefit_error_size")
  expect_error(shapegam(mpg ~ (1 | seq_along(wt)), mtcars), "noise", class = "shapefit_error_size")
})
