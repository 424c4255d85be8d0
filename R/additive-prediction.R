# Prediction intervals for an additive fit, in its known groups and in new ones.

#' @export
limits_at.shapegam <- function(fit, new, request, type = "response") {
  if (request$interval == "band") {
    abort_as(
      "unsupported",
      "`shapegam()` has no band.",
      "`interval = \"confidence\"` holds at each point."
    )
  }
  limits <- if (length(random_columns(fit)) == 0) {
    NextMethod()
  } else {
    require_prediction(fit, request, type)
    limits_in_groups(fit, new, request$level, request$cl)
  }
  if (
    request$interval != "prediction" ||
      any(is_unpenalised(fit$shapes)) ||
      type != "response" && fit$family$link != "identity"
  ) {
    return(limits)
  }
  # Where the mean is less sure than at most rows, held-out errors do not show it.
  holding(
    limits,
    mean_limits(fit, new, additive_link(fit, new), request$level, "response")[, -1, drop = FALSE]
  )
}

holding <- function(limits, others) {
  is_known <- !is.na(limits) & is.finite(others)
  replace(
    limits,
    is_known,
    cbind(pmin(limits[, 1], others[, 1]), pmax(limits[, 2], others[, 2]))[is_known]
  )
}

# For each row of `x` and each random term, how many of the fit's `rows` are in that row's group.
group_sizes <- function(fit, x, rows = TRUE) {
  size <- function(k) {
    counts <- tabulate(fit$x[rows & model_weights(fit) > 0, k], max(fit$x[, k]))
    c(0, counts)[x[, k] + 1]
  }
  matrix(vapply(random_columns(fit), size, numeric(nrow(x))), nrow(x), length(random_columns(fit)))
}

# How much wider errors are in groups of these `sizes`. An intercept from `m` rows adds up to
# `1 / m` to their variance.
group_scales <- function(sizes) sqrt(1 + rowSums(1 / pmax(sizes, 1)))

#' @export
predictions_by_fold.shapegam <- function(fit, held_outs, new) {
  lapply(held_outs, additive_fold, fit = fit, new = new)
}

# With random terms, it adds the `sizes` that are left to the held-out rows' groups.
additive_fold <- function(fit, held_out, new) {
  trained <- refit_additive(fit, rows = !held_out, wanted = "estimate")
  link <- additive_link(trained, new)
  found <- list(held_out = trained$fitted[held_out])
  random <- random_columns(fit)
  if (length(random)) {
    sizes <- group_sizes(fit, new$x, !held_out)
    for (j in seq_along(random)) {
      # A known group stays known to the fold that holds all its rows.
      link <- link + (sizes[, j] == 0) * shaped_values(fit, new$x, random[j])
    }
    found$sizes <- group_sizes(fit, fit$x[held_out, , drop = FALSE], !held_out)
    found$held_out_scale <- group_scales(found$sizes)
    found$new_scale <- group_scales(replace(sizes, group_sizes(fit, new$x) == 0, Inf))
  }
  c(found, list(new = inverse_link(fit$family, link)))
}

limits_in_groups <- function(fit, new, level, cl) {
  folds <- in_known_groups(predicted_folds(fit, new, cl), level)
  limits <- fold_limits(fit, folds, level)
  is_new <- group_sizes(fit, new$x) == 0
  link <- additive_link(fit, new)
  rows <- which(rowSums(is_new) > 0 & is.finite(link))
  for (alike in split(rows, is_new[rows, , drop = FALSE] %*% 2^seq_len(ncol(is_new)))) {
    wide <- new_group_limits(fit, folds, which(is_new[alike[1], ]), link[alike], level)
    limits[alike, ] <- cbind(pmin(limits[alike, 1], wide[, 1]), pmax(limits[alike, 2], wide[, 2]))
  }
  limits
}

# A held-out row that leaves its group empty has the error of a new group. Such rows are left out,
# if enough others remain for the level.
in_known_groups <- function(folds, level) {
  is_known <- lapply(folds, function(fold) rowSums(fold$sizes == 0) == 0)
  if (sum(unlist(is_known)) < 2 / (1 - level)) {
    return(folds)
  }
  parts <- c("rows", "held_out", "held_out_scale", "sizes")
  keep <- function(fold, kept) replace(fold, parts, lapply(fold[parts], take_rows, kept))
  Map(keep, folds, is_known)
}

# The limits at each `link`, for rows that are new to the random `terms`: the quantiles of a
# held-out error about a mean with new intercepts. A held-out error already holds what its fitted
# intercept missed, so the new ones need only the variance of the fitted ones.
new_group_limits <- function(fit, folds, terms, link, level) {
  rows <- gathered(folds, "rows")
  means <- gathered(folds, "held_out")
  errors <- (fit$y[rows] - means) / gathered(folds, "held_out_scale")
  sorted <- order(means)
  spread <- fit_spread(means[sorted], errors[sorted], family_deviation(fit))
  grid <- stats::ppoints(min(ceiling(200 / (1 - level)), 1e5))
  drawn <- ceiling(grid * length(rows))
  is_known <- do.call(rbind, lapply(folds, `[[`, "sizes"))[drawn, , drop = FALSE] > 0
  x <- fit$x[model_weights(fit) > 0, , drop = FALSE]
  sizes <- group_sizes(fit, x)
  # A new group is like any of the old ones, so each counts the same, whatever its size.
  shares <- prop.table(1 / sizes, 2)
  scale <- sqrt(sum(rowMeans(shares[, terms, drop = FALSE]) * group_scales(sizes)^2))
  scores <- scale * errors[drawn] / spread(means[drawn])
  shifts <- 0
  for (j in terms) {
    k <- random_columns(fit)[j]
    size <- sqrt(sum(shares[, j] * shaped_values(fit, x, k)^2))
    shuffled <- grid[order(seeded_uniforms(j, length(grid)))]
    shifts <- shifts + is_known[, j] * size * new_intercepts(fit, k, shuffled)
  }
  limits_for <- function(link) {
    centres <- pmin(inverse_link(fit$family, link + shifts), 1e150)
    stats::quantile(centres + spread(centres) * scores, c(1 - level, 1 + level) / 2, names = FALSE)
  }
  # The limits depend on the link alone, so they are interpolated from a lattice of its values.
  step <- max(diff(range(fit$family$linkfun(fit$fitted.values[rows]))), 1e-8 * abs(link), 1e-100)
  step <- min(step / 100, if (!is_least_squares(fit$family)) 0.05)
  knots <- step * sort(unique(c(floor(link / step), floor(link / step) + 1)))
  at_knots <- vapply(knots, limits_for, numeric(2))
  side <- function(k) stats::approx(knots, at_knots[k, ], link, rule = 2)$y
  within_range(cbind(side(1), side(2)), fit, link)
}

# Quantiles of a new intercept of the term `k`, over the root mean square of the fitted ones. As in
# a regression on the groups, each column that is constant within them takes a degree of freedom.
new_intercepts <- function(fit, k, probabilities) {
  used <- model_weights(fit) > 0
  codes <- fit$x[used, k]
  first <- match(codes, codes)
  is_between <- function(column) all(column == column[first])
  columns <- cbind(1, fit$z, fit$x[, setdiff(seq_len(ncol(fit$x)), random_columns(fit))])
  columns <- columns[used, , drop = FALSE]
  fixed <- qr(columns[unique(first), apply(columns, 2, is_between), drop = FALSE])$rank
  groups <- length(unique(codes))
  df <- max(groups - fixed, 1)
  sqrt((groups + fixed) / df) * stats::qt(probabilities, df)
}
