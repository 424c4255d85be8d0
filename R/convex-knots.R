#' @rdname predict.cvxreg
#' @export
knots.cvxreg <- function(Fn, ...) {
  warn_of_dots(...)
  check_format(Fn)
  if (ncol(Fn$x) != 1) {
    abort_as(
      "unsupported",
      paste0("`knots()` needs a fit with one predictor, not ", ncol(Fn$x), ".")
    )
  }
  used <- takes_part(Fn)
  values <- Fn$values[used]
  rust_convex_knots(require_room(list(
    x = Fn$x[used, 1],
    values = values,
    shape = Fn$shape,
    tolerance = resolution_of(Fn) *
      diff(range(Fn$y[model_weights(Fn) > 0])) +
      1e-14 * max(abs(values))
  )))
}

# Format 1 kept no resolution. Its one exact method was for plain least squares in one predictor.
resolution_of <- function(fit) {
  if (!is.null(fit$resolution)) {
    return(fit$resolution)
  }
  is_plain <- fit$loss == "squared" & fit$returns == "variable" & fit$error == "additive"
  if (all(is_plain, is.null(fit$z), ncol(fit$x) == 1, !is_approximate(fit))) 0 else 1e-5
}
