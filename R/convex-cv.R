#' Choose the Lipschitz bound or the ridge by cross-validation
#'
#' A convex fit overfits near the edge of the data, where its slopes are free to grow. This chooses
#' a limit on their size (the `lipschitz` of [cvxreg()]), a penalty on their squares (its `ridge`),
#' or both. Each depends on the predictors' units, unless `standardise = TRUE` is passed on.
#'
#' The rows are split into groups, called *folds*. With \eqn{f_{-i}}{f_(-i)} the fit without the
#' fold of row \eqn{i}, the error of a choice is
#' \deqn{\sum_i w_i L(y_i - f_{-i}(x_i)) \Big/ \sum_i w_i,}{
#'   sum_i w_i L(y_i - f_(-i)(x_i)) / sum_i w_i,}
#' for the weights \eqn{w} and the loss \eqn{L}. Its standard error comes from the spread among the
#' folds.
#'
#' The fits are spread over the threads, and the results do not depend on how many there are. With
#' more than 200 rows and no `control`, fits to folds stop early: at a tolerance of 1e-3, or less if
#' the residuals' standard deviation is under a tenth of the response's. The chosen fit does not.
#'
#' Rows of zero weight are never held out, so their bounds hold in every fit. A choice under which
#' no function meets `lower` and `upper` has an infinite error.
#'
#' @inheritParams cvxreg
#' @param x The predictors, as in [cvxreg()]. For the methods, a result of `cv_cvxreg()`.
#' @param lipschitz The bounds to try. By default, ten from a fifth of the unbounded fit's median
#'   slope norm to its 98th percentile, and `Inf`; or `Inf` alone if `ridge` is given.
#' @param ridge The ridge penalties to try, each with every bound. `TRUE` tries 0 and nine that suit
#'   the data's units.
#' @param rule `"min"` takes the least error. `"1se"` takes the greatest ridge, and then the least
#'   bound, whose error is within one standard error of that. It gives a flatter fit, which usually
#'   predicts a little worse.
#' @param nfolds The number of folds. Rows are dealt to them by a fixed scrambled order, with no
#'   random numbers.
#' @param foldid Each observation's fold, in place of `nfolds`. With a formula, give one for each
#'   row that `subset` keeps; rows with missing values may be left out.
#' @param cl A cluster from [parallel::makeCluster()] to spread the fits over. Its workers need
#'   shapefit installed.
#' @param object A result of `cv_cvxreg()`.
#' @param ... Further arguments to [cvxreg()], such as `shape`. The error is measured by its loss,
#'   added up over `tau`.
#' @returns A list of class `cv_cvxreg`:
#' * `lipschitz_min` and `lipschitz_1se`: the bound that each rule chooses. If `ridge` is given,
#'   also `ridge_min` and `ridge_1se`.
#' * `fit`: the [cvxreg()] fit to all the data at the choice of `rule`. `predict()`, `coef()`, the
#'   [usual methods][shapefit-methods] and functions such as [stoned()] use it, but `update()`
#'   repeats the cross-validation.
#' * `results`: each choice's mean `error` and its `std.error`, which `tidy()` returns and `plot()`
#'   draws.
#' * `foldid`.
#' @inherit cvxreg_admm references
#' @examples
#' cv <- cv_cvxreg(Volume ~ Girth + Height, data = trees, nfolds = 5)
#' cv
#' plot(cv)
#' cv_cvxreg(Volume ~ Girth + Height, data = trees, ridge = TRUE, standardise = TRUE, rule = "min")
#' @order 1
#' @export
cv_cvxreg <- function(x, ...) UseMethod("cv_cvxreg", dispatch_object(x, ...))

#' @rdname cv_cvxreg
#' @order 2
#' @export
cv_cvxreg.formula <- function(
  formula,
  data,
  subset,
  weights,
  na.action,
  ...,
  lower = -Inf,
  upper = Inf
) {
  model <- formula_model(formula, data, match.call(), parent.frame(), c("linear", "bounds"))
  with_chosen_call(with_call(cv_cvxreg.default(model, NULL, ...), match.call(), "cv_cvxreg"))
}

#' @rdname cv_cvxreg
#' @order 3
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
  ...,
  ridge = NULL,
  rule = c("1se", "min"),
  lower = -Inf,
  upper = Inf
) {
  model <- with_bounds(as_model(x, y, weights, linear), lower, upper)
  rule <- check_choice(rule, "rule", c("1se", "min"))
  check_cluster(cl)
  dropped <- attr(model$frame, "na.action")
  if (length(dropped) && length(foldid) == length(model$y) + length(dropped)) {
    foldid <- foldid[-dropped]
  }
  foldid <- check_folds(foldid %||% scrambled_folds(model_weights(model), nfolds), length(model$y))
  delayedAssign("plain", fit_with(model, list(...)))
  grid <- tuning_grid(plain, lipschitz, ridge)
  results <- cross_validate(model, grid, foldid, c(list(...), fold_options(model, plain)), cl)
  choices <- choose_from(results)
  chosen <- function(rule) {
    stats::setNames(as.list(grid[choices[[rule]], , drop = FALSE]), paste0(names(grid), "_", rule))
  }
  cv <- c(
    c(chosen("min"), chosen("1se"))[order(rep(seq_along(grid), 2))],
    list(
      fit = fit_with(model, c(grid[choices[[rule]], , drop = FALSE], list(...))),
      results = results,
      rule = rule,
      foldid = stats::naresid(dropped, foldid),
      format_version = format_version
    )
  )
  with_chosen_call(with_call(structure(cv, class = "cv_cvxreg"), match.call(), "cv_cvxreg"))
}

