# What emmeans needs from an additive fit. R registers these methods when it is loaded.

random_variables <- function(fit) fit$shapes$variable[fit$shapes$kind == "random"]

# The grid is over the variables themselves, and leaves out the groups of random intercepts.
#' @exportS3Method emmeans::recover_data
recover_data.shapegam <- function(object, frame = object$model, ...) {
  terms <- stats::terms(object)
  variables <- plain_variables(terms)
  kept <- setdiff(seq_along(variables)[-1], random_variables(object))
  predictors <- eval(call("~", joined(lapply(variables[kept], parenthesised), "+") %||% 1))
  environment(predictors) <- environment(terms)
  frame <- stats::setNames(frame[kept], vapply(variables[kept], variable_name, ""))
  frame <- frame[!duplicated(names(frame))]
  frame$`(weights)` <- object$weights
  frame$`(offset)` <- object[["offset"]]
  call <- object$call
  call$formula <- stats::formula(object)
  emmeans::recover_data(call, stats::terms(predictors), object$na.action, frame = frame, ...)
}

# The first column of the basis is the estimate itself, and the others carry its variance.
#' @exportS3Method emmeans::emm_basis
emm_basis.shapegam <- function(object, trms, xlev, grid, ...) {
  if (any(is_unpenalised(object$shapes))) {
    refuse_intervals(object, "Intervals from emmeans are")
  }
  if (anyNA(linear_estimates(object))) {
    abort_as("unsupported", "emmeans needs a fit with no NA among its coefficients.")
  }
  random <- which(object$shapes$kind == "random")
  groups <- plain_variables(stats::terms(object))[random_variables(object)]
  grid[setdiff(unlist(lapply(groups, all.vars)), names(grid))] <- NA
  # emmeans adds any offset itself.
  object$blueprint$offset_call <- NULL
  new <- suppressWarnings(prepare_newdata(object, grid), "shapefit_warning_type")
  new$offset <- NULL
  new$x[, random] <- 0
  under <- undersmoothed_fit(object)
  rows <- undersmoothed_rows(object, under, new$z, new$x, seq_len(nrow(object$shapes)))
  size <- ncol(rows$dense)
  levels <- setdiff(rows$level, 0)
  units <- list(dense = diag(1, size + length(levels), size), level = c(numeric(size), levels))
  covariance <- matrix(0, 1 + length(units$level), 1 + length(units$level))
  covariance[-1, -1] <- undersmoothed_covariance(under, units)
  list(
    X = cbind(additive_link(object, new), rows$dense, outer(rows$level, levels, "==")),
    bhat = c(1, numeric(length(units$level))),
    nbasis = matrix(NA),
    V = covariance,
    dffun = function(k, dfargs) dfargs$df(k[-1]),
    dfargs = list(df = combination_df(under, units)),
    misc = emmeans::.std.link.labels(object$family, list())
  )
}
