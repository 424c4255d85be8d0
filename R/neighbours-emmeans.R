# What emmeans needs from `shapegam()` and `conlm()`.

# The grid is over the variables themselves, and leaves out the groups of random intercepts.
#' @exportS3Method emmeans::recover_data
recover_data.shapegam <- function(object, data = NULL, ...) {
  frame <- plain_frame(object)
  terms <- stats::terms(plain_predictors(object))
  # Without these, emmeans would work out the likes of poly() again on its grid.
  known <- attr(stats::terms(object), "predvars")
  attr(terms, "predvars") <- known[c(1, 1 + match(term_variables(terms), names(frame)))]
  frame <- frame[unique(term_variables(terms))]
  frame$`(weights)` <- weights <- model_weights(object)
  call <- object$call
  frame$`(offset)` <- stats::model.frame(object)[["(offset)"]]
  attr(frame, "terms") <- terms
  # emmeans reads a transformed response from the call's first argument.
  call[[2]] <- stats::formula(object)
  data <- data %||% if (!all(all.vars(terms) %in% names(frame))) fitted_data(object)
  emmeans::recover_data(call, terms, object$na.action, data, frame = frame, pwts = weights, ...)
}

#' @exportS3Method emmeans::recover_data
recover_data.conlm <- recover_data.shapegam

# emmeans averages a nuisance factor column by column, so no column may hold two terms. The values
# of each shaped term make one, with a coefficient of 1 and no variance.
#' @exportS3Method emmeans::emm_basis
emm_basis.shapegam <- function(object, trms, xlev, grid, vcov. = NULL, cluster = NULL, ...) {
  require_basis(object)
  fit <- if (inherits(object, "shapegam")) without_groups(object, NA) else object
  # emmeans adds any offset itself.
  fit$blueprint$offset_call <- NULL
  new <- prepare_newdata(fit, with_own_times(grid, fit$blueprint$prototypes))
  found <- basis_covariance(fit, vcov. %||% cluster)
  splines <- if (inherits(fit, "shapegam")) which(is_spline(fit$shapes))
  values <- vapply(splines, shaped_values, numeric(nrow(grid)), fit = fit, x = new$x)
  varying <- seq_len(nrow(found$covariance))
  estimates <- unname(linear_estimates(fit))
  covariance <- diag(0, length(varying) + length(splines))
  covariance[varying, varying] <- found$covariance
  list(
    X = cbind(basis_columns(fit, new), matrix(values, nrow(grid))),
    bhat = c(estimates, numeric(length(varying) - length(estimates)), rep(1, length(splines))),
    nbasis = matrix(NA),
    V = covariance,
    dffun = function(k, dfargs) dfargs$df(k[dfargs$varying]),
    dfargs = list(df = found$df, varying = varying),
    misc = emmeans::.std.link.labels(family_of(fit), list())
  )
}

#' @exportS3Method emmeans::emm_basis
emm_basis.conlm <- emm_basis.shapegam

# emmeans strips a time of its class, which leaves seconds where the fit would read days.
with_own_times <- function(grid, prototypes) {
  for (name in intersect(names(Filter(is.object, prototypes)), names(grid))) {
    if (!is.object(grid[[name]])) attributes(grid[[name]]) <- attributes(prototypes[[name]])
  }
  grid
}
