# Prediction intervals for conlm().

#' @export
limits_at_newdata.conlm <- function(fit, newdata, linear, request, type) {
  x <- if (is.null(newdata)) {
    name_rows(fit$x, observation_names(fit))
  } else {
    new_predictors(fit, newdata)
  }
  limits <- name_rows(limits_at(fit, list(x = x), request), rownames(x))
  if (is.null(newdata)) stats::napredict(fit$na.action, limits) else limits
}

#' @export
fold_predictions.conlm <- function(fit, held_out, new) {
  model <- model_rows(fit_model(fit), !held_out)
  trained <- fit_part(conlm.default, model, fit$call_options)
  list(
    held_out = fit_surface(trained, fit$x[held_out, , drop = FALSE]),
    new = fit_surface(trained, new$x)
  )
}
