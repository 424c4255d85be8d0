# Bootstrap tests.

# A `test` holds the response `y`, the null model's `centre` and `residuals`, and the `cost` of a
# row against that in one predictor. If it has a fit as its `source`, responses are drawn as that
# fit's outcomes, less any `origin`. Otherwise the residuals get random signs. With `redrawn`, from
# `redrawn_terms()`, each resample has a centre of its own.
run_test <- function(test, nsim, cl) {
  # Each resample has a seed of its own, so the batches do not affect the result.
  seeds <- floor(stats::runif(nsim) * 2^32)
  size <- max(1, min(floor(2e5 / length(test$y) / test$cost), ceiling(nsim / max(length(cl), 10))))
  batches <- split(seeds, ceiling(seq_len(nsim) / size))
  resampled <- unlist(map_tasks(batches, resample_statistics, test, cl, "Resampling"))
  observed <- test_statistics(test, cbind(test$y))
  as_large <- sum(resampled >= observed - 1e-7 * max(observed, resampled))
  list(statistic = observed, p.value = (1 + as_large) / (nsim + 1))
}

# The statistic for each column of `responses`.
test_statistics <- function(test, responses) UseMethod("test_statistics")

resample_statistics <- function(seeds, test) {
  rows <- seq_along(test$y)
  uniforms <- seeded_uniforms(seeds, length(rows) + (test$redrawn$count %||% 0))
  centre <- test$centre
  if (!is.null(test$redrawn)) {
    centre <- apply(stats::qnorm(uniforms[-rows, , drop = FALSE]), 2, test$redrawn$means)
    uniforms <- uniforms[rows, , drop = FALSE]
  }
  responses <- if (is.null(test$source)) {
    centre + test$residuals * sign(uniforms - 0.5)
  } else {
    draws <- draw_outcomes(test$source, uniforms, centre)
    matrix(draws, nrow(uniforms)) - (test$origin %||% 0)
  }
  test_statistics(test, responses)
}

# Responses with this `mean` from `uniforms`, or NULL if their mean does not settle their spread.
draw_outcomes <- function(fit, uniforms, mean) UseMethod("draw_outcomes")

#' @export
draw_outcomes.default <- function(fit, uniforms, mean) NULL

has_outcomes <- function(fit) !is.null(draw_outcomes(fit, 0.5, fit$fitted.values))

# The parts of a test whose null model has these `fitted` values, on `df` degrees of freedom.
null_model <- function(fit, fitted, df) {
  inflation <- nobs(fit) / max(residual_df(fit, df), 1)
  list(
    y = fit$y,
    centre = unname(fitted),
    residuals = unname(fit$y - fitted) * sqrt(inflation),
    source = if (has_outcomes(fit)) portable(fit)
  )
}

describe_bootstrap <- function(test) {
  paste(if (is.null(test$source)) "Wild" else "Parametric", "bootstrap")
}

# What the full model gains. A few groups of outcomes can be fitted exactly, whether or not they
# differ by much, so a share would tell nothing there.
gain_over_null <- function(test, loss, null_loss) {
  if (estimates_scale(test)) share_removed(loss, null_loss) else pmax(null_loss - loss, 0)
}

share_removed <- function(loss, null_loss) ifelse(null_loss > 0, pmax(1 - loss / null_loss, 0), 0)

warn_if_unconverged <- function(converged) {
  if (isFALSE(converged)) {
    warn_as("convergence", "Some of the test's fits did not converge, so its p-value may be off.")
  }
}
