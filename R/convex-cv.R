#' Choose the Lipschitz bound by cross-validation
#'
#' A convex fit overfits near the edge of the data, where its slopes are free to grow. This chooses
#' a bound on them by k-fold cross-validation and the one-standard-error rule: the least bound whose
#' error is within one standard error of the best.
#'
#' @inheritParams cvxreg
#' @param x The predictors, as in [cvxreg()]. For the methods, a result of `cv_cvxreg()`.
#' @param lipschitz The bounds to try. By default, ten from a fifth of the unbounded fit's median
#'   slope norm to its 98th percentile, and `Inf`.
#' @param nfolds The number of folds. Rows are dealt to them by a fixed scrambled order, with no
#'   random numbers.
#' @param foldid Each observation's fold, in place of `nfolds`. With a formula, give one for each
#'   row that `subset` keeps; rows with missing values may be left out.
#' @param cl A cluster from [parallel::makeCluster()] to spread the fits over. Its workers need
#'   shapefit installed.
#' @param object A result of `cv_cvxreg()`.
#' @param ... Further arguments to [cvxreg()], such as `shape`. The error is measured by its loss.
#' @returns A list of class `cv_cvxreg`:
#' * `lipschitz_min` and `lipschitz_1se`: the best bound, and the one that the rule chooses.
#' * `fit`: the [cvxreg()] fit to all the data at `lipschitz_1se`. `predict()`, `coef()` and the
#'   [usual methods][shapefit-methods] use it, but `update()` repeats the cross-validation.
#' * `results`: each bound's mean `error` and its `std.error`, which `tidy()` returns and `plot()`
#'   draws.
#' * `foldid`.
#' @inherit cvxreg_admm references
#' @examples
#' cv <- cv_cvxreg(Volume ~ Girth + Height, data = trees, nfolds = 5)
#' cv
#' plot(cv)
#' @export
cv_cvxreg <- function(x, ...) UseMethod("cv_cvxreg", dispatch_object(x, ...))

#' @rdname cv_cvxreg
#' @export
cv_cvxreg.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame(), "linear")
  with_chosen_call(with_call(cv_cvxreg.default(model, NULL, ...), match.call(), "cv_cvxreg"))
}

#' @rdname cv_cvxreg
#' @export
cv_cvxreg.default <- function(
  x,
  y,
  lipschitz = NULL,
  nfolds = 10,
  foldid = NULL,
  cl = NULL,
  weights = NULL,
  linear = NULL,
  ...
) {
  model <- as_model(x, y, weights, linear)
  check_cluster(cl)
  dropped <- attr(model$frame, "na.action")
  if (length(dropped) && length(foldid) == length(model$y) + length(dropped)) {
    foldid <- foldid[-dropped]
  }
  foldid <- check_folds(foldid %||% scrambled_folds(model_weights(model), nfolds), length(model$y))
  lipschitz <- lipschitz %||% default_bounds(cvxreg.default(model, NULL, ...))
  if (!is.numeric(lipschitz) || length(lipschitz) == 0 || !isTRUE(all(lipschitz >= 0))) {
    abort_must("argument", "lipschitz", "non-negative numbers", lipschitz)
  }
  lipschitz <- sort(unique(as.double(lipschitz)))
  fold_weights <- c(tapply(model_weights(model), foldid, sum))
  folds <- which(fold_weights > 0)
  if (length(folds) < 2) {
    abort_as(
      "value",
      "`foldid` must give positive weight to at least two folds, but gives it to one."
    )
  }
  tasks <- apply(expand.grid(lipschitz = lipschitz, fold = folds), 1, as.list)
  shared <- list(model = model_rows(model, seq_along(foldid)), foldid = foldid, options = list(...))
  shared$model$blueprint <- model$blueprint[c("response", "columns")]
  errors <- matrix(
    unlist(map_tasks(tasks, held_out_error, shared, cl, "Cross-validating")),
    length(lipschitz)
  )

  share <- fold_weights[folds] / sum(fold_weights)
  error <- drop(errors %*% share)
  results <- data.frame(
    lipschitz,
    error,
    std.error = sqrt(drop((errors - error)^2 %*% share) / (length(folds) - 1))
  )
  best <- which.min(error)
  chosen <- min(best, which(error <= error[best] + results$std.error[best]))
  fit <- cvxreg.default(model, NULL, lipschitz = lipschitz[chosen], ...)
  cv <- list(
    lipschitz_min = lipschitz[best],
    lipschitz_1se = lipschitz[chosen],
    fit = fit,
    results = results,
    foldid = stats::naresid(dropped, foldid),
    format_version = format_version
  )
  with_chosen_call(with_call(structure(cv, class = "cv_cvxreg"), match.call(), "cv_cvxreg"))
}

