# What the tests of a term, and of nested fits, need from an additive fit.

# A penalised term or a swept factor has a test of its own. The others have those of any fit.
#' @export
test_terms.shapegam <- function(fit, terms, options, reduced = NULL) {
  has_own <- function(term) isFALSE(is_unpenalised(fit$shapes)[term$x[1]])
  own <- Filter(has_own, terms)
  if (
    length(own) && !is.null(options$cluster) && !all(is_grouping(fit$shapes)[first_columns(own)])
  ) {
    require_resampling(fit, options)
  }
  others <- test_terms.default(
    without_levels(fit),
    Filter(Negate(has_own), terms),
    options,
    reduced
  )
  c(others, lapply(first_columns(own), function(k) own_test(fit, pieces_of(fit, k))))[names(terms)]
}

first_columns <- function(terms) vapply(terms, function(term) term$x[1], 0)

own_test <- function(fit, pieces) {
  test <- piece_kind(fit, pieces[[1]])$test
  found <- if (!is.null(test)) test(fit, pieces)
  none <- list(statistic = NA_real_, p.value = NA_real_, method = "No test is known")
  c(list(df = sum(vapply(pieces, `[[`, 0, "edf"))), found %||% none)
}

#' @export
compare_fits.shapegam <- function(first, second, options) {
  compare_fits.default(without_levels(first), without_levels(second), options)
}

#' @export
null_test.shapegam <- function(fit, null, term) {
  if (identical(null, "shape")) {
    return(term_shape_test(fit, term))
  }
  k <- single_curve(fit, term)
  spec <- term_spec(fit$shapes, k)
  is_curved <- spec$curvature != "none" || spec$monotonicity == "none" && is.na(spec$period)
  small <- dropping(fit, list(x = k))
  if (is_curved) {
    small$z <- cbind(small$z, fit$x[, k] - fit$x[1, k])
    fit$shapes$values[k] <- "none"
  }
  null <- if (is_curved) "straight" else "flat"
  test <- nested_test(refitted(small), fit)
  test$method <- paste(describe_bootstrap(test), "test of a", null, "term")
  shape <- describe_shapes(fit$shapes)[k]
  test$alternative <- paste("the term in", fit$shapes$name[k], "is", shape, "and not", null)
  test
}

# A polygon without its shape would fit any data, so a smooth curve stands in for it.
term_shape_test <- function(fit, term) {
  k <- single_curve(fit, term)
  shape <- paste(shape_of(term_spec(fit$shapes, k)), collapse = " and ")
  if (!nzchar(shape)) {
    abort_as("unsupported", paste("The term", code(fit$shapes$label[k]), "has no shape to test."))
  }
  if (is_unpenalised(fit$shapes)[k]) {
    fit$shapes$kind <- replace(shape_kinds(fit$shapes), k, "curve")
    fit$shapes$size <- replace(fit$shapes[["size"]] %||% numeric(nrow(fit$shapes)), k, 15)
  }
  free <- fit
  free$shapes[k, c("values", "slopes")] <- "none"
  test <- nested_test(refitted(fit), free)
  test$method <- paste(describe_bootstrap(test), "test of a term's shape")
  test$alternative <- paste("the term in", fit$shapes$name[k], "is not", shape)
  test
}

single_curve <- function(fit, term) {
  k <- shaped_term(fit, term)
  spec <- term_spec(fit$shapes, k)
  if (
    is_grouping(fit$shapes)[k] ||
      length(spec$predictors) > 1 ||
      !all(is.na(spec[c("by", "multiplier")]))
  ) {
    hint <- "`anova()` compares a fit with one that lacks the term, or its shape."
    abort_as("unsupported", "`shape_test()` needs a term in one predictor, with no `by`.", hint)
  }
  k
}

