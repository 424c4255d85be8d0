# How the linear terms of a convex or concave fit move with its response.

# The share of a term's squares that the projection on a face leaves by rounding.
face_precision <- 1e-8

#' @export
linear_system.cvxreg <- function(fit, wanted = NULL) {
  used <- model_weights(fit) > 0
  system <- if (length(pinned_rows(fit)) == 0) {
    free_system(fit, wanted)
  } else if (is_cut_face(fit)) {
    bounded_system(fit, wanted)
  } else {
    unknown_system(fit)
  }
  system$estimates <- fit$linear_coefficients
  system$residuals <- unname(sqrt(model_weights(fit)) * fit$residuals)[used]
  system$df <- if ("df" %in% wanted) system[["df"]] %||% fit_df(fit)
  system
}

# That of a fit that no bound holds.
free_system <- function(fit, wanted) {
  if (lies_on_face(fit)) {
    return(face_system(fit, wanted))
  }
  if ("leverages" %in% wanted) {
    abort_as(
      "unsupported",
      "`type = \"HC3\"` needs a fit with no Lipschitz bound, penalty or one-sided returns.",
      "`type = \"HC1\"` works."
    )
  }
  terms <- used_terms(fit)
  linear_influence(terms, terms$z - shaped_derivatives(fit, terms$z), positive_weights(fit), 1e-5)
}

# Projects either every term on the face, or a basis of the face on the terms.
face_system <- function(fit, wanted = NULL) {
  weights <- positive_weights(fit)
  face <- if (ncol(fit$z) >= 50) on_face(fit, wanted, most_probes = ncol(fit$z) / 3)
  if (is.null(face$basis)) {
    terms <- used_terms(fit)
    left <- on_face(fit, if (is.null(face)) wanted, terms$z)
    face <- face %||% left
    system <- linear_influence(terms, left$residuals, weights, face_precision)
  } else {
    terms <- used_terms(fit, orthonormal_panel)
    system <- influence_beside(terms, face$basis, weights, face_precision)
  }
  system$leverages <- if ("leverages" %in% wanted) face$leverages + row_squares(system$span)
  c(system, list(df = face[["df"]]))
}

positive_weights <- function(fit) model_weights(fit)[model_weights(fit) > 0]

# A level that the shaped part absorbs would only cost digits.
used_terms <- function(fit, orthonormal = orthonormal_terms) {
  z <- fit$z[model_weights(fit) > 0, , drop = FALSE]
  orthonormal(z, positive_weights(fit), centre = absorbs_level(fit))
}

unknown_system <- function(fit) {
  reason <- if (is_envelope(fit)) {
    "the fit envelops the data"
  } else {
    "a bound binds beside other limits"
  }
  unknown <- doubt(
    "errors",
    colnames(fit$z),
    "No standard error is known for",
    paste0(": ", reason, ".")
  )
  nothing <- 0 * fit$z[model_weights(fit) > 0, , drop = FALSE]
  list(
    influence = nothing,
    span = nothing,
    roots = rep(1, nobs(fit)),
    leverages = numeric(nobs(fit)),
    df = NA,
    is_unfixed = FALSE,
    doubts = list(unknown)
  )
}

# The fit moves as it would without its bounds, but for the moves that would shift a pinned row.
bounded_system <- function(fit, wanted = NULL) {
  pinned <- pinned_rows(fit)
  freed <- without_bounds(fit, pinned)
  rows <- which(freed$weights > 0)
  system <- free_system(freed, c("df", wanted))
  system[c("influence", "span")] <- lapply(system[c("influence", "span")], in_full)
  held <- moves_of_rows(freed, system, match(pinned, rows))
  influence <- system$influence - held %*% crossprod(held, system$influence)
  is_fixed <- colSums(influence^2) < 1e-8 * colSums(system$influence^2)
  kept <- model_weights(fit)[rows] > 0
  list(
    influence = influence[kept, , drop = FALSE],
    span = system$span[kept, , drop = FALSE],
    roots = system$roots[kept],
    leverages = if ("leverages" %in% wanted) (system$leverages - rowSums(held^2))[kept],
    df = system$df - ncol(held),
    is_unfixed = system$is_unfixed,
    doubts = list(doubt(
      "errors",
      colnames(fit$z)[is_fixed],
      "The bounds fix the coefficient of",
      ", so it has no standard error."
    ))
  )
}

