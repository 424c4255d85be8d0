#' Efficiency scores by data envelopment analysis
#'
#' Data envelopment analysis (DEA) compares each firm, or other *unit*, with the best mixture of the
#' units in the data. It says by what factor the unit could scale its inputs down, or its outputs
#' up, and which *peers* show that it could. It allows for no noise: for that see [stoned()].
#' `vignette("frontiers")` has a whole study.
#'
#' Along the inputs, the score of a unit with the inputs \eqn{x} and the outputs \eqn{y} is
#' \deqn{\min \theta \quad \textrm{subject to} \quad \sum_j \lambda_j x_j \le \theta x, \quad
#'   \sum_j \lambda_j y_j \ge y, \quad \lambda_j \ge 0.}{
#'   the least theta with sum_j lambda_j x_j <= theta x, sum_j lambda_j y_j >= y and lambda_j >= 0.}
#' It is at most 1. Along the outputs it is the greatest factor on \eqn{y}, and is at least 1. These
#' are Farrell's scores. A unit on the frontier scores exactly 1, as does any within 1e-9 of it.
#'
#' The peers' weights \eqn{\lambda}{lambda} add up to 1 under `"variable"` returns to scale, to at
#' most 1 under `"nonincreasing"` and to at least 1 under `"nondecreasing"` ones. Under `"constant"`
#' returns their sum is free, so a unit's size plays no part.
#'
#' After that move in proportion, single inputs may still be able to fall, or outputs to rise. These
#' *slacks* are made as large as can be, each relative to its column's mean, so that no result
#' depends on units of measurement. The *target* is the unit after both moves, and is the weighted
#' sum of its peers. Scores are unique, but with tied data the peers and slacks need not be.
#'
#' Under `super = TRUE` each unit is compared with the others alone. That ranks the efficient units,
#' whose scores pass 1, and shows up outliers. A unit that no mixture of the others can match, such
#' as the largest under variable returns, gets `NA` with a warning. So can a new unit.
#'
#' Zeros are allowed, if every unit has some input and some output. Negative values are refused.
#' So are missing ones, since leaving a unit out changes the others' scores: to allow that, give
#' `na.action = na.omit`.
#'
#' Every linear program's answer is checked against its dual. The rare one that fails is solved
#' again with twice the digits, and failing that by an interior-point method. The time grows with
#' the units times those on the frontier.
#'
#' @param x,y The inputs and the outputs: each a vector, a matrix or a data frame. For the methods,
#'   `x` is a result of `dea_scores()`.
#' @param formula A formula such as `cbind(y1, y2) ~ x1 + x2`.
#' @param data,subset,na.action As in [lm()].
#' @param orientation Whether the score scales the `"input"` or the `"output"` side.
#' @param returns Returns to scale: `"variable"`, `"constant"`, `"nonincreasing"` or
#'   `"nondecreasing"`.
#' @param hull `"convex"` mixes units. `"free"` is the *free disposal hull*, which compares each
#'   unit with a single peer.
#' @param super Whether to give *super-efficiency*, which leaves each unit out of its own frontier.
#' @param ... The formula method passes these on to the default method. For `plot()`, graphical
#'   parameters, and for `tidy()`, the arguments of [confint()][confint.dea_scores].
#' @returns A list of class `dea_scores`, with the [usual methods][shapefit-methods].
#' * `fitted()` gives the scores, and `residuals()` how far behind 1 they are.
#' * `predict()` scores new units against the same frontier.
#' * `peers` is a data frame with the columns `unit`, `peer` and `weight`. The first two are row
#'   numbers or, if the rows have names, factors whose codes are the row numbers.
#' * `slack_x`, `slack_y`, `target_x` and `target_y` are matrices with a row for each unit.
#' * `tidy()` has a row for each unit, with its score, slacks and targets.
#' @seealso [confint.dea_scores()] for intervals, and [malmquist_index()] for change over time.
#' @references
#' Charnes, A., Cooper, W. W. and Rhodes, E. (1978). Measuring the efficiency of decision making
#' units. *European Journal of Operational Research*, 2, 429-444.
#'
#' Banker, R. D., Charnes, A. and Cooper, W. W. (1984). Some models for estimating technical and
#' scale inefficiencies in data envelopment analysis. *Management Science*, 30, 1078-1092.
#' @examples
#' # How much lighter could each car be, and how much smaller its engine?
#' fit <- dea_scores(cbind(mpg, hp) ~ wt + disp, mtcars)
#' summary(fit)
#' subset(fit$peers, unit == "Valiant")
#' fit$target_x["Valiant", ]
#' predict(fit, data.frame(wt = 3, disp = 200, mpg = 20, hp = 120))
#' plot(dea_scores(Volume ~ Girth, trees), which = "frontier")
#' @order 1
#' @export
dea_scores <- function(x, ...) UseMethod("dea_scores", dispatch_object(x, ...))

