#' Project on a polyhedral cone
#'
#' A *cone* is a set of vectors that holds every sum and every positive multiple of its members, as
#' the increasing sequences do. This finds the point \eqn{\eta}{eta} of a cone that is nearest to
#' `y`: the one that minimises
#' \deqn{(y - \eta)' M (y - \eta),}{(y - eta)' M (y - eta),}
#' where \eqn{M} is the `metric`. The cone is either all `eta` with `constraints %*% eta >= 0`, or
#' all `generators %*% b + free %*% a` with `b >= 0`. Any least-squares fit under linear
#' inequalities with no constant term has this form.
#'
#' Fraser and Massam's method of mixed primal-dual bases walks from inside the cone toward `y`, and
#' swaps one basis vector (a *pivot*) at each boundary that it crosses.
#'
#' The method needs independent constraints or generators. Dependent ones, or more of them than
#' dimensions, go to a general solver, and still give the projection; their multipliers or
#' coefficients are then not unique. So do generators that are nearly dependent, and any answer that
#' fails the check which [cmls()] describes. The number of pivots depends on how the constraints are
#' scaled, but the projection does not. Among tied pivots the first is taken, so the walk cannot go
#' round in a circle.
#'
#' @param y The point to project.
#' @param constraints A matrix with one constraint in each row.
#' @param generators A matrix with one generator in each column.
#' @param metric Positive weights, or a symmetric positive definite matrix. The default is equal
#'   weights. For correlated errors, give the inverse of their covariance.
#' @param meq How many of the first constraints are equalities.
#' @param free A matrix of further generators, whose coefficients have no sign.
#' @param x A result of `cone_project()`.
#' @param ... Not used.
#' @returns A list of class `cone_projection`, with the [usual methods][shapefit-methods]:
#' * `projection` and `residual`, which add up to `y`.
#' * `active`: the constraints that bind, or the generators with positive coefficients.
#' * `multipliers`, for constraints. The metric times the residual is
#'   `-t(constraints) %*% multipliers`.
#' * `coefficients` and `free_coefficients`, for generators.
#' * `dimension`: the number of directions in which the projection can move while `active` stays the
#'   same.
#' * `pivots`, and the `method` that took them.
#' * `violation`: the largest relative error in the optimality conditions.
#'
#' `tidy()` gives a row for each constraint or generator.
#' @references
#' Fraser, D. A. S. and Massam, H. (1989). A mixed primal-dual bases algorithm for regression under
#' inequality constraints. Application to concave regression. *Scandinavian Journal of Statistics*,
#' 16, 65-74.
#' @examples
#' # The nearest increasing sequence.
#' cone_project(c(1, 3, 2, 5, 4), constraints = diff(diag(5)))
#'
#' # Regression with non-negative slopes and a free intercept.
#' fit <- cone_project(mtcars$mpg, generators = mtcars[c("drat", "qsec", "wt")], free = rep(1, 32))
#' tidy(fit)
#' @export
cone_project <- function(
  y,
  constraints = NULL,
  generators = NULL,
  metric = NULL,
  meq = 0,
  free = NULL
) {
  model <- new_model(NULL, y, NULL, NULL, list(response = "y"), names(y))
  cone <- check_cone(constraints, generators, meq, free, length(model$y))
  metric <- check_metric(metric, length(model$y))
  explain <- function(failure) {
    if (failure$failure == "not_positive_definite") {
      abort_as(
        "value",
        paste0(
          "`metric` must be positive definite, but ",
          if (is.matrix(metric)) "is not." else "has a weight that is not positive."
        )
      )
    }
  }
  result <- call_core(
    rust_cone_project,
    c(list(y = model$y, metric = metric), cone),
    "Projecting",
    explain
  )
  residual <- model$y - result$projection
  fields <- c(
    list(projection = result$projection, residual = residual),
    name_coefficients(cone, result),
    result[c("dimension", "pivots", "violation")],
    list(method = result$method, form = cone$form),
    list(
      distance = sqrt(sum(
        residual * if (is.matrix(metric)) metric %*% residual else metric * residual
      )),
      call = match.call()
    )
  )
  fit <- new_fit(
    "cone_projection",
    fields,
    model,
    result$projection,
    residual,
    result$status,
    result$pivots
  )
  warn_unless_optimal(fit, "the cone's matrix in the metric")
  fit
}

