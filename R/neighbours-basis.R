# A fit's link as a linear function of normal coefficients, from which emmeans and marginaleffects
# find their own standard errors.

# Why a fit has no such form, as a result of `not_for()`, or NULL if it has.
basis_refusal <- function(fit) {
  if (inherits(fit, "conlm")) {
    refusal(fit, "errors") %||%
      if (sum(fit$binding > 0) > implied_equalities(fit)$equalities) {
        not_for("a fit with an inequality that binds", "`confint()` and `predict()` allow for it.")
      }
  } else if (!inherits(fit, "shapegam")) {
    not_for("this class of fit", "`conlm()`, and `shapegam()` with `s()` terms, have them.")
  } else if (any(is_unpenalised(fit$shapes))) {
    shapes <- fit$shapes[is_unpenalised(fit$shapes), ]
    not_for(enumerate(code(shapes$label)), smooth_alternative(shapes))
  } else if (anyNA(linear_estimates(fit))) {
    not_for("a fit with NA among its coefficients", "Drop the terms that repeat others.")
  }
}

require_basis <- function(fit) {
  refused <- basis_refusal(fit)
  if (!is.null(refused)) {
    message <- paste0("Standard errors are not available for ", refused$kind, ".")
    abort_as("unsupported", message, refused$hint)
  }
}

# The link's columns at coded rows: those of the `linear_estimates()`, and then any of the
# undersmoothed fit's, whose coefficients count from their estimates.
basis_columns <- function(fit, new) {
  if (inherits(fit, "conlm")) {
    return(full_design(new$x, fit$blueprint))
  }
  under <- undersmoothed_fit(fit)
  rows <- undersmoothed_rows(fit, under, new$z, new$x, seq_len(nrow(fit$shapes)))
  places <- basis_places(fit, under)
  cbind(
    linear_columns(fit, new),
    matrix(1, nrow(new$z), length(places$held)),
    rows$dense[, places$dense, drop = FALSE],
    outer(rows$level, places$levels, "==")
  )
}

# What the undersmoothed fit has beyond the linear terms: a constant that a shaped term has `held`,
# `dense` columns, and the swept `levels` of a random term.
basis_places <- function(fit, under) {
  size <- ncol(under$covariance)
  has_levels <- is.null(fixed_effects(fit)) && !isTRUE(fit[["is_population"]])
  swept <- if (has_levels) length(under$coefficients) - size else 0
  list(
    held = setdiff(seq_len(nrow(under$linear_map)), seq_len(ncol(fit$z))),
    dense = setdiff(seq_len(size), seq_len(ncol(under$linear_map))),
    levels = seq_len(swept)
  )
}

# The `covariance` of those columns' coefficients, and a function for the `df` of a weighted sum of
# them. By default they are those of `predict()`. `choice` is the `vcov` of `chosen_inference()`.
basis_covariance <- function(fit, choice = NULL) {
  is_linear <- inherits(fit, "conlm") || all(fit$shapes$kind == "fixed")
  if (!is.null(choice) && !is_linear) {
    message <- "A fit with `s()` or random terms gives other packages its own covariance alone."
    abort_as("unsupported", message, "`tidy()` takes others, for the linear terms.")
  }
  if (inherits(fit, "conlm") || !is.null(choice)) {
    found <- chosen_inference(fit, choice)
    warn_of_doubts(found$doubts)
    return(list(covariance = linear_covariance(found), df = function(weights) found$df))
  }
  under <- undersmoothed_fit(fit)
  places <- basis_places(fit, under)
  linear <- estimate_rows(fit, under)
  size <- ncol(linear$dense)
  held <- matrix(0, length(places$held), size)
  held[, seq_len(ncol(under$linear_map))] <- under$linear_map[places$held, ]
  dense <- rbind(linear$dense, held, diag(size)[places$dense, , drop = FALSE])
  rows <- list(
    dense = rbind(dense, matrix(0, length(places$levels), size)),
    level = c(linear$level, numeric(nrow(dense) - nrow(linear$dense)), places$levels)
  )
  require_memory(32 * length(rows$level)^2)
  list(covariance = undersmoothed_covariance(under, rows), df = combination_df(under, rows))
}

# The fit's formula over its plain variables, without the response or any random term. A shaped term
# becomes the crossing of all that it depends on.
plain_predictors <- function(fit) {
  terms <- stats::terms(fit)
  shapes <- fit[["shapes"]]
  variables <- lapply(
    if (is.null(shapes)) variables_of(terms) else plain_variables(terms),
    parenthesised
  )
  uses <- term_uses(terms)
  if (!is.null(shapes)) {
    roles <- column_roles(shapes)
    uses[cbind(roles$variable, shapes$term[roles$shape])] <- TRUE
  }
  kept <- setdiff(all_terms(terms), shapes$term[shapes$kind == "random"])
  written <- function(term) joined(variables[uses[, term]], if (term %in% shapes$term) "*" else ":")
  parts <- lapply(kept, written)
  side <- joined(c(parts, variables[attr(terms, "offset")]), "+") %||% 1
  stats::as.formula(call("~", side), environment(terms))
}
