# The standard errors of linear terms, in an additive fit that has an undersmoothed fit.

#' @export
linear_inference.shapegam <- function(fit, type = "HC1", cluster = NULL, ...) {
  under <- fit[["rough"]]
  if (is.null(under)) {
    return(NextMethod())
  }
  warn_of_dots(...)
  require_support(fit, "errors", "vcov()")
  own_type <- if (has_known_scale(fit$family)) "const" else "HC3"
  if (missing(type) || identical(type, error_types)) {
    type <- if (is.null(cluster) && is.null(fit$blueprint$levels_after)) own_type else "HC1"
  }
  rows <- estimate_rows(fit)
  found <- if (check_choice(type, "type", error_types) == own_type && is.null(cluster)) {
    own_inference(fit, rows, own_type)
  } else {
    other_inference(fit, rows, type, cluster)
  }
  if (length(under[["components"]])) {
    found$df <- satterthwaite_df(under, rows)
    found$contrast_df <- combination_df(under, rows)
  }
  found
}

# The rows of the undersmoothed fit that give the `linear_estimates()`.
estimate_rows <- function(fit, under = fit$rough) {
  fixed <- fixed_effects(fit)
  count <- ncol(fit$z) + length(fixed$codes)
  rows <- undersmoothed_rows(fit, under, diag(1, count, ncol(fit$z)))
  rows$level[seq_len(count) > ncol(fit$z)] <- fixed$piece$columns[fixed$codes] - ncol(rows$dense)
  lapply(rows, take_rows, fixed$order %||% seq_len(count))
}

# Gives the degrees of freedom of a weighted sum of some `rows`. A row holds one level at most, so a
# sum of several has the least of its parts' instead.
combination_df <- function(under, rows) {
  function(weights) {
    levels <- unique(c(rows$level[weights != 0 & rows$level > 0], 0))
    total <- sum(weights[rows$level > 0])
    dense <- crossprod(weights, rows$dense) / if (total == 0) 1 else total
    min(satterthwaite_df(
      under,
      list(dense = dense[rep(1, length(levels)), , drop = FALSE], level = levels)
    ))
  }
}

# From the covariance that the intervals of the curves use.
own_inference <- function(fit, rows, type) {
  under <- fit$rough
  estimates <- linear_estimates(fit)
  doubts <- list(infinite_doubt(fit))
  unknown <- is.na(estimates) | names(estimates) %in% doubts[[1]]$terms
  require_room(list(estimates), 4 * length(estimates))
  covariance <- undersmoothed_covariance(under, rows)
  linear <- seq_len(ncol(under$linear_map))
  root <- symmetric_root(under$covariance[linear, linear, drop = FALSE])
  list(
    estimates = estimates,
    errors = stats::setNames(replace(sqrt(diag(covariance)), unknown, NA), names(estimates)),
    covariance = covariance,
    scores = under$unit * tcrossprod(root, rows$dense[, linear, drop = FALSE]),
    df = under$df,
    doubts = without_nulls(doubts),
    # A Wald test takes the covariance as it stands.
    type = "const",
    label = if (type == "const") "the family's variance" else type
  )
}

# As for any fit, with the variance that the penalties and the random terms add.
other_inference <- function(fit, rows, type, cluster) {
  pieces <- pieces_of(fit, which(fit$shapes$kind == "random"))
  if (is.null(fit$rough[["inverse"]])) {
    abort_as("format", "This fit was saved with one kind of standard error.", "`update()` it.")
  }
  if (!is.null(cluster) && length(pieces)) {
    hint <- "Use either: a random intercept allows for its clusters."
    abort_as("unsupported", "`cluster` does not go with a random term.", hint)
  }
  if (length(unlist(lapply(pieces, `[[`, "is_integrated")))) {
    message <- "With random intercepts, outcomes and counts have only `type = \"const\"`."
    abort_as("unsupported", message, "For counts that vary more, use `family = \"negbin\"`.")
  }
  found <- linear_inference.default(fit, type, cluster)
  under <- fit$rough
  from_prior <- under$unit * sqrt(under$scale * under$prior) * inverse_times(under, rows)
  found$scores <- rbind(found$scores, from_prior)
  found$errors <- sqrt(found$errors^2 + colSums(from_prior^2))
  found
}

