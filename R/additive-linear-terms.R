# How the linear terms of an additive fit move with its response.

#' @export
linear_estimates.shapegam <- function(fit) {
  fixed <- fixed_effects(fit)
  if (is.null(fixed)) {
    column_coefficients(fit)
  } else {
    c(column_coefficients(fit), fixed$values)[fixed$order]
  }
}

#' @export
linear_system.shapegam <- function(fit, wanted = NULL) {
  if (!is.null(fit[["rough"]])) {
    return(undersmoothed_system(fit))
  }
  face <- additive_face(fit)
  used <- model_weights(fit) > 0
  is_separated <- seq_along(used) %in% fit$separated
  # Separated rows fix nothing, so a coefficient that only they inform is found to be unfixed.
  weights <- face$weights <- replace(face$weights, is_separated, 0)
  usual <- if (any(weights > 0)) mean(weights[weights > 0]) else 1
  z <- fit$z * rep(!is.na(fit$coefficients), each = nrow(fit$z))
  terms <- orthonormal_terms(z, replace(weights, is_separated, usual))
  left <- left_by_shapes(fit, face, terms$z, "leverages" %in% wanted)
  terms$z <- terms$z[used, , drop = FALSE]
  system <- linear_influence(terms, left$free[used, , drop = FALSE], weights[used], 1e-9)
  is_infinite <- system$is_unfixed & !is.na(fit$coefficients) & any(is_separated)
  c(
    system,
    trial_squares(fit, used, is_separated),
    list(
      estimates = fit$coefficients,
      residuals = ifelse(weights > 0, sqrt(weights) * face$residuals, 0)[used],
      df = fit_df(fit),
      leverages = left$leverages[used] + rowSums(system$span^2),
      dispersion = if (has_known_scale(fit$family)) 1,
      doubts = list(separation_doubt(names(fit$coefficients)[is_infinite]))
    )
  )
}

separation_doubt <- function(names) {
  doubt(
    "separation",
    names,
    "There is no standard error for",
    ", whose best value may be infinite: only separated observations inform it.",
    "Merge the level with another, or drop its rows."
  )
}

# What the shaped terms leave `free` of the columns of `z`, and their own `leverages`.
left_by_shapes <- function(fit, face, z, with_leverages) {
  left <- list(free = z, leverages = numeric(nrow(z)))
  weights <- face$weights
  if (ncol(fit$x) == 0 || !any(weights > 0)) {
    return(left)
  }
  inverse <- face_inverse(face)
  project <- function(scores) face_product(face, inverse %*% face_crossprod(face, scores))
  left$free <- z - project(weights * z)
  if (with_leverages) {
    left$leverages <- face_leverages(face, inverse)
  }
  if (has_intercept(fit)) {
    # The shaped terms have a mean of zero, which leaves this direction to the intercept.
    level <- drop(project(replace(model_weights(fit), fit$separated, 0)))
    level <- level / sqrt(sum(weights * level^2))
    left$free <- left$free + outer(level, colSums(weights * level * z))
    left$leverages <- left$leverages - weights * level^2
  }
  left
}

# Each binomial trial is an observation, however the rows group them.
trial_squares <- function(fit, used, is_separated) {
  trials <- model_weights(fit)
  if (fit$family$family == "binomial" && is_whole(c(trials, trials * fit$y))) {
    odds <- unname(fit$fitted.values / (1 - fit$fitted.values))
    squares <- ifelse(fit$y > 0, fit$y / odds, 0) + ifelse(fit$y < 1, (1 - fit$y) * odds, 0)
    list(trials = trials[used], squares = replace(squares, is_separated, 0)[used])
  }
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
