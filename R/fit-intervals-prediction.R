# Prediction intervals by CV+.

# For each fold, its `rows` and what `predictions_by_fold()` gives without them.
predicted_folds <- function(fit, new, cl) {
  weights <- model_weights(fit)
  count <- sum(weights > 0)
  foldid <- replace(scrambled_folds(weights, min(10, max(count, 2))), weights == 0, 0)
  shared <- list(fit = portable(fit), foldid = foldid, new = new)
  map_batches(seq_len(max(foldid)), predict_without, shared, cl, count)
}

predict_without <- function(folds, shared) {
  held_outs <- lapply(folds, `==`, shared$foldid)
  label <- function(found, held_out) c(lapply(found, unname), list(rows = which(held_out)))
  Map(label, predictions_by_fold(shared$fit, held_outs, shared$new), held_outs)
}

gathered <- function(folds, name) unlist(lapply(folds, `[[`, name), use.names = FALSE)

# A fold may also say how much wider its errors are at some rows, in `held_out_scale` and
# `new_scale`.
fold_limits <- function(fit, folds, level) {
  scale <- if (is_multiplicative(fit)) function(values) log(pmax(values, 0)) else identity
  means <- scale(gathered(folds, "held_out"))
  errors <- (scale(fit$y[gathered(folds, "rows")]) - means) /
    (gathered(folds, "held_out_scale") %||% 1)
  foldid <- rep(seq_along(folds), lengths(lapply(folds, `[[`, "rows")))
  predictions <- spreads <- scale(do.call(cbind, lapply(folds, `[[`, "new")))
  deviation <- family_deviation(fit)
  sorted <- order(means)
  scores <- list()
  for (k in seq_along(folds)) {
    others <- sorted[foldid[sorted] != k]
    spread <- fit_spread(means[others], errors[others], deviation)
    scores[[k]] <- errors[foldid == k] / spread(means[foldid == k])
    spreads[, k] <- spread(predictions[, k]) * (folds[[k]]$new_scale %||% 1)
  }
  limits <- conformal_limits(predictions, spreads, scores, level)
  limits[is.na(predictions[, 1]), ] <- NA
  if (is_multiplicative(fit)) exp(limits) else within_range(limits, fit, rowMeans(predictions))
}

# Each limit leaves out half of what the level allows. With too few rows for that, the two tails are
# pooled.
conformal_limits <- function(predictions, spreads, scores, level) {
  misses <- floor((1 - level) * (sum(lengths(scores)) + 1) + 1e-9)
  if (misses == 0) {
    return(cbind(rep(-Inf, nrow(predictions)), rep(Inf, nrow(predictions))))
  }
  side <- function(sign) {
    lapply(scores, function(own) {
      replace(if (misses == 1) abs(own) else sign * own, is.na(own), Inf)
    })
  }
  request <- list(
    predictions = predictions,
    spreads = spreads,
    below = side(-1),
    above = side(1),
    rank = max(misses %/% 2, 1)
  )
  call_core(rust_prediction_limits, request, "Predicting")$limits
}

# The family's standard deviation, as a function of the mean. A fold may predict a mean of nearly 0
# for a count that is not, so a mean counts as at least half of a small response.
family_deviation <- function(fit) {
  positive <- if (!is.null(response_range(fit))) fit$y[fit$y > 0 & model_weights(fit) > 0]
  if (length(positive) == 0) {
    return(function(means) rep(1, length(means)))
  }
  least <- stats::quantile(positive, 0.1, names = FALSE) / 2
  function(means) sqrt(fit$family$variance(pmax(means, least)))
}

# The size of an error as a function of its prediction, given held-out `errors` in the order of
# their `means`. It is the family's `deviation`, times a broken line through the mean size that is
# left in each of a few bins. The bins are shrunk together by Levene's F ratio, so that they differ
# only as far as the data show.
fit_spread <- function(means, errors, deviation) {
  sizes <- abs(errors) / deviation(means)
  means <- means[is.finite(sizes)]
  sizes <- sizes[is.finite(sizes)]
  count <- length(sizes)
  # Where the family already gives a trend, a line through a few rows adds only noise.
  if (count < 60 && length(unique(deviation(means))) > 1) {
    return(deviation)
  }
  bins <- min(floor(count^(1 / 3)), count %/% 12, 30)
  # Tied predictions share a bin.
  last <- if (bins > 1) unique(findInterval(means[ceiling(seq_len(bins) * count / bins)], means))
  if (length(last) < 2 || max(sizes) == 0) {
    return(deviation)
  }
  sizes <- sizes / mean(sizes)
  counts <- diff(c(0, last))
  bin_means <- function(values) range_sums(values, last - counts + 1, last) / counts
  heights <- bin_means(sizes)
  between <- sum(counts * (heights - 1)^2) / (length(last) - 1)
  within <- sum((sizes - rep(heights, counts))^2) / (count - length(last))
  if (between <= within) {
    return(deviation)
  }
  # A few small errors do not rule out a rare large one.
  heights <- pmax(heights + within / between * (1 - heights), 1.5 / sqrt(counts))
  centres <- means[last - counts %/% 2]
  # A spread that grows toward an end goes on growing, as far as the data do.
  beyond <- function(end, outer, inner) {
    reach <- min((end - centres[outer]) / (centres[outer] - centres[inner]), 10)
    heights[outer] + reach * max(heights[outer] - heights[inner], 0)
  }
  ends <- c(beyond(means[1], 1, 2), beyond(means[count], length(last), length(last) - 1))
  line <- stats::approxfun(
    c(means[1], centres, means[count]),
    c(ends[1], heights, ends[2]),
    rule = 2,
    ties = "ordered"
  )
  function(means) deviation(means) * line(means)
}

# Least squares has no range of its own. But if no response is negative, the chance that the next is
# is at most 1 / (n + 1), so the limits stop at 0 wherever the prediction does.
within_range <- function(limits, fit, predictions) {
  range <- response_range(fit)
  if (!is.null(range)) {
    return(pmin(pmax(limits, range[1]), range[2]))
  }
  is_cut <- min(fit$y[model_weights(fit) > 0]) >= 0 & predictions >= 0 & is.finite(limits)
  replace(limits, which(is_cut & limits < 0), 0)
}

# For each of `held_outs`, the predictions at those rows (`held_out`) and at `new` ones, from a fit
# to the other rows.
predictions_by_fold <- function(fit, held_outs, new) UseMethod("predictions_by_fold")

#' @export
predictions_by_fold.default <- function(fit, held_outs, new) {
  model <- fit_model(fit)
  lapply(held_outs, function(held_out) {
    predictions_of(refit_to(fit, model_rows(model, !held_out)), model_rows(model, held_out), new)
  })
}

predictions_of <- function(trained, held_out, new) {
  regression <- trained[["fit"]] %||% trained
  at <- function(rows) {
    z <- if (!is.null(trained$z)) rows$z[, colnames(trained$z), drop = FALSE]
    with_linear_terms(regression, c(fit_surface(trained, rows$x)), z)
  }
  list(held_out = at(held_out), new = at(new))
}