# A pinned row cannot move, so any weight will do for it. Its residual says nothing of the face.
without_bounds <- function(fit, pinned) {
  weights <- model_weights(fit)
  unobserved <- pinned[weights[pinned] == 0]
  fit$weights <- replace(weights, unobserved, mean(weights[weights > 0]))
  fit$y[unobserved] <- fit$fitted.values[unobserved]
  fit$residuals[pinned] <- NA
  fit[c("lower", "upper")] <- NULL
  fit
}

# An orthonormal basis of the fit's moves when these rows' responses are pushed. If the rows
# outnumber the fit's degrees of freedom, fewer pushes of all of them at once find the same moves.
moves_of_rows <- function(fit, system, rows) {
  count <- min(length(rows), system$df + 5)
  require_memory(50 * length(system$roots) * count)
  pushes <- matrix(0, length(system$roots), count)
  pushes[rows, ] <- if (count == length(rows)) {
    diag(count)
  } else {
    seeded_uniforms(seq_len(count), length(rows)) - 0.5
  }
  left <- system$roots * on_face(fit, columns = pushes / system$roots)$residuals
  parts <- svd(pushes - left + system$span %*% crossprod(system$span, pushes), nv = 0)
  parts$u[, parts$d > 1e-6, drop = FALSE]
}

absorbs_level <- function(fit) {
  if (is_multiplicative(fit)) {
    lies_on_face(fit)
  } else {
    fit$returns == "variable" && length(fit[["undesirable"]]) == 0
  }
}

# How the shaped part alone would follow each column of `z`.
shaped_derivatives <- function(fit, z) {
  used <- model_weights(fit) > 0
  model <- fit_model(fit)
  model$y <- with_linear_terms(fit, fit$y, -fit$z)
  for (bound in intersect(c("lower", "upper"), names(model))) {
    model[[bound]] <- with_linear_terms(fit, model[[bound]], -fit$z)
  }
  model["z"] <- list(NULL)
  sizes <- sqrt(colMeans(z^2))
  directions <- matrix(0, length(used), ncol(z))
  directions[used, ] <- t(t(z) / sizes)
  t(t(fit_derivatives(fit, model, directions)[used, , drop = FALSE]) * sizes)
}

# A linear term that lies in the fit's face can trade against the shaped part at no cost.
warn_if_unidentified <- function(fit) {
  if (is.null(fit$z) || !all(fit$loss == "squared", fit$converged, lies_on_face(fit))) {
    return(invisible())
  }
  unfixed <- function(fit) colnames(fit$z)[face_system(fit)$is_unfixed]
  # What a sample of a long curve's rows fixes, all of them fix, and the sample is far quicker.
  # It would miss some of a panel's units.
  is_long <- ncol(fit$x) == 1 && nobs(fit) > 10000 && !is_panel(fit$z)
  if (!is_long || length(unfixed(sample_of(fit, 5000)))) {
    warn_of_doubts(list(unidentified_doubt(unfixed(fit))))
  }
}

sample_of <- function(fit, count) {
  rows <- which(model_weights(fit) > 0)[evenly(nobs(fit), count)]
  for (name in c("values", "fitted.values", "residuals", "plane")) {
    fit[[name]] <- fit[[name]][rows]
  }
  model_rows(fit, rows)
}

# With a multiplicative error, the shaped part is the function where the linear terms are 0. If that
# is far from the data, a slight change in a coefficient rescales it, and so evades any limit on it.
warn_if_uncentred <- function(model, spec) {
  limits <- c(
    lipschitz = spec$lipschitz < Inf,
    ridge = !identical(spec$ridge, 0),
    lasso = any(spec$lasso > 0)
  )
  if (!is_multiplicative(spec) || is.null(model$z) || !any(limits)) {
    return(invisible())
  }
  is_far <- function(z) (min(z) > 0 || max(z) < 0) && abs(mean(z)) > 2 * stats::sd(z)
  far <- names(which(apply(model$z[model_weights(model) > 0, , drop = FALSE], 2, is_far)))
  if (length(far)) {
    warn_as(
      "uncentred",
      paste0(
        "The linear term ",
        enumerate(code(far)),
        " is far from 0, so its coefficient can undo ",
        enumerate(code(names(which(limits)))),
        " and is biased."
      ),
      "With a multiplicative error, centre the term: subtract a typical value inside `I()`."
    )
  }
}
