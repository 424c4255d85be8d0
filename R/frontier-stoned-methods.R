# The methods of a StoNED frontier.

#' @rdname stoned
#' @export
predict.stoned <- function(
  object,
  newdata = NULL,
  linear = NULL,
  ...,
  type = c("response", "gradient", "elasticity"),
  method = NULL,
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL
) {
  check_format(object)
  check_no_dots(...)
  uncertainty <- check_uncertainty(se.fit, interval, level, cl)
  type <- check_choice(type, "type", c("response", "gradient", "elasticity"))
  options <- Filter(Negate(is.null), list(method = method, linear = linear))
  of_fit <- function(type) rlang::inject(predict(object$fit, newdata, type = type, !!!options))
  prediction <- of_fit(type)
  if (type != "elasticity") {
    prediction <- to_frontier(object, prediction, type == "gradient")
  } else {
    average <- of_fit("response")
    prediction <- prediction * average / to_frontier(object, average)
  }
  with_uncertainty(prediction, uncertainty, object, newdata, linear, type)
}

#' @export
coef.stoned <- function(object, type = c("planes", "linear"), ...) {
  warn_of_dots(..., .harmless = "complete")
  if (inherits(object$fit, "isotonic")) {
    warn_ignored(if (!missing(type)) "type")
    return(to_frontier(object, coef(object$fit)))
  }
  if (check_choice(type, "type", c("planes", "linear")) == "linear") {
    return(coef(object$fit, "linear"))
  }
  planes <- coef(object$fit)
  to_frontier(object, planes, col(planes) > 1)
}

#' @export
formula.stoned <- function(x, ...) stats::formula(x$fit, ...)

#' @export
model.frame.stoned <- function(formula, ...) stats::model.frame(formula$fit, ...)

#' @export
deviance.stoned <- function(object, ...) stats::deviance(object$fit, ...)

#' @export
model.matrix.stoned <- function(object, ...) stats::model.matrix(object$fit, ...)

#' @export
refusal.stoned <- function(fit, task) {
  not_for("a StoNED fit, whose residuals are overfitted", "Use it on the regression, `$fit`.")
}

#' @rdname stoned
#' @export
plot.stoned <- function(x, which = c("frontier", "adjustments"), ...) {
  unit_step <- x$fit$unit_step
  if (check_choice(which, "which", c("frontier", "adjustments")) == "frontier") {
    if (is.null(unit_step)) {
      plot.shapefit(x, ...)
    } else {
      plot_targets(x, unit_step, ...)
    }
    return(invisible(x))
  }
  response <- if (is.null(unit_step)) x$blueprint$response else "Position along the direction,"
  if (is_multiplicative(x)) {
    response <- paste0("log(", response, ")")
  }
  style <- list(
    main = NULL,
    xlab = paste(response, "less its frontier"),
    ylab = "Units",
    col = "#C6DEEE",
    border = "white"
  )
  settings <- utils::modifyList(style, list(...))
  bars <- weighted_histogram(x$residuals, model_weights(x), settings$breaks %||% 20)
  settings$breaks <- NULL
  do.call(graphics::plot, c(list(bars), settings))
  graphics::abline(v = 0, col = plot_colours[["other"]], lwd = 2)
  invisible(x)
}

weighted_histogram <- function(values, weights, breaks) {
  bars <- graphics::hist(values[weights > 0], breaks, plot = FALSE)
  bar <- cut(values[weights > 0], bars$breaks, include.lowest = TRUE)
  bars$counts <- c(tapply(weights[weights > 0], bar, sum, default = 0), use.names = FALSE)
  bars$density <- bars$counts / sum(weights) / diff(bars$breaks)
  bars
}

#' @rdname stoned
#' @export
tidy.stoned <- function(x, ...) {
  warn_of_tidy_dots(...)
  estimates_table(fit_measures(x))
}

#' @rdname stoned
#' @export
augment.stoned <- function(x, data = NULL, newdata = NULL, ...) {
  table <- NextMethod()
  if (!is.null(newdata)) {
    return(table)
  }
  scores <- list(.inefficiency = x$inefficiency, .efficiency = x$efficiency)
  add_columns(x, table, lapply(scores, unpadded, fit = x))
}

#' @export
quick_measures.stoned <- function(fit) {
  data.frame(
    fit_measures(fit),
    quick_measures(fit$fit)[c("nobs", "ssr", "r.squared", "converged")],
    mean_efficiency = mean_efficiency(fit)
  )
}

#' @export
fit_measures.stoned <- function(fit) fit[c("sigma_u", "sigma_v", "mu", "lambda")]

#' @export
fit_surface.stoned <- function(fit, x) to_frontier(fit, fit_surface(fit$fit, x))

#' @export
fit_tables.stoned <- function(fit) {
  scores <- cbind(unpadded(fit, fit$inefficiency), unpadded(fit, fit$efficiency))
  list(Units = five_numbers(scores, c("Inefficiency", "Efficiency"), fit$weights))
}

#' @export
residual_quartiles.stoned <- function(fit) drop(quartile_table(fit$residuals, NULL, fit$weights))

#' @export
describe_fit.stoned <- function(fit) {
  details <- c(
    paste0(
      count_of(nobs(fit), "unit"),
      if (!is.null(fit$weights)) paste(" of total weight", figure(sum(fit$weights))),
      ", by ",
      fit$method
    ),
    paste0(
      "sigma_u ",
      figure(fit$sigma_u),
      ", sigma_v ",
      figure(fit$sigma_v),
      ", expected inefficiency ",
      figure(fit$mu)
    ),
    if (fit$sigma_u == 0) "The residuals have the wrong skewness, and show no inefficiency",
    paste("Mean efficiency", figure(mean_efficiency(fit)))
  )
  source <- if (inherits(fit$fit, "isotonic")) {
    sub("^(.)", "\\L\\1", describe_fit(fit$fit)$title, perl = TRUE)
  } else {
    describe_shape(fit$fit)
  }
  list(title = paste("StoNED", fit$frontier, "frontier from a", source), details = details)
}

mean_efficiency <- function(result) {
  stats::weighted.mean(unpadded(result, result$efficiency), model_weights(result), na.rm = TRUE)
}
