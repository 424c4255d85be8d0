# How a monotone fit presents its levels.

# Applies `use` to the fitted values at each `tau`.
each_column <- function(fit, use) {
  values <- unname(as.matrix(fit$fitted.values))
  lapply(seq_len(ncol(values)), function(k) use(values[, k]))
}

#' @export
coef.isotonic <- function(object, ...) {
  warn_of_dots(..., .harmless = "complete")
  listed_by_tau(each_column(object, function(values) sort(unique(values))), object$tau)
}

#' @export
model.matrix.isotonic <- function(object, ..., data = NULL) {
  warn_of_dots(...)
  if (length(object$tau) > 1) {
    abort_as("unsupported", "`model.matrix()` needs a monotone fit with one `tau`.")
  }
  levels <- coef(object)
  values <- if (is.null(data)) object$fitted.values else predict(object, data)
  require_memory(24 * length(values) * length(levels))
  outer(values, levels, "==") + 0
}

#' @rdname isotonic
#' @export
tidy.isotonic <- function(x, ...) {
  warn_of_tidy_dots(...)
  tables <- each_column(x, function(values) {
    levels <- sort(unique(values))
    level <- match(values, levels)
    data.frame(
      level = seq_along(levels),
      estimate = levels,
      n = tabulate(level),
      weight = unname(rowsum(model_weights(x), level)[, 1])
    )
  })
  if (length(tables) == 1) tables[[1]] else do.call(rbind, Map(cbind, tau = x$tau, tables))
}

#' @export
fit_measures.isotonic <- function(fit) {
  list(levels = lengths(each_column(fit, unique)))
}

#' @export
fit_tables.isotonic <- function(fit) {
  list(`Fitted values` = drop(five_numbers(fit$fitted.values, colnames(fit$fitted.values))))
}

#' @export
describe_fit.isotonic <- function(fit) {
  loss <- setdiff(loss_name(fit), "squared")
  bounds <- intersect(c("lower", "upper"), names(fit))
  notes <- c(
    if (is.null(fit$x)) {
      paste(fit$monotone, "along", count_of(fit$edge_count, "edge"))
    } else if (is_unimodal(fit)) {
      paste("one peak in", names(fit$monotone))
    } else {
      describe_directions(fit$monotone)
    },
    if (length(loss)) paste("tau =", enumerate(signif(fit$tau, 7))),
    if (length(bounds)) paste(paste(bounds, collapse = " and "), "bounds")
  )
  kind <- paste(c(if (is_unimodal(fit)) "Unimodal" else "Monotone", loss), collapse = " ")
  list(
    title = paste0(kind, " regression (", paste(notes, collapse = "; "), ")"),
    details = c(describe_data(fit), describe_outcomes(fit), describe_solution(fit))
  )
}

describe_outcomes <- function(fit) {
  if (!is.null(fit[["trials"]])) {
    paste("The response is the share of successes, in", count_of(sum(fit$trials), "trial"))
  } else if (!is.null(fit$blueprint$outcomes)) {
    paste("The response is 1 for", quoted(fit$blueprint$outcomes$levels[2]))
  }
}

describe_solution <- function(fit) {
  if (inherits(fit, "gpav")) {
    blocks <- count_of(max(fit$blocks, na.rm = TRUE), "block")
    return(paste0("GPAV heuristic in the ", fit$sort, " order, with ", blocks))
  }
  levels <- range(fit_measures(fit)$levels)
  fewest <- if (levels[1] < levels[2]) paste(figure(levels[1]), "to ")
  paste0("Exact optimum, with ", fewest, count_of(levels[2], "level"))
}