check_cone <- function(constraints, generators, meq, free, dim) {
  by_generators <- !is.null(generators) || !is.null(free)
  if (is.null(constraints) != by_generators) {
    abort_as("argument", "Give the cone either by `constraints`, or by `generators` and `free`.")
  }
  if (!by_generators) {
    constraints <- check_matrix(
      if (is.null(dim(constraints))) rbind(constraints, deparse.level = 0) else constraints,
      "constraints"
    )
    check_count(ncol(constraints), "constraints", dim, "column", "the length of `y`")
    return(list(
      form = "constraints",
      vectors = constraints,
      unsigned = check_whole(meq, "meq", 0, nrow(constraints)),
      labels = rownames(constraints)
    ))
  }
  check_number(meq, "meq", "0 for a cone given by generators", function(v) v == 0)
  columns <- function(value, name) {
    value <- check_matrix(value %||% matrix(0, dim, 0), name)
    check_count(nrow(value), name, dim, "row", "the length of `y`")
    value
  }
  generators <- columns(generators, "generators")
  free <- columns(free, "free")
  list(
    form = "generators",
    vectors = cbind(free, generators),
    unsigned = ncol(free),
    labels = colnames(generators)
  )
}

check_metric <- function(metric, dim) {
  if (is.null(metric)) {
    return(rep(1, dim))
  }
  metric <- check_matrix(metric, "metric")
  check_count(nrow(metric), "metric", dim, "row", "the length of `y`")
  if (ncol(metric) == 1) {
    return(metric[, 1])
  }
  size <- sqrt(abs(diag(metric)))
  if (ncol(metric) != dim || any(abs(metric - t(metric)) > 1e-8 * outer(size, size))) {
    abort_as(
      "value",
      "`metric` must be weights or a symmetric positive definite matrix, but is not symmetric."
    )
  }
  metric
}

name_coefficients <- function(cone, result) {
  if (cone$form == "constraints") {
    return(list(
      active = result$active,
      multipliers = stats::setNames(result$coefficients, cone$labels)
    ))
  }
  is_free <- seq_along(result$coefficients) <= cone$unsigned
  list(
    active = result$active[result$active > cone$unsigned] - as.integer(cone$unsigned),
    coefficients = stats::setNames(result$coefficients[!is_free], cone$labels),
    free_coefficients = result$coefficients[is_free]
  )
}

#' @export
coef.cone_projection <- function(object, ...) {
  warn_of_dots(..., .harmless = "complete")
  object[["multipliers"]] %||% object$coefficients
}

#' @export
deviance.cone_projection <- function(object, ...) {
  warn_of_dots(...)
  object$distance^2
}

#' @export
fit_df.cone_projection <- function(fit) as.double(fit$dimension)

# A projection does not keep its metric.
has_metric <- function(fit) !isTRUE(all.equal(fit$distance^2, sum(fit$residuals^2)))

#' @export
refusal.cone_projection <- function(fit, task) {
  if (task %in% c("likelihood", "simulation") && has_metric(fit)) {
    not_for("a projection with a `metric`")
  } else {
    NextMethod()
  }
}

#' @export
residuals_of.cone_projection <- function(fit, type) {
  if (!is.null(type) && has_metric(fit)) {
    check_choice(type, "type", c("working", "response"))
  }
  NextMethod()
}

#' @rdname cone_project
#' @export
tidy.cone_projection <- function(x, ...) {
  warn_of_tidy_dots(...)
  estimates <- coef(x)
  data.frame(
    term = names(estimates) %||% as.character(seq_along(estimates)),
    estimate = unname(estimates),
    active = seq_along(estimates) %in% x$active
  )
}

#' @export
fit_measures.cone_projection <- function(fit) fit[c("distance", "dimension", "pivots", "violation")]

#' @export
describe_fit.cone_projection <- function(fit) {
  vectors <- count_of(length(coef(fit)), sub("s$", "", fit$form))
  details <- c(
    paste0(
      "Distance ",
      figure(fit$distance),
      ", on a face of dimension ",
      fit$dimension,
      " in ",
      length(fit$y),
      ", with ",
      length(fit$active),
      " active"
    ),
    paste0(
      if (fit$converged) "Solved" else "NOT CONVERGED",
      " in ",
      count_of(fit$pivots, "pivot"),
      " (",
      fit$method,
      ")"
    )
  )
  list(title = paste("Projection on a cone with", vectors), details = details)
}
