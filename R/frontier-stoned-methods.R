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
  if (!is.null(uncertainty)) {
    refuse_frontier_interval(object, uncertainty)
  }
  type <- check_choice(type, "type", c("response", "gradient", "elasticity"))
  if (inherits(object$fit, "shapegam") && type != "response") {
    abort_must("unsupported", "type", "\"response\" for an additive frontier", type)
  }
  options <- Filter(Negate(is.null), list(method = method, linear = linear))
  of_fit <- function(type) rlang::inject(predict(object$fit, newdata, type = type, !!!options))
  prediction <- of_fit(type)
  if (type != "elasticity") {
    prediction <- to_frontier(object, prediction, type == "gradient")
  } else {
    average <- of_fit("response")
    prediction <- prediction * average / to_frontier(object, average)
  }
  prediction
}

# Advice to turn to the regression is given only if that works.
refuse_frontier_interval <- function(result, request) {
  probe <- function() limits_at(result$fit, model_rows(fit_model(result$fit), 1), request)
  works <- if (request$interval == "prediction") {
    supports(result$fit, "prediction")
  } else {
    !is.null(tryCatch(suppressWarnings(probe()), shapefit_error = function(error) NULL))
  }
  abort_as(
    "unsupported",
    "`interval` and `se.fit` are not available for a StoNED frontier.",
    if (works) "The regression, `$fit`, has this interval for the average unit."
  )
}

#' @export
coef.stoned <- function(object, type = c("planes", "linear"), ...) {
  warn_of_dots(..., .harmless = "complete")
  if (!inherits(object$fit, "cvxreg")) {
    warn_ignored(if (!missing(type)) "type")
    values <- coef(object$fit)
    is_slope <- if (inherits(object$fit, "shapegam")) names(values) != "(Intercept)" else FALSE
    return(to_frontier(object, values, is_slope))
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
  hint <- if (supports(fit$fit, task)) "Use it on the regression, `$fit`."
  not_for("a StoNED fit, whose residuals are overfitted", hint)
}

#' @rdname stoned
#' @export
plot.stoned <- function(x, which = c("frontier", "adjustments"), ...) {
  unit_step <- x$fit$unit_step
  if (check_choice(which, "which", c("frontier", "adjustments")) == "frontier") {
    if (inherits(x$fit, "shapegam")) {
      draw_points(x$fitted.values, x$y, list(xlab = "Frontier", ylab = x$blueprint$response), ...)
      graphics::abline(0, 1, col = plot_colours[["fit"]], lwd = 2, untf = TRUE)
    } else if (is.null(unit_step)) {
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
  plot_histogram(x$residuals, model_weights(x), paste(response, "less its frontier"), 0, ...)
  invisible(x)
}

# A line marks the frontier's value.
plot_histogram <- function(values, weights, quantity, frontier, ...) {
  style <- list(main = NULL, xlab = quantity, ylab = "Units", col = "#C6DEEE", border = "white")
  settings <- utils::modifyList(style, list(...))
  bars <- weighted_histogram(values, weights, settings$breaks %||% 20)
  settings$breaks <- NULL
  do.call(graphics::plot, c(list(bars), settings))
  graphics::abline(v = frontier, col = plot_colours[["other"]], lwd = 2)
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
  scores <- unit_scores(x)
  add_columns(x, table, stats::setNames(scores, paste0(".", names(scores))))
}

unit_scores <- function(result) {
  of_panel <- c("lasting_inefficiency", "lasting_efficiency", "overall_efficiency")
  fields <- intersect(c("inefficiency", "efficiency", of_panel), names(result))
  lapply(unclass(result)[fields], unpadded, fit = result)
}

#' @export
quick_measures.stoned <- function(fit) {
  data.frame(
    fit_measures(fit),
    nobs = nobs(fit),
    goodness_of_fit(fit$fit),
    converged = fit$converged,
    mean_efficiency = mean_efficiency(fit)
  )
}

#' @export
fit_measures.stoned <- function(fit) fit[c("sigma_u", "sigma_v", "mu", "lambda")]

#' @export
fit_surface.stoned <- function(fit, x) to_frontier(fit, fit_surface(fit$fit, x))

#' @export
fit_tables.stoned <- function(fit) {
  scores <- unit_scores(fit)
  labels <- sub("_", " ", names(scores))
  if (!is.null(fit[["unit_term"]])) {
    labels[1:2] <- paste("passing", labels[1:2])
  }
  labels <- sub("^(.)", "\\U\\1", labels, perl = TRUE)
  list(Units = five_numbers(do.call(cbind, scores), labels, fit$weights))
}

#' @export
residual_quartiles.stoned <- function(fit) drop(quartile_table(fit$residuals, NULL, fit$weights))

#' @export
describe_fit.stoned <- function(fit) {
  details <- c(
    paste0(
      count_of(nobs(fit), if (is.null(fit[["unit_term"]])) "unit" else "observation"),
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
    describe_efficiency(fit)
  )
  source <- if (inherits(fit$fit, "shapegam")) {
    "an additive model"
  } else if (inherits(fit$fit, "isotonic")) {
    sub("^(.)", "a \\L\\1", describe_fit(fit$fit)$title, perl = TRUE)
  } else {
    paste("a", describe_shape(fit$fit))
  }
  list(title = paste("StoNED", fit$frontier, "frontier from", source), details = details)
}

describe_efficiency <- function(result) {
  mean_of <- function(field) figure(mean_efficiency(result, field))
  unscored <- sum(is.na(unpadded(result, result$efficiency)))
  notes <- c(
    if (is_in_logs(result$fit)) "The response is taken to be in logs",
    if (unscored) {
      paste("The frontier is not positive at", count_of(unscored, "row"), "with no efficiency")
    }
  )
  if (is.null(result[["unit_term"]])) {
    return(c(paste("Mean efficiency", mean_of("efficiency")), notes))
  }
  c(
    paste("These are for the passing inefficiency. The lasting part is in", code(result$unit_term)),
    paste0(
      "Mean efficiency: passing ",
      mean_of("efficiency"),
      ", lasting ",
      mean_of("lasting_efficiency"),
      ", overall ",
      mean_of("overall_efficiency")
    ),
    notes
  )
}

mean_efficiency <- function(result, field = "efficiency") {
  stats::weighted.mean(unpadded(result, result[[field]]), model_weights(result), na.rm = TRUE)
}
