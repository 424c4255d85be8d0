#' A fit's own model, and refitting it
#'
#' A fit keeps its formula, its data and the values of its options, so these methods do not depend
#' on what the names in its call stand for now. As with [lm()], `update()` does look up `data`,
#' `subset` and `weights` again. `lower` and `upper` keep their values, but for any part of them
#' that comes from the data.
#'
#' In `update()`, a formula without a bar adds terms to the shaped part and removes them from either
#' part. With a bar, each side is updated by itself: `. ~ . | . + z` adds a linear term. A smoothed
#' or StoNED fit takes its own arguments, and passes the others to the fit that it was made from.
#'
#' A fit to `x` and `y` has a formula in the names of their columns, but cannot be updated by one.
#' A fit with no predictors has the formula `y ~ 1`.
#'
#' @param x,object,formula A fit.
#' @param formula. Changes to the formula, as in [update.formula()].
#' @param ... For `update()`, arguments to change. `NULL` removes one.
#' @param type With `"working"`, the weights that [glm()] ends with. Only a `family` changes them.
#' @param evaluate Whether to return the new fit, or else its call.
#' @returns
#' * `formula()`, `terms()` and `model.frame()`: as for [lm()], with any dot written out.
#' * `model.matrix()`: the columns that go with `coef()`, by the same `type` and for any `data`. For
#'   [isotonic()] they mark each observation's level. A convex fit has other coefficients in every
#'   row, so its values are `rowSums(model.matrix(fit) * coef(fit))`. For [cvxreg_planes()], the
#'   planes' values are `model.matrix(fit) %*% t(coef(fit))`.
#' * `weights()`: the weights, or `NULL` if there were none.
#' * `deviance()`: the weighted sum of the fit's own loss. For least squares that is the residual
#'   sum of squares, and for a StoNED fit that of the regression behind it.
#' * `update()`: a new fit.
#' @examples
#' fit <- cvxreg(mpg ~ wt + hp | am, data = mtcars, monotone = "decreasing")
#' formula(update(fit, . ~ . - hp | . + vs))
#' deviance(update(fit, shape = "concave"))
#' @export
update.shapefit <- function(object, formula., ..., evaluate = TRUE) {
  refit(object, update_changes(match.call(expand.dots = FALSE), formula.), parent.frame(), evaluate)
}

update_changes <- function(call, formula) {
  changes <- with_one_spelling(as.list(call$...))
  if (!missing(formula)) {
    changes$formula <- formula
  }
  changes
}

refit <- function(fit, changes, env, evaluate) {
  check_format(fit)
  evaluate <- check_flag(evaluate, "evaluate")
  if (!rlang::is_named2(changes)) {
    abort_as("argument", "The arguments to change in `update()` must have names.")
  }
  shown <- fit$call %||% abort_as("unsupported", "This fit has no call, so it cannot be updated.")
  fitter <- get(as.character(shown[[1]]), environment(refit))
  values <- fit$call_options %||% list()
  if ("fit" %in% names(formals(fitter))) {
    is_own <- names(changes) %in% names(formals(fitter))
    values$fit <- if (all(is_own)) fit$fit else refit(fit$fit, changes[!is_own], env, evaluate)
    if (!all(is_own)) {
      shown$fit <- if (evaluate) values$fit$call else values$fit
    }
    changes <- changes[is_own]
  } else if (is_by_formula(fit)) {
    changes$formula <- updated_formula(fit, eval(changes$formula, env))
    bounds <- chosen_fit(fit)$blueprint$bound_calls
    values[names(bounds)] <- bounds
    if (!is.null(shown$monotone)) {
      shown$monotone <- surviving_directions(values$monotone, fit, changes$formula)
      values$monotone <- NULL
    }
    if (!is.null(names(values[["slopes"]]))) {
      is_dropped <- names(values$slopes) %in% dropped_predictors(fit, changes$formula)
      shown$slopes <- values$slopes <- values$slopes[!is_dropped]
    }
  } else if (!is.null(changes$formula)) {
    abort_as("unsupported", "This fit was not made by a formula, so it cannot be updated by one.")
  }
  shown <- as.call(utils::modifyList(as.list(shown), changes))
  call <- runnable_call(shown, values[setdiff(names(values), names(changes))], fitter, env)
  if (evaluate) `$<-`(eval(call, env), "call", shown) else call
}

