# The methods of a cross-validation. Most pass on to the fit that it chose.

#' @export
chosen_fit.cv_cvxreg <- function(fit) fit$fit

tunes_ridge <- function(cv) !is.null(cv$results$ridge)

#' @export
print.cv_cvxreg <- function(x, ..., digits = NULL) {
  check_format(x)
  with_digits(print_heading(describe_tuning(x), x$call), digits, ...)
  invisible(x)
}

describe_tuning <- function(x) {
  choice <- function(rule) {
    bound <- x[[paste0("lipschitz_", rule)]]
    parts <- c(
      if (tunes_ridge(x)) paste("a ridge of", figure(x[[paste0("ridge_", rule)]])),
      if (!tunes_ridge(x) || any(is.finite(x$results$lipschitz))) paste("a bound of", figure(bound))
    )
    paste0(paste(parts, collapse = " and "), if (rule == x$rule %||% "1se") " (chosen)")
  }
  details <- c(
    paste0(max(x$foldid, na.rm = TRUE), " folds, ", count_of(nrow(x$results), "choice")),
    paste("Least error at", choice("min")),
    paste("Flattest within one standard error:", choice("1se"))
  )
  list(title = paste("Cross-validated", describe_shape(x$fit)), details = details)
}

#' @rdname cv_cvxreg
#' @export
plot.cv_cvxreg <- function(x, ...) {
  results <- x$results
  tuned <- if (tunes_ridge(x)) "ridge" else "lipschitz"
  # Values are placed by rank, so that 0 and Inf have a place. A ridge's bounds stand side by side.
  values <- unique(results[[tuned]])
  bounds <- nrow(results) / length(values)
  place <- match(results[[tuned]], values) + 0.7 * (seq_len(bounds) - (bounds + 1) / 2) / bounds
  low <- results$error - results$std.error
  high <- results$error + results$std.error
  frame <- list(
    xaxt = "n",
    ylim = range(low, high, finite = TRUE),
    xlab = if (tunes_ridge(x)) {
      paste0("Ridge", if (bounds > 1) ", with each Lipschitz bound in turn")
    } else {
      "Lipschitz bound"
    },
    ylab = "Cross-validated error",
    col = plot_colours[["fit"]],
    cex = 1.1
  )
  draw_points(place, results$error, frame, ...)
  graphics::axis(1, seq_along(values), signif(values, 3))
  graphics::segments(place, low, place, high, col = plot_colours[["data"]])
  graphics::abline(
    v = place[unlist(choose_from(results))],
    lty = 3:2,
    col = plot_colours[["other"]]
  )
  graphics::legend(
    "top",
    c("Least error", "One standard error"),
    lty = 3:2,
    col = plot_colours[["other"]],
    bg = "white",
    box.lty = 0,
    inset = 0.01
  )
  invisible(x)
}

#' @rdname cv_cvxreg
#' @export
predict.cv_cvxreg <- function(object, ...) predict(object$fit, ...)

#' @export
coef.cv_cvxreg <- function(object, ...) coef(object$fit, ...)

#' @export
knots.cv_cvxreg <- function(Fn, ...) knots(Fn$fit, ...)

#' @export
fitted.cv_cvxreg <- function(object, ...) fitted(object$fit, ...)

#' @export
residuals.cv_cvxreg <- function(object, ...) residuals(object$fit, ...)

#' @export
nobs.cv_cvxreg <- function(object, ...) nobs(object$fit, ...)

#' @export
formula.cv_cvxreg <- function(x, ...) stats::formula(x$fit, ...)

#' @export
terms.cv_cvxreg <- function(x, ...) stats::terms(x$fit, ...)

#' @export
model.frame.cv_cvxreg <- function(formula, ...) stats::model.frame(formula$fit, ...)

#' @export
weights.cv_cvxreg <- function(object, ...) stats::weights(object$fit, ...)

#' @export
deviance.cv_cvxreg <- function(object, ...) stats::deviance(object$fit, ...)

#' @export
sigma.cv_cvxreg <- function(object, ...) stats::sigma(object$fit, ...)

#' @export
df.residual.cv_cvxreg <- function(object, ...) stats::df.residual(object$fit, ...)

#' @export
logLik.cv_cvxreg <- function(object, ...) stats::logLik(object$fit, ...)

#' @export
vcov.cv_cvxreg <- function(object, ...) stats::vcov(object$fit, ...)

#' @export
confint.cv_cvxreg <- function(object, ...) stats::confint(object$fit, ...)

#' @export
summary.cv_cvxreg <- function(object, ...) {
  summary <- summary(object$fit, ...)
  summary$call <- object$call
  summary$tables$`Cross-validation` <- object$results
  summary
}

#' @export
tidy.cv_cvxreg <- function(x, ...) {
  warn_of_tidy_dots(...)
  x$results
}

#' @export
glance.cv_cvxreg <- function(x, ...) {
  data.frame(x[grep("_(min|1se)$", names(x))], glance(x$fit, ...))
}

#' @export
augment.cv_cvxreg <- function(x, ...) augment(x$fit, ...)

#' @export
model.matrix.cv_cvxreg <- function(object, ...) stats::model.matrix(object$fit, ...)

#' @export
anova.cv_cvxreg <- function(object, ...) stats::anova(object$fit, ...)

#' @export
drop1.cv_cvxreg <- function(object, ...) stats::drop1(object$fit, ...)

#' @export
simulate.cv_cvxreg <- function(object, nsim = 1, seed = NULL, ...) {
  stats::simulate(object$fit, nsim, seed, ...)
}

#' @export
update.cv_cvxreg <- function(object, formula., ..., evaluate = TRUE) {
  refit(object, update_changes(match.call(expand.dots = FALSE), formula.), parent.frame(), evaluate)
}