shaped_term <- function(fit, term) {
  shapes <- fit$shapes
  if (is.null(term) && sum(!is_grouping(shapes)) == 1) {
    return(which(!is_grouping(shapes)))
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

# Random intercepts would absorb a term's effect, so they are integrated out. Deviances at different
# estimates of theta cannot be compared, but likelihoods can.
#' @export
refit_losses.shapegam <- function(fit, responses) {
  problem <- additive_problem(unclass(fit), fit$max_iter, "estimate")
  problem$responses <- core_matrix(responses[model_weights(fit) > 0, , drop = FALSE])
  fits <- call_core(rust_additive_fit, problem, "Fitting")$fits
  warn_if_unconverged(all(vapply(fits, `[[`, "", "status") == "optimal"))
  loss <- function(k) {
    found <- fits[[k]]
    y <- problem$responses[, k]
    family <- if (problem$estimates_theta) negbin_family(found$theta) else fit$family
    means <- inverse_link(family, found$eta)
    deviance <- sum(deviance_shares(family, y, means, problem$weights))
    shift <- if (problem$estimates_theta) family$aic(y, 1, means, problem$weights) - deviance else 0
    c(found$marginal_deviance, deviance)[1] + shift
  }
  vapply(seq_along(fits), loss, 0)
}

#' @export
model_space.shapegam <- function(fit) {
  family <- c(core_family(fit$family), is_known = has_known_scale(fit$family))
  family$parameter <- if (!estimates_theta(fit$family)) family$parameter
  free <- function(spec) {
    spec$predictors[spec$monotonicity == "none" & is.na(spec$multiplier) & is.na(spec$period)]
  }
  list(
    setting = list(family = family, offset = fit[["offset"]]),
    shapes = term_specs(fit$shapes),
    has_shape = function(large, small, k) length(spanning_margins(large, small, k)) > 0,
    widened = with_finer_terms,
    holds_line = unlist(lapply(term_specs(fit$shapes)[!is_grouping(fit$shapes)], free)),
    holds_level = !is.na(level_holder(fit$shapes))
  )
}

# The terms of `large` that take in the term `k` of `small`: each is the same with no smaller `k`,
# or it is more by a `by` or a second predictor, or as a smooth term has less of a shape. For each,
# the result is the least by which its `k` is larger along a predictor.
spanning_margins <- function(large, small, k) {
  inner <- term_spec(small$shapes, k)
  place <- function(column, among) {
    Position(function(other) all(large$x[, other] == small$x[, column]), among)
  }
  form <- function(spec) list(spec$smooth, spec$period, is.na(spec$multiplier))
  margin <- function(outer) {
    along <- vapply(inner$predictors, place, 0L, outer$predictors)
    shares <- function(part) {
      is.na(inner[[part]]) || !is.na(outer[[part]]) && !is.na(place(inner[[part]], outer[[part]]))
    }
    shapes <- c(outer$monotonicity[along], outer$curvature[along])
    is_kept <- shapes == c(inner$monotonicity, inner$curvature)
    is_alike <- c(
      inner$kind == outer$kind || inner$kind == "curve" && outer$kind == "surface",
      identical(form(inner), form(outer)),
      shares("by"),
      shares("multiplier"),
      is_kept | isTRUE(term_kind(outer$kind)$is_penalised) & shapes == "none"
    )
    excess <- min(outer$sizes[along] - inner$sizes)
    is_more <- c(
      !is_kept,
      inner$kind != outer$kind,
      is.na(inner$by) != is.na(outer$by),
      excess >= 0
    )
    if (isTRUE(all(is_alike)) && any(is_more)) excess
  }
  unlist(lapply(term_specs(large$shapes), margin))
}

# A surface has a smaller `k` than a curve. So that the test does not count what it misses of the
# curves against it, they are added to it.
with_finer_terms <- function(large, small) {
  is_finer <- function(k) max(spanning_margins(large, small, k)) < 0
  added <- Filter(is_finer, seq_len(nrow(small$shapes)))
  if (length(added) == 0) {
    return(large)
  }
  own <- which(column_roles(small$shapes)$shape %in% added)
  stages <- function(shapes) {
    rep(1:3, c(nrow(shapes), sum(!is.na(shapes$second)), sum(!is.na(shapes$by))))
  }
  order <- order(c(stages(large$shapes), stages(small$shapes)[own]))
  large$x <- cbind(large$x, small$x[, own, drop = FALSE])[, order, drop = FALSE]
  large$blueprint$levels <- c(large$blueprint$levels, small$blueprint$levels[own])[order]
  large$shapes <- rbind(large$shapes, small$shapes[added, ])
  large$widening <- paste(
    ", with",
    enumerate(short_labels(small)[added]),
    "kept in the larger model"
  )
  refitted(large)
}

#' @export
term_columns.shapegam <- function(fit) {
  terms <- stats::terms(fit)
  droppable <- if (length(term_labels(terms))) stats::drop.scope(terms)
  own <- function(label) {
    list(
      x = which(fit$shapes$label[column_roles(fit$shapes)$shape] == label),
      z = which(column_terms(fit) == label),
      is_droppable = label %in% droppable
    )
  }
  sapply(term_labels(terms), own, simplify = FALSE)
}

#' @export
without_term.shapegam <- function(fit, term) refitted(dropping(fit, term))

# The fit's model without one of its `term_columns()`.
dropping <- function(fit, term) {
  had_constant <- needs_constant(fit)
  fit$x <- without_columns(fit$x, term$x)
  fit$z <- without_columns(fit$z, term$z)
  fit$blueprint$levels[term$x] <- NULL
  fit$shapes <- fit$shapes[!seq_len(nrow(fit$shapes)) %in% term$x, ]
  # The last shaped term leaves its level behind.
  if (had_constant && !needs_constant(fit)) {
    fit$z <- cbind(`(Intercept)` = 1, fit$z)
  }
  fit
}

# A fit whose model has been changed, fitted again.
refitted <- function(fit) {
  found <- refit_additive(fit)
  fields <- c(
    solution_fields(found),
    list(linear.predictors = found$eta, column_coefficients = NULL)
  )
  fit[names(fields)] <- fields
  fit[c("fitted.values", "residuals")] <- list(found$fitted, fit$y - found$fitted)
  fit
}

# The number of normal variates that a resample of the fit's terms takes, and a function that gives
# the `means` for them. It is NULL if the terms stay as they were fitted.
redrawn_terms <- function(fit) {
  is_drawn <- vapply(fit[["pieces"]], function(piece) !is.null(piece_kind(fit, piece)$redraw), NA)
  if (!any(is_drawn)) {
    return(NULL)
  }
  fit <- portable(fit)
  owners <- rep(which(is_drawn), lengths(lapply(fit$pieces[is_drawn], `[[`, "effects")))
  means <- function(normals) {
    drawn <- fit
    for (j in which(is_drawn)) {
      piece <- fit$pieces[[j]]
      drawn$pieces[[j]] <- piece_kind(fit, piece)$redraw(fit, piece, normals[owners == j])
    }
    inverse_link(fit$family, additive_link(drawn, fit))
  }
  list(count = length(owners), means = means)
}
