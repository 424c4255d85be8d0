# Prediction intervals by CV+.

prediction_limits <- function(fit, new, level, cl) {
  weights <- model_weights(fit)
  count <- sum(weights > 0)
  foldid <- replace(scrambled_folds(weights, min(10, max(count, 2))), weights == 0, 0)
  shared <- list(fit = portable(fit), foldid = foldid, new = new)
  folds <- map_batches(seq_len(max(foldid)), predict_without, shared, cl, count)
  rank <- floor((1 - level) * (count + 1) + 1e-9)
  limits <- if (rank == 0) {
    matrix(c(-Inf, Inf), length(folds[[1]]$new), 2, byrow = TRUE)
  } else {
    request <- list(
      predictions = do.call(cbind, lapply(folds, `[[`, "new")),
      scores = lapply(folds, `[[`, "scores"),
      rank = rank
    )
    call_core(rust_prediction_limits, request, "Predicting")$limits
  }
  limits[is.na(folds[[1]]$new), ] <- NA
  if (is_multiplicative(fit)) exp(limits) else limits
}

# For each fold, its absolute residuals and the predictions at new rows, from a fit without it.
predict_without <- function(folds, shared) {
  fit <- shared$fit
  held_outs <- lapply(folds, `==`, shared$foldid)
  scale <- if (is_multiplicative(fit)) function(values) log(pmax(values, 0)) else identity
  summarise <- function(predictions, held_out) {
    list(
      scores = unname(abs(scale(fit$y[held_out]) - scale(predictions$held_out))),
      new = unname(scale(predictions$new))
    )
  }
  Map(summarise, predictions_by_fold(fit, held_outs, shared$new), held_outs)
}

# `fold_predictions()` for each of `held_outs`. A family that can fit them together has a method.
predictions_by_fold <- function(fit, held_outs, new) UseMethod("predictions_by_fold")

#' @export
predictions_by_fold.default <- function(fit, held_outs, new) {
  lapply(held_outs, function(held_out) fold_predictions(fit, held_out, new))
}

# The predictions at the rows `held_out` and at `new` ones, from a fit to the other rows.
fold_predictions <- function(fit, held_out, new) UseMethod("fold_predictions")

#' @export
fold_predictions.default <- function(fit, held_out, new) {
  model <- fit_model(fit)
  predictions_of(refit_to(fit, model_rows(model, !held_out)), model_rows(model, held_out), new)
}

predictions_of <- function(trained, held_out, new) {
  regression <- trained[["fit"]] %||% trained
  at <- function(rows) {
    z <- if (!is.null(trained$z)) rows$z[, colnames(trained$z), drop = FALSE]
    with_linear_terms(regression, c(fit_surface(trained, rows$x)), z)
  }
  list(held_out = at(held_out), new = at(new))
}
