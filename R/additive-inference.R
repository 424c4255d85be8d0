# What the shared measures and simulations need from an additive fit.

#' @export
fit_df.shapegam <- function(fit) as.double(fit$dimension)

#' @export
is_parametric.shapegam <- function(fit) !any(is_unpenalised(fit$shapes))

#' @export
has_constant.shapegam <- function(fit) {
  needs_constant(fit) || attr(fit$blueprint$terms, "intercept") == 1
}

#' @export
refusal.shapegam <- function(fit, task) {
  family_refusal(fit, task, c("resampling", "simulation")) %||% NextMethod()
}
