# What standard errors, intervals and tests need from an additive fit.

#' @export
fit_df.shapegam <- function(fit) as.double(fit$dimension)

#' @export
logLik.shapegam <- function(object, ...) {
  if (object$family$family == "gaussian") {
    return(NextMethod())
  }
  used <- model_weights(object) > 0
  trials <- object$trials %||% rep(1, length(used))
  parts <- list(object$y, trials, object$fitted.values, model_weights(object))
  penalty <- do.call(object$family$aic, c(lapply(parts, `[`, used), object$deviance))
  # The Gamma family's penalty counts its dispersion already.
  extra <- object$family$family == "Gamma"
  structure(extra - penalty / 2, nobs = sum(used), df = fit_df(object) + extra, class = "logLik")
}

#' @export
linear_estimates.shapegam <- function(fit) fit$coefficients

#' @export
linear_system.shapegam <- function(fit, wanted = NULL) {
  face <- additive_face(fit)
  weights <- face$weights
  z <- fit$z * rep(!is.na(fit$coefficients), each = nrow(fit$z))
  # Centred columns keep their digits. `uncentre` turns their coefficients into the user's.
  has_intercept <- identical(colnames(z)[1], "(Intercept)")
  uncentre <- diag(ncol(z))
  if (has_intercept) {
    means <- c(0, colSums(weights * z)[-1] / sum(weights))
    z <- sweep(z, 2, means)
    uncentre[1, ] <- uncentre[1, ] - means
  }
  free <- z
  shares <- numeric(nrow(z))
  if (ncol(fit$x) > 0) {
    inverse <- face_inverse(face)
    project <- function(pulls) face_product(face, inverse %*% face_crossprod(face, pulls))
    free <- z - project(weights * z)
    if ("leverages" %in% wanted) {
      shares <- face_leverages(face, inverse)
    }
    if (has_intercept) {
      # The shaped terms have a mean of zero, which leaves this direction to the intercept.
      level <- drop(project(replace(model_weights(fit), fit$separated, 0)))
      level <- level / sqrt(sum(weights * level^2))
      free <- free + outer(level, colSums(weights * level * z))
      shares <- shares - weights * level^2
    }
  }
  used <- model_weights(fit) > 0
  list(
    estimates = fit$coefficients,
    z = z[used, , drop = FALSE],
    free = free[used, , drop = FALSE],
    df = fit_df(fit),
    leverages = shares[used],
    weights = weights[used],
    residuals = face$residuals[used],
    precision = 1e-9,
    uncentre = uncentre,
    dispersion = if (fit$family$family %in% c("binomial", "poisson")) 1
  )
}

# A generalised inverse of the basis's Gram matrix, which is singular where terms share a function.
face_inverse <- function(face) {
  gram <- face_gram(face)
  sizes <- pmax(sqrt(diag(gram)), 1e-150)
  root <- suppressWarnings(chol(gram / outer(sizes, sizes), pivot = TRUE, tol = 1e-10))
  rank <- seq_len(attr(root, "rank"))
  kept <- attr(root, "pivot")[rank]
  inverse <- 0 * gram
  inverse[kept, kept] <- chol2inv(root[rank, rank, drop = FALSE]) / outer(sizes[kept], sizes[kept])
  inverse
}

face_leverages <- function(face, inverse) {
  pairs <- expand.grid(seq_len(ncol(face$index)), seq_len(ncol(face$index)))
  add <- function(total, k) {
    places <- unlist(pairs[k, ])
    entries <- inverse[face$index[, places, drop = FALSE]]
    total + face$value[, places[1]] * face$value[, places[2]] * entries
  }
  face$weights * Reduce(add, seq_len(nrow(pairs)), 0)
}

#' @export
limits_at.shapegam <- function(fit, new, request, type = "response") {
  if (likelihood_of(fit$family) == "binomial") {
    abort_as(
      "unsupported",
      "A binomial fit of `shapegam()` has no `interval` or `se.fit`.",
      "`confint()` works for its linear terms, and `isotonic()` has intervals in one predictor."
    )
  }
  is_response <- type == "link" && fit$family$link == "identity"
  limits <- limits_at.default(fit, new, request, if (is_response) "response" else type)
  if (fit$family$link == "log") pmax(limits, 0) else limits
}

#' @export
fold_predictions.shapegam <- function(fit, held_out, new) {
  trained <- refit_additive(fit, rows = !held_out)
  list(
    held_out = trained$fitted[held_out],
    new = inverse_link(fit$family, additive_link(trained, new))
  )
}

#' @export
null_test.shapegam <- function(fit, term) {
  term <- shaped_term(fit, term)
  family <- fit$family$family
  weights <- model_weights(fit)
  is_whole <- all(abs(weights - round(weights)) < 1e-8)
  if (!family %in% c("gaussian", "poisson", if (is_whole) "binomial")) {
    abort_as(
      "unsupported",
      paste0("`shape_test()` cannot resample this fit of the ", family, " family."),
      "It needs `gaussian()`, `poisson()`, or `binomial()` with whole numbers of trials."
    )
  }
  is_curved <- fit$shapes$slopes[term] != "none"
  if (is_curved) {
    fit$shapes$values[term] <- "none"
  }
  null <- if (is_curved) "straight" else "flat"
  test <- list(
    fit = portable(fit),
    y = fit$y,
    straight = if (is_curved) term,
    dropped = if (!is_curved) term,
    cost = 10,
    method = paste(
      if (family == "gaussian") "Wild" else "Parametric",
      "bootstrap test of a",
      null,
      "term"
    ),
    alternative = paste0(
      "the term in ",
      fit$shapes$name[term],
      " is ",
      describe_shapes(fit$shapes)[term],
      " and not ",
      null
    )
  )
  base <- refit_additive(fit, straight = test$straight, dropped = test$dropped)
  test$centre <- base$fitted
  inflation <- nobs(fit) / max(residual_df(fit, base$dimension), 1)
  test$residuals <- (fit$y - base$fitted) * sqrt(inflation)
  structure(test, class = "additive_test")
}

shaped_term <- function(fit, term) {
  shapes <- fit$shapes
  if (is.null(term) && nrow(shapes) == 1) {
    return(1)
  }
  found <- if (length(term) == 1) {
    which(shapes$label == term | shapes$name == term | seq_len(nrow(shapes)) == term)
  }
  if (length(found) != 1) {
    wanted <- paste0("one of the shaped terms (", enumerate(code(shapes$label)), ")")
    abort_must("argument", "term", wanted, term)
  }
  found
}

#' @export
draw_responses.additive_test <- function(test, uniforms) {
  weights <- pmax(model_weights(test$fit), 1e-300)
  draws <- switch(
    test$fit$family$family,
    gaussian = return(NextMethod()),
    binomial = stats::qbinom(uniforms, round(weights), test$centre),
    poisson = stats::qpois(uniforms, weights * test$centre)
  )
  pmin(matrix(draws / weights, nrow(uniforms)), if (test$fit$family$link == "logit") 1 else Inf)
}

#' @export
test_statistics.additive_test <- function(test, responses) {
  gain <- function(y) {
    full <- refit_additive(test$fit, y)
    null <- refit_additive(test$fit, y, straight = test$straight, dropped = test$dropped)
    warn_if_unconverged(full$status == "optimal" && null$status == "optimal")
    share_removed(full$deviance, null$deviance)
  }
  apply(responses, 2, gain)
}