# The inverse of the penalised information, times each of `rows`.
inverse_times <- function(under, rows) {
  dense <- t(variance_parts(under, rows, inverse_information(under))$paired)
  own <- outer(seq_along(under$pivots), rows$level, "==") / under$pivots
  rbind(dense, own - crossprod(under$shares, dense))
}

# What `linear_system()` gives, from the working model of the undersmoothed fit.
undersmoothed_system <- function(fit) {
  under <- fit$rough
  estimates <- linear_estimates(fit)
  used <- which(model_weights(fit) > 0)
  require_memory(32 * length(used) * length(estimates))
  solved <- inverse_times(under, estimate_rows(fit))
  dense <- seq_len(nrow(solved)) <= ncol(under$inverse)
  by_level <- rbind(0 * solved[1, ], solved[!dense, , drop = FALSE])
  at_rows <- function(rows, places) {
    cbind(
      undersmoothed_centres(under, rows),
      row_variances(under, rows, inverse_information(under)),
      rows$dense %*% solved[dense, , drop = FALSE] + by_level[rows$level + 1, , drop = FALSE]
    )
  }
  x <- fit$x[used, , drop = FALSE]
  found <- in_batches(
    fit,
    under,
    fit$z[used, , drop = FALSE],
    x,
    seq_len(nrow(fit$shapes)),
    at_rows
  )
  working <- lapply(working_values(fit), `[`, used)
  roots <- sqrt(working$weights)
  link <- unname(fit$linear.predictors - fit[["offset"]] %||% 0)[used]
  influence <- roots / under$heaviest * found[, -(1:2), drop = FALSE]
  factors <- qr(influence)
  c(
    trial_squares(fit, model_weights(fit) > 0, seq_along(fit$y) %in% fit$separated),
    list(
      estimates = estimates,
      influence = influence,
      roots = roots,
      span = qr.Q(factors)[, seq_len(factors$rank), drop = FALSE],
      is_unfixed = is.na(estimates),
      residuals = roots * (working$residuals + link - found[, 1]),
      df = if (is.finite(under$df)) length(used) - under$df else fit_df(fit),
      leverages = working$weights / under$heaviest * found[, 2],
      doubts = list(infinite_doubt(fit))
    )
  )
}

infinite_doubt <- function(fit) {
  names <- names(linear_estimates(fit))
  separation_doubt(names[is_infinite(fit)[fixed_effects(fit)$order %||% seq_along(names)]])
}

symmetric_root <- function(covariance) {
  if (length(covariance) == 0) {
    return(covariance)
  }
  spectrum <- eigen(covariance, symmetric = TRUE)
  sqrt(pmax(spectrum$values, 0)) * t(spectrum$vectors)
}

# Whether only separated rows inform each column of `z`, and then each swept level.
is_infinite <- function(fit) {
  fit$hides_levels <- NULL
  fixed <- fixed_effects(fit)
  found <- logical(ncol(fit$z) + length(fixed$codes))
  if (length(fit$separated) == 0) {
    return(found)
  }
  kept <- setdiff(which(model_weights(fit) > 0), fit$separated)
  codes <- if (is.null(fixed)) 0 * kept else match(fit$x[kept, fixed$shape], fixed$codes, 0)
  map <- fit$rough$linear_map[seq_len(ncol(fit$z)), , drop = FALSE]
  z <- fit$z %*% map
  sizes <- pmax(sqrt(colSums(z^2)), 1e-300)
  z <- z[kept, , drop = FALSE] / rep(sizes, each = length(kept))
  # Each level's intercept follows the columns' means in it, and 0 stands for no level.
  counts <- tabulate(codes + 1, length(fixed$codes) + 1)
  means <- add_by_row(matrix(0, length(counts), ncol(z)), codes + 1, z) / pmax(counts, 1)
  means[1, ] <- 0
  free <- matrix(0, ncol(z), 0)
  if (ncol(z) > 0) {
    spectrum <- eigen(crossprod(z - means[codes + 1, , drop = FALSE]), symmetric = TRUE)
    free <- spectrum$vectors[, spectrum$values < 1e-12, drop = FALSE]
  }
  moves <- rbind(map / rep(sizes, each = nrow(map)), means[-1, , drop = FALSE])
  rowSums((moves %*% free)^2) > 1e-12 * rowSums(moves^2) | c(logical(ncol(fit$z)), counts[-1] == 0)
}
