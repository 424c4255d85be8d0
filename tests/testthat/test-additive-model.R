expect_as_glm <- function(call) {
  call <- substitute(call)
  ours <- without_doubts(eval(call, parent.frame()))
  call[[1]] <- quote(glm)
  call$control <- list(epsilon = 1e-14, maxit = 100)
  if (anyNA(coef(ours))) {
    call$control <- NULL # glm() ties its test of rank to `epsilon`.
  }
  theirs <- eval(call, parent.frame())
  same <- function(get) expect_equal(get(ours), get(theirs), tolerance = 1e-6)
  same(coef)
  same(fitted)
  same(nobs)
  same(function(fit) c(deviance(fit), fit$null.deviance))
  same(function(fit) weights(fit, "working"))
  same(function(fit) predict(fit))
  same(function(fit) suppressWarnings(predict(fit, eval(call$data)[3:7, ], type = "response")))
  same(function(fit) as.data.frame(predict(fit, type = "terms")))
  for (type in c("deviance", "pearson", "working", "response")) {
    same(function(fit) residuals(fit, type))
  }
  same(function(fit) as.data.frame(residuals(fit, "partial")))
}

test_that("a model without shaped terms is that of glm()", {
  skip_if_not_installed("MASS")
  expect_as_glm(shapegam(breaks ~ wool * tension, data = warpbreaks, family = quasipoisson))
  expect_as_glm(shapegam(
    mpg ~ factor(cyl):wt + wt + poly(hp, 2) + I(am > 0),
    data = mtcars,
    weights = gear
  ))
  expect_as_glm(shapegam(
    mpg ~ 0 + wt + I(vs > 0),
    data = mtcars,
    family = Gamma("log"),
    offset = log(gear)
  ))
  expect_as_glm(shapegam(
    Claims ~ Age + offset(log(Holders)),
    data = MASS::Insurance,
    family = "poisson"
  ))
  expect_as_glm(shapegam(Ozone ~ ., data = airquality, subset = Month > 5, na.action = na.exclude))
  expect_as_glm(shapegam(mpg ~ wt + I(2 * wt) + hp, data = mtcars))
  expect_as_glm(shapegam(carb ~ hp, data = mtcars, family = quasi("log", "mu^2")))
})

test_that("a binomial response takes the forms that it does in glm()", {
  expect_as_glm(shapegam(cbind(ncases, ncontrols) ~ agegp + alcgp, data = esoph, family = binomial))
  expect_as_glm(shapegam(
    ncases / (ncases + ncontrols) ~ tobgp,
    data = esoph,
    family = quasibinomial,
    weights = ncases + ncontrols
  ))
  expect_as_glm(shapegam(am > 0 ~ wt, data = mtcars, family = binomial))
  expect_as_glm(shapegam(factor(am) ~ wt, data = mtcars, family = binomial))
  expect_as_glm(shapegam(factor(gear) ~ qsec, data = mtcars, family = binomial))
  fit <- shapegam(factor(gear) ~ qsec, mtcars, binomial)
  expect_equal(augment(fit, newdata = mtcars)$.resid, unname(residuals(fit, "response")))

  grouped <- without_doubts(shapegam(
    cbind(ncases, ncontrols) ~ increasing(agegp) + concave(alcgp),
    esoph,
    binomial
  ))
  rows <- rep(rep(seq_len(nrow(esoph)), 2), c(esoph$ncases, esoph$ncontrols))
  people <- cbind(esoph[rows, ], case = seq_along(rows) <= sum(esoph$ncases))
  single <- without_doubts(update(grouped, case ~ ., data = people))
  expect_equal(predict(single, esoph, "response"), fitted(grouped))
})

test_that("offsets enter a shaped fit, and its predictions, from either place", {
  new <- data.frame(hp = c(100, 200), gear = c(30, 2))
  inside <- shapegam(carb ~ increasing(hp) + offset(log(gear)), mtcars, poisson)
  outside <- shapegam(carb ~ increasing(hp), mtcars, poisson, offset = log(gear))
  rates <- isotonic(carb / gear ~ hp, mtcars, weights = gear)
  expect_equal(predict(inside, new, "response"), new$gear * predict(rates, new))
  expect_equal(predict(outside, new), predict(inside, new))
  expect_error(predict(outside, new[1]), "`gear`", class = "shapefit_error_size")
})

test_that("new data are coded as the fit's were", {
  data <- transform(mtcars, size = ordered(cyl), day = as.Date("2020-01-01") + hp)
  fit <- shapegam(mpg ~ decreasing(size) + convex(scale(wt)) + concave(day) + factor(gear), data)
  expect_equal(predict(fit, data[5:6, ]), fitted(fit)[5:6])
  expect_equal(predict(fit, transform(data, size = cyl, day = format(day))), fitted(fit))
  expect_length(predict(fit, data[0, ], "response"), 0)
  expect_error(predict(fit, transform(data, size = 5)), "new level", class = "shapefit_error_value")
  expect_error(predict(fit, transform(data, wt = Inf)), class = "shapefit_error_value")
  expect_error(predict(fit, mtcars), "`size`", class = "shapefit_error_size")
  data$size[2] <- data$gear[3] <- NA
  expect_identical(unname(which(is.na(predict(fit, data)))), 2:3)
})

test_that("unusable data are refused by name", {
  expect_error(
    shapegam(mpg ~ convex(factor(cyl)), mtcars),
    "ordered",
    class = "shapefit_error_type"
  )
  expect_error(shapegam(mpg ~ convex(poly(wt, 2)), mtcars), "poly", class = "shapefit_error_type")
  expect_error(
    shapegam(mpg ~ convex(log(am)), mtcars),
    "log(am)",
    fixed = TRUE,
    class = "shapefit_error_value"
  )
  expect_error(
    shapegam(mpg ~ convex(wt), mtcars, offset = log(am)),
    "offset",
    class = "shapefit_error_value"
  )
  expect_error(shapegam(mpg ~ convex(wt), mtcars, subset = wt < 0), class = "shapefit_error_size")
  expect_error(shapegam(factor(am) ~ convex(wt), mtcars), class = "shapefit_error_type")
  expect_error(shapegam(mpg ~ convex(wt) | am, mtcars), "bar", class = "shapefit_error_unsupported")
  expect_error(shapegam(mtcars), "formula", class = "shapefit_error_argument")
})
