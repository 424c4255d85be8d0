#' Intervals for a fitted function, and for new responses
#'
#' `predict()` gives three kinds of interval, and `plot()` shades them for one predictor.
#' `vignette("uncertainty")` has their measured coverage.
#'
#' # Confidence intervals
#' Those of [shapegam()] are described with [its methods][predict.shapegam].
#'
#' The others are for the function at a point, from a least-squares fit of [isotonic()] or
#' [cvxreg()] in one predictor, within the range of the data. They are `c * sigma / sqrt(m)` to each
#' side, where `m` is the number of rows (or their total weight) on the flat or straight piece that
#' holds the point. The noise level `sigma` comes from the `n^(2/3)` nearest rows, so it may vary
#' along the curve, and is at least its mean over the piece. The constant `c` is 2.13 at 95%, and is
#' known for levels from 0.8 to 0.99. With `type = "gradient"` the interval is for a convex fit's
#' slope. For a monotone fit to [outcomes][isotonic], Wilson's interval for a proportion is used
#' with the same constant.
#'
#' That rule covers too little at the ends of a convex fit, and at a kink. So a convex fit's
#' interval is never narrower than that of a least-squares line which bends at the same knots. A fit
#' with `lipschitz`, a penalty, bounds, `undesirable` or any but variable `returns` is refused. With
#' more predictors no known interval holds its level.
#'
#' `se.fit` is the standard error that would give the same 95% interval under normal theory.
#'
#' # Bands
#' A band holds the whole of an increasing or decreasing function at once, and so is wider. It joins
#' simultaneous intervals for the means of runs of neighbouring rows. For outcomes these are Clopper
#' and Pearson's limits. Where no run lies to one side of a point, the band is open on that side.
#'
#' # Prediction intervals
#' These are for a new response, from any fit with predictors, one numeric response and one `tau`,
#' except [stoned()] and fits to outcomes. They come from ten more fits, each without a tenth of the
#' rows. This is the cross-validation method CV+ of Barber et al. They assume only that new rows are
#' drawn as the old ones were. The ten fits of [cvxreg()] stop early, as those of [cv_cvxreg()] do.
#'
#' **Their width follows the prediction.** Each held-out error is divided by a spread: the family's
#' standard deviation, times a broken line in the prediction that is fitted to the errors of the
#' other nine tenths. The level holds on average over new rows, and roughly at each size of
#' prediction. A spread that changes in another way, or with a row's weight, is not followed.
#'
#' Each limit comes from its own tail of the errors, so skewed errors give a lopsided interval. At
#' 95% that takes 39 rows. With fewer the tails are pooled, and with under 19 the limits are
#' infinite. The limits keep within the family's range. For least squares, they stop at 0 if neither
#' a response nor the prediction is negative.
#'
#' With a random intercept in [shapegam()], a known group's interval is about its own intercept, and
#' is wider if the group has few rows. A new group's adds the spread between groups, which it takes
#' to be normal on the scale of the link. Student's t allows for their number, so with two or three
#' groups that interval is very wide.
#'
#' @param se.fit Whether to return standard errors too.
#' @param interval `"none"`, or a `"confidence"` interval, a `"band"` or a `"prediction"` interval.
#'   See [shapefit-intervals].
#' @param level The interval's level.
#' @param cl A cluster from [parallel::makeCluster()] to spread the refits over.
#' @returns As for [predict.lm()]: a matrix with the columns `fit`, `lwr` and `upr`. With `se.fit`,
#'   a list of `fit` and `se.fit`.
#' @references
#' Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
#' the jackknife+. *Annals of Statistics*, 49, 486-507.
#'
#' Deng, H., Han, Q. and Zhang, C.-H. (2021). Confidence intervals for multiple isotonic regression
#' and other monotone models. *Annals of Statistics*, 49, 2021-2052. \doi{10.1214/20-AOS2025}
#'
#' Deng, H., Han, Q. and Sen, B. Inference for local parameters in convexity constrained models.
#' arXiv:2006.10264.
#' @examples
#' fit <- isotonic(dist ~ speed, data = cars)
#' predict(fit, data.frame(speed = 15), interval = "confidence")
#' predict(fit, data.frame(speed = 15), interval = "prediction", level = 0.9)
#' plot(fit, interval = "confidence")
#' @name shapefit-intervals
NULL

# NULL if the prediction alone is wanted.
check_uncertainty <- function(se.fit, interval, level, cl = NULL) {
  if (isFALSE(se.fit) && identical(interval, "none")) {
    return(NULL)
  }
  check_cluster(cl)
  request <- list(
    se.fit = check_flag(se.fit, "se.fit"),
    interval = check_choice(interval, "interval", c("none", "confidence", "band", "prediction")),
    level = check_level(level),
    cl = cl
  )
  if (request$se.fit || request$interval != "none") request
}

# Every predict() method ends here.
with_uncertainty <- function(prediction, request, fit, newdata, linear = NULL, type = "response") {
  if (is.null(request)) {
    return(prediction)
  }
  at_rows <- function(request) {
    # The prediction has already warned about the new data.
    suppressWarnings(
      predict_rows(fit, newdata, linear, function(new) limits_at(fit, new, request, type)),
      "shapefit_warning_type"
    )
  }
  result <- list(fit = prediction)
  if (request$interval != "none") {
    limits <- at_rows(request)
    result$fit <- cbind(fit = c(prediction), lwr = limits[, 1], upr = limits[, 2])
    rownames(result$fit) <- rownames(limits)
  }
  if (!request$se.fit) {
    return(result$fit)
  }
  if (request$interval != "confidence" || request$level != 0.95) {
    limits <- at_rows(replace(request, c("interval", "level"), list("confidence", 0.95)))
  }
  implied <- (limits[, 2] - limits[, 1]) / (2 * stats::qnorm(0.975))
  c(result, list(se.fit = if (ncol(limits) == 3) limits[, 3] else implied))
}

# Lower and upper limits at coded rows. A third column may hold their standard errors.
limits_at <- function(fit, new, request, type = "response") UseMethod("limits_at")

#' @export
limits_at.default <- function(fit, new, request, type = "response") {
  require_prediction(fit, request, type)
  fold_limits(fit, predicted_folds(fit, new, request$cl), request$level)
}

require_prediction <- function(fit, request, type) {
  if (request$interval != "prediction") {
    refuse_curve(fit, request, "a fit of `cvxreg()` or `isotonic()` with one predictor")
  }
  require_support(fit, "prediction", interval_call(request))
  is_response <- type == "response" || type == "link" && is_least_squares(family_of(fit))
  if (!is_response) {
    abort_as("unsupported", paste(code(interval_call(request)), "needs `type = \"response\"`."))
  }
}

interval_call <- function(request) paste0("interval = ", quoted(request$interval))

refuse_curve <- function(fit, request, needs) {
  require_support(fit, "freedom", interval_call(request))
  hint <- if (supports(fit, "prediction")) "`interval = \"prediction\"` works, for new responses."
  message <- paste0(code(interval_call(request)), " and `se.fit` need ", needs, ".")
  abort_as("unsupported", message, hint)
}

# Whether a `request` is about the curve of a fit in one predictor.
asks_for_curve <- function(fit, request) {
  request$interval != "prediction" && identical(ncol(fit$x), 1L) && supports(fit, "freedom")
}
