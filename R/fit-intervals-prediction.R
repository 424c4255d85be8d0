# Prediction intervals by CV+.

prediction_limits <- function(fit, new, level, cl) {
  weights <- model_weights(fit)
  count <- sum(weights > 0)
  foldid <- replace(scrambled_folds(weights, min(10, max(count, 2))), weights == 0, 0)
  shared <- list(fit = portable(fit), foldid = foldid, new = new)
  folds <- map_tasks(seq_len(max(foldid)), predict_without_fold, shared, cl, "Cross-validating")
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

# A fold's absolute residuals, and the predictions at new rows, from a fit without that fold.
predict_without_fold <- function(fold, shared) {
  fit <- shared$fit
  held_out <- shared$foldid == fold
  predictions <- fold_predictions(fit, held_out, shared$new)
  scale <- if (is_multiplicative(fit)) function(values) log(pmax(values, 0)) else identity
  list(
    scores = unname(abs(scale(fit$y[held_out]) - scale(predictions$held_out))),
    new = unname(scale(predictions$new))
  )
}

fold_predictions <- function(fit, held_out, new) UseMethod("fold_predictions")

#' @export
fold_predictions.default <- function(fit, held_out, new) {
  model <- fit_model(fit)
  trained <- refit_to(fit, model_rows(model, !held_out))
  regression <- trained[["fit"]] %||% trained
  at <- function(rows) {
    z <- if (!is.null(trained$z)) rows$z[, colnames(trained$z), drop = FALSE]
    with_linear_terms(regression, c(fit_surface(trained, rows$x)), z)
  }
  list(held_out = at(model_rows(model, held_out)), new = at(new))
}
