#' Smooth a convex or concave fit
#'
#' Rounds off the corners where a fit's planes meet, so that its slopes change gradually. The result
#' keeps the fit's shape, its monotone directions and its Lipschitz bound. The simplest use is to
#' give `epsilon`, the most that the function may move.
#'
#' A convex fit is the highest of `m` planes \eqn{p_j(x)}. With `method = "planes"`, it becomes
#' \deqn{\max_s \left[ \sum_j s_j p_j(x) - \tau D(s) \right]}{max_s [sum_j s_j p_j(x) - tau D(s)]}
#' over shares \eqn{s} that are non-negative and sum to one. The *prox function* \eqn{D} charges for
#' unequal shares. `"entropy"` is \eqn{\sum_j s_j \log(m s_j)}{sum_j s_j log(m s_j)}, which gives a
#' log-sum-exp, and `"quadratic"` is \eqn{\sum_j (s_j - 1/m)^2 / 2}{sum_j (s_j - 1/m)^2 / 2}. Before
#' bias correction, the result is under a convex fit (over a concave one) by at most `tau * log(m)`
#' or `tau * (1 - 1 / m) / 2`.
#'
#' `method = "envelope"` smooths the [envelope][predict.cvxreg] instead. It takes the best of all
#' planes under the fitted values, after charging each `tau / 2` times its squared intercept and
#' slope. Those are in the data's own units, so centre and scale the data first. It has no error
#' bound that can be known in advance, and is `NA` outside the data's hull.
#'
#' The planes of a fit from [cvxreg_admm()] or [pmcls()] pass beyond its fitted values. The error
#' bound then allows for that, with a warning if it is the larger part.
#'
#' Smoothing shifts the planes, so a fit does not keep its returns to scale, its weak disposability
#' or its bounds.
#'
#' @param fit A fit from [cvxreg()], [cv_cvxreg()], [cvxreg_admm()] or [pmcls()].
#' @param tau How much to smooth, in the response's units. It is not the `tau` of a quantile.
#' @param prox `"entropy"` or `"quadratic"`.
#' @param method `"planes"` or `"envelope"`.
#' @param bias_correct Whether to add the constant that restores the mean fitted value.
#' @param epsilon An error budget, in place of `tau`: the most that the smooth function may differ
#'   from the fit, before bias correction.
#' @param object,x A smoothed fit.
#' @param type The `"response"`, its `"gradient"` in the predictors, or its `"elasticity"`.
#' @inheritParams predict.cvxreg
#' @returns A list of class `cvxreg_smooth`, with [plot()][plot.shapefit] and the
#'   [usual methods][shapefit-methods]. It holds `tau`, the `bias` that was added, and two bounds:
#'   `error_bound` on the distance from the fit, and `gradient_lipschitz` on how fast the gradient
#'   can change. `tidy()` gives these four, and `coef()` the tangent plane at each observation.
#' @inherit cvxreg_admm references
#' @examples
#' fit <- cvxreg(dist ~ speed, data = cars)
#' smooth <- cvxreg_smooth(fit, epsilon = 10)
#' smooth
#' plot(smooth)
#' predict(smooth, data.frame(speed = 15:17), type = "gradient")
#' @export
cvxreg_smooth <- function(
  fit,
  tau = NULL,
  prox = c("entropy", "quadratic"),
  method = c("planes", "envelope"),
  bias_correct = TRUE,
  epsilon = NULL
) {
  fit <- chosen_fit(fit)
  check_convex_fit(fit)
  if (length(fit$tau) > 1) {
    abort_as("unsupported", "`cvxreg_smooth()` needs a fit with one `tau`, but `fit` has several.")
  }
  method <- check_choice(method, "method", c("planes", "envelope"))
  if (method == "envelope" && identical(prox, "entropy")) {
    warn_as("argument", "The envelope has no entropy smoother, so `prox = \"quadratic\"` is used.")
  }
  prox <- check_choice(prox, "prox", c("entropy", "quadratic"))
  counts <- as.double(tabulate(fit$plane[takes_part(fit)], length(fit$planes$heights)))
  reach <- if (method == "envelope") {
    NA_real_
  } else if (prox == "entropy") {
    log(sum(counts))
  } else {
    (1 - 1 / sum(counts)) / 2
  }
  tau <- choose_tau(tau, epsilon, reach)
  planes <- plane_table(fit$planes)
  steepness <- if (method == "envelope") {
    1
  } else if (prox == "entropy") {
    max(abs(planes))
  } else {
    norm(sqrt(counts) * planes, "2")
  }
  smooth <- list(
    fit = fit,
    tau = tau,
    prox = if (method == "envelope") "quadratic" else prox,
    method = method,
    counts = counts,
    bias = 0,
    error_bound = max(tau * reach, overshoot(fit)),
    gradient_lipschitz = steepness^2 / tau,
    error = fit$error
  )
  if (isTRUE(smooth$error_bound > tau * reach + 1e-6 * diff(range(fit$y)))) {
    warn_as(
      "approximate",
      paste0(
        "The planes of `fit` pass up to ",
        figure(smooth$error_bound),
        " beyond its fitted values, so the smooth function can be that far from them."
      ),
      "`fit` is only approximate. Smooth a fit from `cvxreg()` instead."
    )
  }
  values <- on_smooth(smooth, fit$x)$values
  if (check_flag(bias_correct, "bias_correct")) {
    smooth$bias <- stats::weighted.mean(fit$values - values, model_weights(fit))
  }
  fitted <- with_linear_terms(fit, values + smooth$bias, fit$z)
  smooth <- new_fit(
    "cvxreg_smooth",
    smooth,
    fit_model(fit),
    fitted,
    residuals_from(fit, fit$y, fitted),
    fit$status,
    fit$iterations
  )
  with_call(smooth, match.call(), "cvxreg_smooth")
}

