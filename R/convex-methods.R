# How a convex or concave fit presents its planes and describes itself.

#' @rdname predict.cvxreg
#' @export
coef.cvxreg <- function(object, type = c("planes", "linear"), ...) {
  warn_of_dots(..., .harmless = "complete")
  check_format(object)
  if (check_choice(type, "type", c("planes", "linear")) == "linear") {
    return(object$linear_coefficients)
  }
  label_planes(object, own_planes(object))
}

#' @export
model.matrix.cvxreg <- function(object, type = c("planes", "linear"), ..., data = NULL) {
  warn_of_dots(...)
  rows <- coded_rows(object, data)
  if (check_choice(type, "type", c("planes", "linear")) == "linear") {
    return(name_rows(in_full(rows$z) %||% rows$x[, 0], rows$row_names))
  }
  terms <- c("(Intercept)", object$blueprint$columns)
  `dimnames<-`(as_prices(object, cbind(1, rows$x), terms), list(rows$row_names, terms))
}

# Each observation's intercept and slopes. With several `tau`, these tables stand side by side.
own_planes <- function(fit) UseMethod("own_planes")

#' @export
own_planes.cvxreg <- function(fit) plane_table(fit$planes)[fit$plane, , drop = FALSE]

# An output's shadow price is the negative of its slope. Adding zero removes a negative zero.
as_prices <- function(fit, table, terms) {
  table * rep(ifelse(terms %in% fit$blueprint$outputs, -1, 1), each = nrow(table)) + 0
}

# A table as users see it: with prices for slopes, and with the data's rows.
label_planes <- function(fit, table, terms = c("(Intercept)", fit$blueprint$columns)) {
  dimnames(table) <- list(observation_names(fit), rep_len(terms, ncol(table)))
  in_layers(fit, stats::napredict(fit$na.action, as_prices(fit, table, terms)))
}

plane_table <- function(planes) {
  cbind(planes$heights - drop(planes$slopes %*% planes$centre), planes$slopes)
}

#' @rdname predict.cvxreg
#' @export
tidy.cvxreg <- function(x, ..., conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE) {
  terms <- c("(Intercept)", x$blueprint$columns)
  tables <- split_layers(as_prices(x, own_planes(x), terms), length(x$tau))
  linear <- as.matrix(x$linear_coefficients)
  rows <- data.frame(
    observation = c(rep(observation_rows(x), each = length(terms)), rep(NA, nrow(linear))),
    term = c(rep(terms, length(x$y)), colnames(x$z))
  )
  estimates <- unlist(lapply(seq_along(tables), function(k) c(t(tables[[k]]), unname(linear[, k]))))
  tau <- if (length(tables) > 1) list(tau = rep(x$tau, each = nrow(rows)))
  table <- data.frame(c(tau, rows, list(estimate = estimates)))
  with_linear_errors(table, is.na(table$observation), x, conf.int, conf.level, exponentiate, ...)
}

describe_shape <- function(fit) {
  is_distance <- !is.null(fit$unit_step)
  traits <- c(
    if (is_distance) describe_direction(fit) else describe_directions(fit$monotone),
    if (is.finite(fit$lipschitz)) paste("Lipschitz bound", figure(fit$lipschitz)),
    if (isTRUE(fit[["auto_ridge"]])) {
      paste("automatic ridge", figure(fit$ridge))
    } else if (isTRUE(fit$ridge > 0)) {
      paste("ridge", figure(fit$ridge))
    },
    if (isTRUE(fit$lasso > 0)) paste("lasso", figure(fit$lasso)),
    if (isTRUE(fit$standardise)) "standardised",
    if (fit$returns != "variable") paste(sub("^non", "non-", fit$returns), "returns"),
    if (!is.null(fit$undesirable)) paste("weakly disposable", enumerate(fit$undesirable)),
    if (is_bounded(fit)) "bounded",
    if (is_multiplicative(fit)) "multiplicative error",
    if (fit$loss != "squared") paste(fit$loss, "at", enumerate(signif(fit$tau, 7)))
  )
  paste0(
    if (is_distance) "directional distance" else paste(fit$shape, "regression"),
    if (length(traits)) paste0(" (", paste(traits, collapse = ", "), ")")
  )
}

describe_direction <- function(fit) {
  moves <- fit$unit_step != 0
  steps <- -fit$unit_step[moves]
  enumerate(paste0(
    fit$blueprint$columns[moves],
    ifelse(steps > 0, " +", " "),
    vapply(steps, figure, "")
  ))
}

describe_convergence <- function(fit) {
  paste(
    if (fit$converged) "Converged in" else paste0("NOT CONVERGED (", fit$status, ") after"),
    count_of(fit$iterations, "iteration")
  )
}

describe_linear_terms <- function(fit) {
  linear <- fit$linear_coefficients
  if (length(linear) && !is.matrix(linear)) {
    # A panel has thousands, of which only the first are shown.
    shown <- seq_len(min(length(linear), 4))
    terms <- replace(
      names(linear),
      shown,
      paste(names(linear)[shown], vapply(linear[shown], figure, ""))
    )
    paste("Linear terms:", enumerate(terms, 4))
  }
}

# One for each `tau`.
plane_counts <- function(fit) {
  vapply(fit[["by_tau"]] %||% list(fit), function(level) length(level$planes$heights), 0L)
}

describe_planes <- function(fit) {
  counts <- vapply(plane_counts(fit), count_of, "", "plane")
  enumerate(if (length(counts) > 1) paste(counts, "at", signif(fit$tau, 7)) else counts)
}

#' @export
describe_fit.cvxreg <- function(fit) {
  details <- c(
    describe_data(fit),
    describe_planes(fit),
    describe_linear_terms(fit),
    paste0(describe_convergence(fit), ". ", describe_accuracy(fit))
  )
  list(title = sub("^(.)", "\\U\\1", describe_shape(fit), perl = TRUE), details = details)
}

#' @export
fit_tables.cvxreg <- function(fit) {
  terms <- c("(Intercept)", fit$blueprint$columns)
  tables <- split_layers(as_prices(fit, own_planes(fit), terms), length(fit$tau))
  tables <- lapply(tables, function(table) five_numbers(table[, -1, drop = FALSE], terms[-1]))
  title <- if (is.null(fit$blueprint$outputs)) "Slopes" else "Shadow prices"
  stats::setNames(
    tables,
    if (length(tables) > 1) paste(title, "at", tau_labels(fit$tau)) else title
  )
}

#' @export
fit_measures.cvxreg <- function(fit) {
  list(
    shape = fit$shape,
    loss = unname(total_loss(fit)),
    planes = plane_counts(fit),
    violation = fit$violation,
    gap = fit$gap
  )
}
