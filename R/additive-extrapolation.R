# Points out an additive model's wild predictions.

# An offset is left out of both sides, since a large exposure rightly gives a large count.
warn_of_wild_means <- function(fit, prediction, newdata, type) {
  if (is.null(newdata) || type == "terms" || length(prediction) == 0) {
    return(invisible())
  }
  remedy <- if (any(is_unpenalised(fit$shapes))) {
    "Terms written as `s(x, shape = )` are smooth, and far less steep at the edge of the data."
  }
  to_mean <- function(eta) inverse_link(fit$family, eta)
  if (is.null(fit[["offset"]])) {
    return(warn_if_wild(fit, if (type == "link") to_mean(prediction) else prediction, remedy))
  }
  without_offset <- function(rows) additive_link(fit, rows[names(rows) != "offset"])
  # The prediction has already warned about the new data.
  eta <- suppressWarnings(predict_rows(fit, newdata, NULL, without_offset))
  fitted <- to_mean(fit$linear.predictors - fit$offset)
  warn_if_wild(fit, to_mean(eta), remedy, fitted, "without the offset, ")
}