# How far the planes, which are what is smoothed, stray from the fitted values.
overshoot <- function(fit) {
  if (fit$converged && !is_approximate(fit)) 0 else max(abs(fit_surface(fit, fit$x) - fit$values))
}

check_convex_fit <- function(fit) {
  if (!inherits(fit, "cvxreg")) {
    abort_must("type", "fit", "a fit from `cvxreg()`, `cvxreg_admm()` or `pmcls()`", fit)
  }
  check_format(fit)
}

# `reach` is the error bound for each unit of `tau`.
choose_tau <- function(tau, epsilon, reach) {
  if (is.null(tau) == is.null(epsilon)) {
    abort_as("argument", "Give exactly one of `tau` and `epsilon`.")
  }
  if (is.null(epsilon)) {
    return(check_positive(tau, "tau"))
  }
  if (is.na(reach)) {
    abort_as(
      "unsupported",
      "`epsilon` cannot be used with the envelope, which has no error bound.",
      "Give `tau`."
    )
  }
  check_positive(epsilon, "epsilon") / if (reach > 0) reach else 1
}

on_smooth <- function(smooth, x) {
  fit <- smooth$fit
  found <- if (smooth$method == "envelope") {
    on_envelope(fit, x, smooth$tau)
  } else {
    used <- smooth$counts > 0
    planes <- list(
      centre = fit$planes$centre,
      heights = fit$planes$heights[used],
      slopes = fit$planes$slopes[used, , drop = FALSE]
    )
    request <- list(
      shape = fit$shape,
      planes = planes,
      counts = smooth$counts[used],
      new = x,
      prox = smooth$prox,
      tau = smooth$tau
    )
    split_jet(call_core(rust_convex_smooth, request, "Smoothing")$jet)
  }
  found$values <- found$values + smooth$bias
  found
}

#' @rdname cvxreg_smooth
#' @export
predict.cvxreg_smooth <- function(
  object,
  newdata = NULL,
  type = c("response", "gradient", "elasticity"),
  linear = NULL,
  ...,
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL
) {
  check_format(object)
  check_no_dots(...)
  uncertainty <- check_uncertainty(se.fit, interval, level, cl)
  type <- check_choice(type, "type", c("response", "gradient", "elasticity"))
  prediction <- predict_rows(object, newdata, linear, function(rows) {
    found <- add_linear_terms(object$fit, on_smooth(object, rows$x), rows$z)
    finish_prediction(object$fit, found, rows$x, type)
  })
  if (type == "response" && !is.null(newdata)) {
    warn_of_wild_planes(object$fit, prediction)
  }
  with_uncertainty(prediction, uncertainty, object, newdata, linear, type)
}

#' @export
coef.cvxreg_smooth <- function(object, type = c("planes", "linear"), ...) {
  warn_of_dots(..., .harmless = "complete")
  check_format(object)
  if (check_choice(type, "type", c("planes", "linear")) == "linear") {
    return(coef(object$fit, "linear"))
  }
  tangent <- on_smooth(object, object$x)
  label_planes(
    object$fit,
    cbind(tangent$values - rowSums(object$x * tangent$gradient), tangent$gradient)
  )
}

#' @rdname cvxreg_smooth
#' @export
tidy.cvxreg_smooth <- function(x, ...) {
  warn_of_tidy_dots(...)
  estimates_table(fit_measures(x))
}

#' @export
model.matrix.cvxreg_smooth <- function(object, ...) stats::model.matrix(object$fit, ...)

#' @export
refusal.cvxreg_smooth <- function(fit, task) {
  if (task == "prediction") {
    return(refusal(fit$fit, task))
  }
  not_for("a smoothed fit", "Use it on `$fit`. `predict(interval = \"prediction\")` works.")
}

#' @export
fit_surface.cvxreg_smooth <- function(fit, x) on_smooth(fit, x)$values

#' @export
fit_measures.cvxreg_smooth <- function(fit) {
  fit[c("tau", "bias", "error_bound", "gradient_lipschitz")]
}

#' @export
describe_fit.cvxreg_smooth <- function(fit) {
  details <- c(
    describe_data(fit),
    paste0(
      "The ",
      fit$method,
      ", with the ",
      fit$prox,
      " prox function and tau = ",
      figure(fit$tau)
    ),
    if (!is.na(fit$error_bound)) {
      paste0(
        "Within ",
        figure(
          if (fit$format_version > 1) fit$error_bound else max(fit$error_bound, overshoot(fit$fit))
        ),
        " of the fit, before a bias correction of ",
        figure(fit$bias)
      )
    },
    paste("The gradient's Lipschitz constant is at most", figure(fit$gradient_lipschitz))
  )
  list(title = paste("Smoothed", describe_shape(fit$fit)), details = details)
}

#' @export
refit_to.cvxreg_smooth <- function(fit, model, ...) {
  base <- refit_to(fit$fit, model, ...)
  suppressWarnings(
    cvxreg_smooth(base, fit$tau, fit$prox, fit$method, fit$bias != 0),
    "shapefit_warning_approximate"
  )
}
