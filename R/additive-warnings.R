# What an additive fit cannot settle: effects that are infinite, or that the data cannot tell apart.

warn_additive <- function(fit, confounded) {
  if (!fit$converged) {
    remedy <- if (fit$status == "stalled") {
      "Look for extreme values or weights, or use `s()` terms."
    } else {
      "Raise `max_iter`."
    }
    left <- format(max(fit$gap, fit$dual_residual^2), digits = 2)
    hint <- paste0("Its last round still found a relative gap of ", left, ". ", remedy)
    warn_unconverged(fit$status, fit$iterations, hint)
  } else if (isFALSE(fit$rough$is_settled)) {
    warn_as("convergence", unsettled_smoothing, "Try fewer terms, or a smaller `k`.")
  }
  if (length(fit$separated)) {
    warn_additive_separated(fit)
  }
  warn_of_small_groups(fit)
  aliased <- names(which(is.na(fit$coefficients)))
  doubts <- c(
    describe_confounded(fit, confounded),
    describe_confounded_pieces(fit, unlist(confounded)),
    describe_spanned_groups(fit),
    if (length(aliased)) {
      paste0(
        "The linear column ",
        enumerate(code(aliased)),
        " cannot be told apart from those before it, so its coefficient is NA."
      )
    }
  )
  if (length(doubts)) {
    warn_as(
      "unidentified",
      paste(doubts, collapse = "\n"),
      "The fitted values are identified, but these effects are not. Remove a term."
    )
  }
}

unsettled_smoothing <- paste(
  "The search for the smoothing parameters ran out of updates, and the fit uses the last ones.",
  "Its smoothness and its errors may be off."
)

# The random terms of a fit that is not Gaussian, but for the one that quadrature integrates out.
approximated_pieces <- function(fit) {
  pieces <- if (!is_least_squares(fit$family)) pieces_of(fit, which(fit$shapes$kind == "random"))
  Filter(function(piece) is.null(piece$is_integrated), pieces)
}

# The approximation's bias grows with the posterior variance of an intercept.
warn_of_small_groups <- function(fit) {
  is_vague <- function(piece) {
    intercepts_deviation(piece, fit)^2 * (1 - piece$edf / length(piece$effects)) > 0.3
  }
  pieces <- Filter(is_vague, approximated_pieces(fit))
  if (length(pieces)) {
    labels <- enumerate(code(vapply(pieces, piece_label, "", fit)))
    warn_as(
      "approximation",
      paste0(
        "The groups of ",
        labels,
        " are too small for Laplace's approximation, so the estimates may be biased."
      ),
      paste(
        "Only the random term of most levels is integrated exactly,",
        "under `binomial`, `poisson` or `\"negbin\"`."
      )
    )
  }
}

#' @export
fit_notes.shapegam <- function(fit) {
  labels <- vapply(approximated_pieces(fit), piece_label, "", fit)
  c(
    if (length(labels)) {
      paste0("Laplace's approximation is used for ", enumerate(code(labels)), ".")
    },
    if (isFALSE(fit$rough$is_settled)) unsettled_smoothing,
    NextMethod()
  )
}

# A group numbers the shaped terms first, and then the linear columns.
describe_confounded <- function(fit, groups) {
  labels <- c(fit$shapes$label, column_terms(fit))
  groups <- unique(lapply(groups, function(group) setdiff(labels[group], NA)))
  describe <- function(group) {
    if (length(group) == 1) {
      paste0(
        "The term ",
        code(group),
        " is constant, so it cannot be told apart from the intercept."
      )
    } else {
      paste0("The terms ", enumerate(code(group)), " cannot be told apart.")
    }
  }
  vapply(groups, describe, "")
}

# A random term whose every level has a fixed effect too leaves nothing to estimate its variance
# from.
describe_spanned_groups <- function(fit) {
  is_spanned <- function(k) {
    codes <- fit$x[, k]
    max(codes) <= ncol(fit$z) &&
      all(abs(qr.resid(qr(fit$z), 0 + outer(codes, unique(codes), "=="))) < 1e-8)
  }
  labels <- fit$shapes$label[Filter(is_spanned, random_columns(fit))]
  if (length(labels)) {
    paste("The random term", enumerate(code(labels)), "cannot be told apart from the linear terms.")
  }
}