# The call with its options' own values, and the package's name if `env` cannot see the fitter.
runnable_call <- function(call, values, fitter, env) {
  kept <- intersect(names(values), names(call))
  call[kept] <- values[kept]
  if (!identical(get0(as.character(call[[1]]), env, "function"), fitter)) {
    call[[1]] <- call("::", quote(shapefit), call[[1]])
  }
  call
}

is_by_formula <- function(fit) !is.null(stats::getCall(fit)[["formula"]])

updated_formula <- function(fit, change) {
  update_formula(stats::formula(fit), change, !is.null(chosen_fit(fit)$blueprint[["shaped"]]))
}

# Directions given predictor by predictor follow their predictors into the new formula.
surviving_directions <- function(monotone, fit, model) {
  directions <- chosen_fit(fit)$monotone
  if (is.null(monotone)) {
    monotone <- if (length(unique(directions)) == 1) directions[[1]] else directions
  }
  if (is.null(names(monotone)) && length(monotone) == 1) {
    return(monotone)
  }
  directions[!names(directions) %in% dropped_predictors(fit, model)]
}

dropped_predictors <- function(fit, model) {
  labels <- function(model) {
    gsub("`", "", term_labels(split_at_bar(model, NULL)$shaped), fixed = TRUE)
  }
  setdiff(labels(stats::formula(fit)), labels(model))
}

#' @rdname update.shapefit
#' @export
formula.shapefit <- function(x, ...) {
  warn_of_dots(..., .harmless = "env")
  model <- stats::formula(stats::terms(x))
  if (!is.null(x$blueprint$shaped)) {
    model[[3]] <- with_bar(x$blueprint$shaped[[2]], x$blueprint$linear$terms[[2]])
  } else if (is.null(x[["model"]]) && !is.null(x$z)) {
    model[[3]] <- call("|", sum_of(x$blueprint$columns), sum_of(colnames(x$z)))
  }
  model
}

#' @rdname update.shapefit
#' @export
terms.shapefit <- function(x, ...) {
  warn_of_dots(...)
  if (!is.null(x[["model"]])) {
    return(attr(x$model, "terms"))
  }
  names <- variable_names(x)
  stats::terms(stats::as.formula(call("~", as.name(names[1]), sum_of(names[-1])), baseenv()))
}

# For a fit to `x` and `y`. The response gives way to a predictor that is called "y".
variable_names <- function(fit) {
  predictors <- c(fit$blueprint$columns, colnames(fit$z))
  c(utils::tail(make.unique(c(predictors, "y")), 1), predictors)
}

#' @rdname update.shapefit
#' @export
model.frame.shapefit <- function(formula, ...) {
  warn_of_dots(...)
  refuse_refit_by_lmtest()
  fit <- formula
  if (!is.null(fit[["model"]])) {
    return(fit$model)
  }
  frame <- as.data.frame(cbind(numeric(NROW(fit$y)), fit$x, fit$z))
  frame[[1]] <- fit$y
  names(frame) <- variable_names(fit)
  frame$`(weights)` <- fit$weights
  structure(frame, terms = stats::terms(fit))
}

#' @rdname update.shapefit
#' @export
weights.shapefit <- function(object, ..., type = c("prior", "working")) {
  warn_of_dots(...)
  refuse_refit_by_lmtest()
  if (check_choice(type, "type", c("prior", "working")) == "working" && !is.null(object$family)) {
    values <- name_rows(working_values(object)$weights, observation_names(object))
    return(stats::naresid(object$na.action, values))
  }
  if (!is.null(object$weights)) stats::napredict(object$na.action, object$weights)
}

#' @rdname update.shapefit
#' @export
deviance.shapefit <- function(object, ...) {
  warn_of_dots(...)
  total_loss(object)
}

#' @rdname update.shapefit
#' @export
model.matrix.shapefit <- function(object, ...) {
  warn_of_dots(...)
  abort_as("unsupported", "`model.matrix()` is not available for this class of fit.")
}