fit_with <- function(model, options) do.call(cvxreg.default, c(list(quote(model), NULL), options))

# A row for each choice. It has a column `ridge` only if that is tuned. The fit `plain`, with no
# bound or ridge, is evaluated only for a default.
tuning_grid <- function(plain, lipschitz, ridge) {
  check_values <- function(values, name, wanted, is_valid) {
    if (!is.numeric(values) || length(values) == 0 || !isTRUE(all(is_valid(values)))) {
      abort_must("argument", name, wanted, values)
    }
    sort(unique(as_doubles(values)))
  }
  if (isTRUE(ridge)) {
    ridge <- default_ridges(plain)
  }
  lipschitz <- lipschitz %||% if (is.null(ridge)) default_bounds(plain) else Inf
  values <- list(
    lipschitz = check_values(lipschitz, "lipschitz", "non-negative numbers", function(v) v >= 0)
  )
  if (!is.null(ridge)) {
    wanted <- "TRUE or non-negative, finite numbers"
    values$ridge <- check_values(ridge, "ridge", wanted, function(v) v >= 0 & v < Inf)
  }
  expand.grid(values, KEEP.OUT.ATTRS = FALSE)
}

cross_validate <- function(model, grid, foldid, options, cl) {
  fold_weights <- c(tapply(model_weights(model), foldid, sum))
  folds <- which(fold_weights > 0)
  if (length(folds) < 2) {
    abort_as(
      "value",
      "`foldid` must give positive weight to at least two folds, but gives it to one."
    )
  }
  tasks <- apply(expand.grid(choice = seq_len(nrow(grid)), fold = folds), 1, as.list)
  shared <- list(
    model = model_rows(model, seq_along(foldid)),
    grid = grid,
    foldid = foldid,
    options = options
  )
  shared$model$blueprint <- model$blueprint[c("response", "columns")]
  errors <- matrix(
    unlist(map_batches(tasks, held_out_errors, shared, cl, length(foldid))),
    nrow(grid)
  )
  share <- fold_weights[folds] / sum(fold_weights)
  error <- drop(errors %*% share)
  data.frame(
    grid,
    error,
    std.error = sqrt(drop((errors - error)^2 %*% share) / (length(folds) - 1))
  )
}

# The row that each rule chooses.
choose_from <- function(results) {
  best <- which.min(results$error)
  ridge <- results$ridge %||% numeric(nrow(results))
  close <- union(best, which(results$error <= results$error[best] + results$std.error[best]))
  list(min = best, `1se` = close[order(-ridge[close], results$lipschitz[close])[1]])
}

# The chosen fit gets the call of `cvxreg()` that would make it.
with_chosen_call <- function(cv) {
  tuned <- intersect(c("lipschitz", "ridge"), names(cv$results))
  call <- cv$call[!names(cv$call) %in% c("nfolds", "foldid", "cl", "rule", "ridge")]
  call[[1]] <- quote(cvxreg)
  call[tuned] <- cv$fit[tuned]
  cv$fit$call <- call
  cv$fit$call_options <- cv$call_options[!names(cv$call_options) %in% tuned]
  cv
}

# The norm of each observation's slope, at each `tau`, as the bound and the ridge measure it.
slope_norms <- function(fit) {
  norms <- function(level) {
    sqrt(colSums((t(level$planes$slopes) * fit$scales %||% 1)^2))[level$plane]
  }
  unlist(lapply(fit$by_tau %||% list(fit), norms))
}

# Multiples of the ridge under which a slope of one standard deviation in the response for each in a
# predictor costs as much as the loss of a constant fit.
default_ridges <- function(fit) {
  y <- fit$y[model_weights(fit) > 0]
  if (all(y == y[1])) {
    return(0)
  }
  loss <- mean(loss_of(fit, matrix(residuals_from(fit, y, mean(y)), length(y), length(fit$tau))))
  spread <- exp(mean(log(predictor_spreads(fit) / fit$scales %||% 1)))
  c(0, signif(loss * (spread / stats::sd(y))^2 * 10^seq(-4, 0, by = 0.5), 3))
}

default_bounds <- function(fit) {
  norms <- slope_norms(fit)[model_weights(fit) > 0]
  norms <- norms[norms > 1e-8 * max(norms)]
  if (length(norms) == 0) {
    return(c(0, Inf))
  }
  ends <- stats::quantile(norms, c(0.5, 0.98), names = FALSE) * c(0.2, 1)
  c(signif(exp(seq(log(ends[1]), log(ends[2]), length.out = 10)), 3), Inf)
}

held_out_errors <- function(tasks, shared) {
  model <- deferred(shared$model)
  held_outs <- lapply(tasks, function(task) shared$foldid == task$fold & model_weights(model) > 0)
  plan_without <- function(task, held_out) {
    options <- c(shared$grid[task$choice, , drop = FALSE], shared$options)
    tryCatch(
      fit_part(cvxreg.default, model_rows(model, !held_out), options),
      shapefit_error_infeasible = function(error) NULL
    )
  }
  fits <- Map(plan_without, tasks, held_outs)
  fits[lengths(fits) > 0] <- solve_plans(fits[lengths(fits) > 0])
  Map(function(fit, held_out) held_out_error(fit, model_rows(model, held_out)), fits, held_outs)
}

held_out_error <- function(fit, test) {
  if (is.null(fit)) {
    return(Inf)
  }
  test$z <- if (!is.null(fit$z)) test$z[, colnames(fit$z), drop = FALSE]
  losses <- loss_of(fit, residuals_from(fit, test$y, evaluate_convex(fit, test$x, test$z)$values))
  stats::weighted.mean(rowSums(as.matrix(losses)), model_weights(test))
}