describe_confounded_pieces <- function(fit, named) {
  pieces <- Filter(function(piece) piece$is_confounded && !piece$shape %in% named, fit$pieces)
  if (length(pieces)) {
    labels <- enumerate(code(vapply(pieces, piece_label, "", fit)))
    paste("The straight part of", labels, "cannot be told apart from the other terms.")
  }
}

warn_additive_separated <- function(fit) {
  culprits <- separating_terms(fit)
  hint <- paste(
    "The best effect there may be infinite, and then the one reported is merely large.",
    "Such a fit is too sure of new rows.",
    if (any(fit$shapes$label[is_unpenalised(fit$shapes)] %in% culprits)) {
      "An `s()` term of the same shape stays finite."
    }
  )
  warn_separated(fit, culprits, hint)
}

# The terms that do much of the work of carrying some separated row away from the other rows.
separating_terms <- function(fit) {
  others <- setdiff(evenly(length(fit$y), 2000), c(fit$separated, which(model_weights(fit) == 0)))
  at <- function(rows) {
    term_values(fit, list(x = fit$x[rows, , drop = FALSE], z = fit$z[rows, , drop = FALSE]))
  }
  own <- at(fit$separated)
  if (ncol(own) == 0) {
    return(character())
  }
  usual <- colMeans(if (length(others)) at(others) else own)
  push <- sweep(own, 2, usual) * ifelse(fit$y[fit$separated] > 0, 1, -1)
  most <- push[cbind(seq_len(nrow(push)), max.col(push, "first"))]
  colnames(push)[colSums(push > pmax(most / 2, 1)) > 0]
}

# A line for the summary about the splines that may need a larger `k`.
small_basis_note <- function(fit) {
  pieces <- pieces_of(fit, which(is_spline(fit$shapes)))
  labels <- short_labels(fit)
  label <- function(piece) piece_label(piece, fit, labels[piece$shape])
  short <- vapply(Filter(function(piece) needs_larger_basis(fit, piece), pieces), label, "")
  if (length(short)) {
    paste0(
      "The term ",
      enumerate(code(short)),
      " has nearly used up its `k`, or leaves a pattern in the residuals. See if a larger `k`",
      " changes the fit; if not, the pattern speaks against the shape,",
      " or against independent errors."
    )
  }
}

# A basis that is far too small cannot follow the data at all, and so uses few degrees of freedom.
# The residuals then differ between narrow bins.
needs_larger_basis <- function(fit, piece) {
  spec <- term_spec(fit$shapes, piece$shape)
  if (length(piece$columns) < prod(spec$sizes) - 1) {
    return(FALSE)
  }
  rows <- intersect(piece_rows(fit, piece, fit$x), which(model_weights(fit) > 0))
  count <- 3 * spec$sizes[1]
  is_full <- piece$edf > 0.85 * length(piece$columns)
  if (is_full || length(spec$predictors) > 1 || length(rows) < 4 * count) {
    return(is_full)
  }
  rows <- rows[evenly(length(rows), 20000)]
  working <- lapply(working_values(fit), `[`, rows)
  scores <- sqrt(working$weights) *
    working$residuals *
    sign(piece_multiplier(fit, piece, fit$x, rows))
  places <- rank(wrapped(piece$curve, fit$x[rows, piece$shape]), ties.method = "min")
  sums <- rowsum(cbind(scores, scores^2, 1), ceiling(places * count / length(rows)))
  is_significant <- sum(sums[, 1]^2 / sums[, 2], na.rm = TRUE) > stats::qchisq(1 - 1e-5, nrow(sums))
  is_significant && sum(sums[, 1]^2 / sums[, 3]) > 0.05 * sum(sums[, 2])
}