#' @rdname dea_scores
#' @order 2
#' @export
dea_scores.formula <- function(formula, data, ..., subset, na.action) {
  model <- envelopment_formula_model(formula, data, match.call(), parent.frame())
  with_call(dea_scores.default(model, NULL, ...), match.call(), "dea_scores")
}

#' @rdname dea_scores
#' @order 3
#' @export
dea_scores.default <- function(
  x,
  y,
  orientation = c("input", "output"),
  returns = "variable",
  hull = c("convex", "free"),
  super = FALSE,
  ...
) {
  check_no_dots(...)
  model <- envelopment_model(x, y)
  spec <- c(
    technology_spec(model, orientation, returns, hull),
    list(super = check_flag(super, "super"))
  )
  found <- appraise(spec, model$x)
  names <- model$row_names
  warn_of_unscored(found$scores, names)
  omitted <- attr(model$frame, "na.action")
  side <- function(table, is_input) {
    dimnames(table) <- list(names, model$blueprint$columns)
    stats::naresid(
      omitted,
      table[, (seq_len(ncol(table)) <= spec$inputs) == is_input, drop = FALSE]
    )
  }
  tables <- list(
    slack_x = side(found$slacks, TRUE),
    slack_y = side(found$slacks, FALSE),
    target_x = side(found$targets, TRUE),
    target_y = side(found$targets, FALSE)
  )
  rows <- which(!is.na(stats::naresid(omitted, seq_along(model$y))))
  label <- function(units) as_units(rows[units], rownames(tables$slack_x))
  peers <- data.frame(unit = label(found$unit), peer = label(found$peer), weight = found$weight)
  behind <- if (spec$orientation == "input") 1 - found$scores else found$scores - 1
  fit <- new_fit("dea_scores", c(spec, list(peers = peers), tables), model, found$scores, behind)
  with_call(fit, match.call(), "dea_scores")
}

# A factor shows the names, and still indexes the rows.
as_units <- function(rows, names) {
  if (is.null(names) || identical(names, as.character(seq_along(names)))) {
    return(rows)
  }
  structure(rows, levels = names, class = "factor")
}

technology_spec <- function(model, orientation, returns, hull = "convex") {
  kinds <- c("variable", "constant", "nonincreasing", "nondecreasing")
  list(
    orientation = check_choice(orientation, "orientation", c("input", "output")),
    returns = check_choice(returns, "returns", kinds),
    hull = check_choice(hull, "hull", c("convex", "free")),
    inputs = ncol(model$x) - length(model$blueprint$outputs)
  )
}

# `spec` may be a fit.
technology_request <- function(spec, reference, units) {
  fields <- unclass(spec)[c("orientation", "returns", "hull", "inputs")]
  c(fields, list(reference = reference, units = units, super = isTRUE(spec[["super"]])))
}

# Scores any `units` against the `reference` units, or else those units themselves.
appraise <- function(spec, reference, units = NULL) {
  found <- call_core(rust_dea, technology_request(spec, reference, units), "Scoring")
  lapply(found, function(values) replace(values, is.nan(values), NA))
}

warn_of_unscored <- function(scores, names) {
  if (anyNA(scores)) {
    rows <- which(is.na(scores))
    warn_as(
      "unscored",
      paste0(
        count_of(length(rows), "unit"),
        " cannot be scored: ",
        describe_units(rows, names),
        "."
      ),
      paste(
        "No mixture of the other units makes as much, or uses as little, so the result is `NA`.",
        "Under constant returns only zeros can cause that."
      )
    )
  }
}

describe_units <- function(rows, names) {
  labels <- as_units(rows, names)
  paste0(
    if (length(rows) > 1) "rows " else "row ",
    enumerate(if (is.factor(labels)) quoted(labels) else labels)
  )
}
