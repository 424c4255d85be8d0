# What a fit can do is asked of it, so that the shared methods know no fitter.

# Why a fit cannot serve a `task`, as a result of `not_for()`, or NULL if it can.
#
# | Task | What needs it |
# | --- | --- |
# | "freedom" | `sigma()`, `df.residual()`, confidence intervals and bands |
# | "likelihood" | `logLik()` |
# | "errors" | `vcov()`, `confint()` and Wald tests |
# | "resampling" | `shape_test()`, and tests of shaped terms |
# | "comparison" | `anova()` and `drop1()` |
# | "simulation" | `simulate()` |
# | "prediction" | prediction intervals |
refusal <- function(fit, task) UseMethod("refusal")

not_for <- function(kind, hint = NULL) list(kind = kind, hint = hint)

#' @export
refusal.shapefit <- function(fit, task) {
  if (task == "prediction") {
    return(prediction_refusal(fit))
  }
  if (loss_name(fit) != "squared") {
    return(not_for(
      paste("the", fit$loss, "loss"),
      "It needs the squared loss. For one `tau`, `predict(interval = \"prediction\")` works."
    ))
  }
  if (task != "freedom" && is.matrix(fit$y)) {
    not_for("several responses", "It needs a fit with one response.")
  } else if (task == "errors" && !has_linear_terms(fit)) {
    not_for("a fit with no linear terms", interval_hint(fit))
  } else if (task %in% c("resampling", "comparison") && is.null(fit$x)) {
    not_for("a fit with no predictors, such as one made from `edges`")
  }
}

interval_hint <- function(fit) {
  if (identical(ncol(fit$x), 1L)) {
    "For the fitted function, see `interval` in `predict()`."
  } else if (supports(fit, "prediction")) {
    "`predict(interval = \"prediction\")` works."
  }
}

prediction_refusal <- function(fit) {
  if (is.null(fit$x)) {
    not_for("a fit with no predictors")
  } else if (NCOL(fit$fitted.values) > 1 || is.matrix(fit$y)) {
    not_for("several responses or levels", "It needs a fit with one response and one `tau`.")
  }
}

# `obstacles` say whether a fit has each thing, by its name, that the bootstrap is not checked for.
resampling_refusal <- function(task, obstacles) {
  if (task == "resampling" && any(obstacles)) {
    hint <- "Test a plain fit of `cvxreg()` or `isotonic()` instead."
    not_for(names(which(obstacles))[1], hint)
  }
}

supports <- function(fit, task) is.null(refusal(fit, task))

# `what` is the call that the user made.
require_support <- function(fit, task, what) {
  check_format(fit)
  refused <- refusal(fit, task)
  if (!is.null(refused)) {
    message <- paste0(code(what), " is not available for ", refused$kind, ".")
    abort_as("unsupported", message, refused$hint)
  }
}

# Whether a fit has a set number of parameters, as one from lm() has.
is_parametric <- function(fit) UseMethod("is_parametric")

#' @export
is_parametric.default <- function(fit) FALSE

# Whether R-squared compares a fit with a constant, or else with 0 as lm() does without an
# intercept.
has_constant <- function(fit) UseMethod("has_constant")

#' @export
has_constant.default <- function(fit) TRUE
