test_that("the manual's table says what each kind of fit offers", {
  withr::local_seed(1)
  file <- system.file("extdata", "offers.csv", package = "shapefit")
  table <- read.csv(file, check.names = FALSE, row.names = 1)
  curve <- cvxreg(mpg ~ wt | qsec, mtcars)
  falling <- function(fitter, model, ...) fitter(model, mtcars, monotone = "decreasing", ...)
  fits <- list(
    `cvxreg(), one predictor` = curve,
    `cvxreg(), several predictors` = update(curve, . ~ . + hp),
    `cvxreg(), with a penalty or lipschitz` = update(curve, ridge = "auto"),
    `cvxreg(), with bounds` = update(curve, lower = 14),
    `cvxreg(), multiplicative error` = update(curve, error = "multiplicative"),
    `cvxreg_planes()` = cvxreg_planes(mpg ~ wt | qsec, mtcars),
    `Quantile or expectile, one tau` = update(curve, loss = "quantile"),
    `Several tau` = update(curve, loss = "expectile", tau = 1:2 / 3),
    `isotonic(), one predictor` = falling(isotonic, mpg ~ wt),
    `isotonic(), outcomes` = falling(isotonic, factor(am) ~ wt),
    `isotonic(), several predictors` = falling(isotonic, mpg ~ wt + hp),
    `isotonic(), with bounds` = falling(isotonic, mpg ~ wt, lower = 14),
    `gpav()` = falling(gpav, mpg ~ wt + hp),
    `shapegam(), s() terms` = shapegam(mpg ~ s(wt, "decreasing") + qsec, mtcars),
    `shapegam(), steps and broken lines` = shapegam(mpg ~ decreasing(wt) + qsec, mtcars),
    `shapegam(), s() terms, binomial` = shapegam(vs ~ s(wt, "decreasing") + am, mtcars, binomial),
    `shapegam(), one quantile` = shapegam(mpg ~ s(wt) + qsec, mtcars, loss = "quantile"),
    `conlm()` = conlm(mpg ~ wt + qsec, mtcars, lower = c(qsec = 0)),
    `conlm(), with a ridge` = conlm(mpg ~ wt + qsec, mtcars, lower = c(qsec = 0), ridge = 1),
    `conlm(), binomial` = conlm(vs ~ wt + am, mtcars, lower = c(am = 0), family = binomial),
    `directional_distance()` = directional_distance(mpg ~ wt | qsec, mtcars, c(mpg = 1)),
    `cvxreg_admm(), pmcls()` = pmcls(mpg ~ qsec, mtcars),
    `cvxreg_smooth()` = cvxreg_smooth(curve, 1),
    `stoned()` = suppressWarnings(stoned(curve, "cost")),
    `dea_scores()` = dea_scores(mpg ~ wt, mtcars)
  )
  interval <- function(kind) {
    function(fit) predict(fit, mtcars[1, ], type = "response", interval = kind)
  }
  offers <- list(
    `sigma(), AIC()` = function(fit) c(sigma(fit), AIC(fit)),
    `Standard errors` = confint,
    `Confidence intervals` = interval("confidence"),
    Band = interval("band"),
    `Prediction intervals` = interval("prediction"),
    `shape_test()` = function(fit) shape_test(fit, nsim = 1),
    `anova()` = function(fit) anova(fit, nsim = 1),
    `simulate()` = simulate
  )
  works <- function(use, fit) {
    result <- tryCatch(suppressWarnings(use(fit)), shapefit_error_unsupported = function(error) {
      NULL
    })
    if (is.null(result)) "" else "yes"
  }
  found <- t(sapply(fits, function(fit) sapply(offers, works, fit)))
  expect_identical(found, as.matrix(table))
})

test_that("a frontier's refusals point only to calls that work", {
  withr::local_seed(1)
  distance <- directional_distance(mpg ~ wt, mtcars, c(mpg = 1))
  regressions <- list(distance, cvxreg(mpg ~ wt + hp, mtcars), pmcls(mpg ~ qsec, mtcars))
  fits <- c(
    regressions,
    suppressWarnings(lapply(regressions, stoned)),
    list(update(distance, loss = "quantile")),
    lapply(c("convex", "free"), function(hull) dea_scores(mpg ~ wt, mtcars, hull = hull))
  )
  interval <- function(kind) function(fit) predict(fit, mtcars[1, ], interval = kind)
  refusal_of <- function(use, fit) {
    tryCatch(
      suppressWarnings({
        use(fit)
        ""
      }),
      shapefit_error = conditionMessage
    )
  }
  for (fit in fits) {
    for (use in c(sigma, vcov, simulate, interval("confidence"), interval("prediction"))) {
      advice <- list(
        `$fit` = function(fit) use(fit$fit),
        `confint()` = confint,
        `see \`interval\`` = interval("confidence"),
        `"prediction"` = interval("prediction")
      )
      hint <- sub("^[^\n]*", "", refusal_of(use, fit))
      for (advised in advice[vapply(names(advice), grepl, NA, hint, fixed = TRUE)]) {
        expect_identical(refusal_of(advised, fit), "")
      }
    }
  }
})
