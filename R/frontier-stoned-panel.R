# A panel's lasting inefficiency, which its unit effects take out of the residuals.

# The `label` of the term that holds the units' effects, and each row's `effects`. NULL if the fit
# is no panel.
unit_effects <- function(fit, unit) {
  if (isFALSE(unit)) {
    return(NULL)
  }
  counts <- level_counts(fit)
  if (is.null(unit)) {
    unit <- names(which.max(counts[counts >= min(10, max(3, sqrt(nobs(fit))))]))
    if (length(unit) && sum(counts > 2) > 1) {
      message <- paste0(
        "The fit has several factors, and ",
        code(unit),
        " is taken for the panel's unit."
      )
      warn_as("argument", message, "Give `unit` to confirm that, or to choose another.")
    }
  } else if (!rlang::is_string(unit) || !unit %in% names(counts)) {
    hint <- if (length(counts)) paste0("The fit has ", enumerate(quoted(names(counts))), ".")
    abort_must("argument", "unit", "`FALSE`, or the label of a factor in the fit", unit, hint)
  }
  if (is.null(unit)) {
    return(NULL)
  }
  effects <- if (inherits(fit, "shapegam")) {
    unpadded(fit, predict(fit, type = "terms")[, unit])
  } else {
    columns <- term_columns(fit)[[unit]]$z
    matrix_product(
      fit$z,
      replace(0 * fit$linear_coefficients, columns, fit$linear_coefficients[columns])
    )
  }
  list(label = unit, effects = c(effects))
}

# The number of levels of each term that is a factor, in no interaction, by its label.
level_counts <- function(fit) {
  is_additive <- inherits(fit, "shapegam")
  terms <- if (is_additive) stats::terms(fit) else fit$blueprint$linear$terms
  labels <- if (length(term_labels(terms))) stats::drop.scope(terms)
  count <- function(label) {
    name <- gsub("^`|`$", "", label)
    if (!is_additive) {
      return(length(fit$blueprint$linear$levels[[name]]))
    }
    column <- fit$model[[name]]
    is_group <- grepl("^1 [|] |bs = \"re\"", label) ||
      (is.factor(column) || is.character(column)) && !label %in% fit$shapes$label
    if (is_group) length(unique(column)) else 0
  }
  counts <- vapply(labels, count, 0)
  counts[counts > 0]
}

# `at_data` is each unit's own frontier, which holds its effect.
lasting_scores <- function(fit, frontier, effects, passing, at_data) {
  # A distance, like a cost, is worse for being large.
  sign <- if (frontier == "cost" || inherits(fit, "directional_distance")) 1 else -1
  lasting <- pmax(sign * effects - min(sign * effects[model_weights(fit) > 0]), 0)
  names(lasting) <- names(passing)
  best <- at_data - sign * lasting
  list(
    lasting_inefficiency = lasting,
    lasting_efficiency = efficiency_of(fit, frontier, lasting, best),
    overall_efficiency = efficiency_of(fit, frontier, lasting + passing, best)
  )
}