# The chosen fit gets the call of `cvxreg()` that would make it.
with_chosen_call <- function(cv) {
  call <- cv$call[!names(cv$call) %in% c("nfolds", "foldid", "cl")]
  call[[1]] <- quote(cvxreg)
  call$lipschitz <- cv$fit$lipschitz
  cv$fit$call <- call
  cv$fit$call_options <- cv$call_options[names(cv$call_options) != "lipschitz"]
  cv
}

# Multiples of the golden ratio spread neighbouring rows, and any period in them, over the folds.
scrambled_folds <- function(weights, nfolds) {
  used <- which(weights > 0)
  if (length(used) < 2) {
    abort_as("size", "Cross-validation needs at least 2 observations, but there is 1.")
  }
  nfolds <- check_whole(nfolds, "nfolds", 2, length(used))
  place <- rank((seq_along(used) * (sqrt(5) - 1) / 2) %% 1, ties.method = "first")
  replace(rep(1, length(weights)), used, ceiling(place * nfolds / length(used)))
}

default_bounds <- function(fit) {
  norms <- sqrt(rowSums(fit$planes$slopes^2))[fit$plane]
  norms <- norms[norms > 1e-8 * max(norms)]
  if (length(norms) == 0) {
    return(c(0, Inf))
  }
  ends <- stats::quantile(norms, c(0.5, 0.98), names = FALSE) * c(0.2, 1)
  c(signif(exp(seq(log(ends[1]), log(ends[2]), length.out = 10)), 3), Inf)
}

held_out_error <- function(task, shared) {
  is_held_out <- shared$foldid == task$fold
  train <- model_rows(shared$model, !is_held_out)
  test <- model_rows(shared$model, is_held_out)
  fit <- fit_part(cvxreg.default, train, c(list(lipschitz = task$lipschitz), shared$options))
  test$z <- if (!is.null(fit$z)) test$z[, colnames(fit$z), drop = FALSE]
  predicted <- with_linear_terms(fit, on_planes(fit, test$x)$values, test$z)
  stats::weighted.mean(loss_of(fit, residuals_from(fit, test$y, predicted)), model_weights(test))
}

#' @export
print.cv_cvxreg <- function(x, ...) {
  check_format(x)
  details <- c(
    paste0(max(x$foldid, na.rm = TRUE), " folds, ", count_of(nrow(x$results), "bound")),
    paste("Least error at a bound of", figure(x$lipschitz_min)),
    paste("Least bound within one standard error:", figure(x$lipschitz_1se))
  )
  print_heading(
    list(title = paste("Cross-validated", describe_shape(x$fit)), details = details),
    x$call
  )
  invisible(x)
}

#' @rdname cv_cvxreg
#' @export
plot.cv_cvxreg <- function(x, ...) {
  results <- x$results
  # Bounds are placed by rank, so that 0 and Inf have a place.
  place <- seq_len(nrow(results))
  low <- results$error - results$std.error
  high <- results$error + results$std.error
  frame <- list(
    xaxt = "n",
    ylim = range(low, high, finite = TRUE),
    xlab = "Lipschitz bound",
    ylab = "Cross-validated error",
    col = plot_colours[["fit"]],
    cex = 1.1
  )
  draw_points(place, results$error, frame, ...)
  graphics::axis(1, place, signif(results$lipschitz, 3))
  graphics::segments(place, low, place, high, col = plot_colours[["data"]])
  graphics::abline(
    v = match(c(x$lipschitz_min, x$lipschitz_1se), results$lipschitz),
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
fitted.cv_cvxreg <- function(object, ...) fitted(object$fit)

#' @export
residuals.cv_cvxreg <- function(object, ...) residuals(object$fit)

#' @export
nobs.cv_cvxreg <- function(object, ...) nobs(object$fit)

#' @export
formula.cv_cvxreg <- function(x, ...) stats::formula(x$fit)

#' @export
terms.cv_cvxreg <- function(x, ...) stats::terms(x$fit)

#' @export
model.frame.cv_cvxreg <- function(formula, ...) stats::model.frame(formula$fit)

#' @export
weights.cv_cvxreg <- function(object, ...) stats::weights(object$fit)

#' @export
deviance.cv_cvxreg <- function(object, ...) stats::deviance(object$fit)

#' @export
sigma.cv_cvxreg <- function(object, ...) stats::sigma(object$fit)

#' @export
df.residual.cv_cvxreg <- function(object, ...) stats::df.residual(object$fit)

#' @export
logLik.cv_cvxreg <- function(object, ...) stats::logLik(object$fit)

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
tidy.cv_cvxreg <- function(x, ...) x$results

#' @export
glance.cv_cvxreg <- function(x, ...) {
  data.frame(x[c("lipschitz_min", "lipschitz_1se")], glance(x$fit))
}

#' @export
augment.cv_cvxreg <- function(x, ...) augment(x$fit, ...)
