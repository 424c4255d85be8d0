# Standard errors that allow for dependence within clusters.

# Groups numbered from 1, for the rows of positive weight. The attribute `own_terms` names the terms
# that are 0 outside one group.
cluster_groups <- function(fit, cluster) {
  if (inherits(cluster, "formula")) {
    cluster <- cluster_from_data(fit, cluster)
  }
  cluster <- sole_column(cluster)
  if (length(fit$na.action) && length(cluster) == length(fit$y) + length(fit$na.action)) {
    cluster <- cluster[-fit$na.action]
  }
  if (!is.atomic(cluster)) {
    abort_must("argument", "cluster", "a vector, or a formula with one variable", cluster)
  }
  check_count(length(cluster), "cluster", length(fit$y), "value", "one for each observation")
  cluster <- cluster[model_weights(fit) > 0]
  if (anyNA(cluster) || length(unique(cluster)) < 2) {
    abort_must("value", "cluster", "at least two groups, with no missing value", cluster)
  }
  groups <- match(cluster, unique(cluster))
  terms <- (fit[["z"]] %||% fit$x)[model_weights(fit) > 0, , drop = FALSE]
  structure(groups, own_terms = colnames(terms)[is_in_one_group(terms, groups)])
}

is_in_one_group <- function(terms, groups) {
  cells <- if (is_panel(terms)) panel_cells(terms) else list(row = row(terms)[terms != 0])
  column <- cells[["column"]] %||% col(terms)[terms != 0]
  is_first <- !duplicated(column + ncol(terms) * (groups[cells$row] - 1))
  tabulate(column[is_first], ncol(terms)) == 1
}

cluster_from_data <- function(fit, cluster) {
  own <- fit[["model"]]
  if (all(all.vars(cluster) %in% names(own))) {
    return(stats::model.frame(cluster, as.list(own), na.action = stats::na.pass))
  }
  data <- unchanged_data(fit)
  if (isFALSE(data)) {
    abort_as(
      "value",
      "`cluster` cannot be read from the data, which have changed since the fit.",
      "Fit again, or give `cluster` as a vector in the order of the fit's rows."
    )
  }
  at_own_rows(fit, cluster, data)
}

# Rows whose cross-product is the covariance.
cluster_scores <- function(system, groups, df) {
  count <- max(groups)
  correction <- sum(system$trials) / df * count / (count - 1)
  rowsum(system$influence * system$residuals, groups) * sqrt(correction)
}

# A term that belongs to one cluster follows that cluster's errors, and leaves them no trace. Other
# codings of such a term are known by their residuals, which can show under 30% of its variance.
rests_on_one <- function(system, groups) {
  level <- system$roots - c(matrix_product(system$span, cross_product(system$span, system$roots)))
  level <- level / max(sqrt(sum(level^2)), 1e-4 * sqrt(sum(system$roots^2)))
  hidden <- group_forms(system$influence, system$span, level, groups)
  total <- column_squares(system$influence)
  is_hidden <- (total - hidden) * max(groups) / (max(groups) - 1) < 0.3 * total
  is_hidden | names(system$estimates) %in% attr(groups, "own_terms")
}

cluster_doubt <- function(terms) {
  doubt(
    "errors",
    terms,
    "The clusters give no standard error for",
    ", since a single cluster decides the estimate.",
    "The other coefficients' errors are valid."
  )
}
