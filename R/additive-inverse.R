#' The value of a predictor that gives a response
#'
#' `inverse_predict()` reads a monotone curve backward. It finds the dose at which half the subjects
#' respond (the ED50), or the concentration that gave an instrument's reading. The result is in the
#' data's units, even if the term is `s(log(dose))`.
#'
#' The interval holds every value at which the [interval of the curve][predict.shapegam] takes in
#' the response, so it has that interval's level. Use `"confidence"` if the response is a mean, as
#' for an ED50, and `"prediction"` if it is one new measurement. A limit is infinite if the data do
#' not rule out that end of their range. A response that the curve does not reach within the data
#' gets `NA`, with a warning. Where the curve is level at the response, the result is the first such
#' value.
#'
#' @param fit A fit of the mean from [shapegam()].
#' @param response The responses, on their own scale: a probability, and not its log odds.
#' @param newdata A data frame of the other variables, with one row, or a row for each response.
#'   With one response it can have any number of rows.
#' @param interval,level `"confidence"` or `"prediction"` for an interval, and its level.
#' @param ... Must be empty.
#' @param variable The name of the variable to find. It must be in one term with a direction, such
#'   as `s(x, "increasing")`, and nowhere else. The default is the only such variable that is not in
#'   `newdata`.
#' @inheritParams predict.shapegam
#' @returns A vector, or with an interval a matrix with the columns `fit`, `lwr` and `upr`. For a
#'   date or a time, that is a data frame.
#' @examples
#' assay <- shapegam(density ~ s(log(conc), "increasing"), data = DNase)
#' inverse_predict(assay, c(0.5, 1), interval = "confidence")
#' @export
inverse_predict <- function(
  fit,
  response,
  newdata = NULL,
  interval = c("none", "confidence", "prediction"),
  level = 0.95,
  ...,
  variable = NULL,
  re.form = NULL
) {
  check_no_dots(...)
  check_additive(fit, "inverse_predict()")
  if (inherits(fit, "shapegam_quantile")) {
    require_support(fit, "errors", "inverse_predict()")
  }
  interval <- check_choice(interval, "interval", c("none", "confidence", "prediction"))
  level <- check_level(level)
  response <- check_responses(response, fit$family)
  fit <- as_predictor(fit, re.form = re.form)
  table <- if (is.null(newdata)) data.frame(row.names = 1) else as_table(newdata)
  k <- inverted_term(fit, variable, names(table))
  axis <- term_axis(fit, k)
  if (length(response) != 1 && nrow(table) != 1) {
    check_count(
      nrow(table),
      "newdata",
      length(response),
      "row",
      "one for each response (or just one)"
    )
  }
  count <- if (length(response) == 1) nrow(table) else length(response)
  if (count == 0) {
    return(no_estimates(interval != "none"))
  }
  table[[axis$variable]] <- rep(axis$restore(axis$original(fit$x[1, k])), nrow(table))
  rows <- model_rows(prepare_newdata(fit, table), rep_len(seq_len(nrow(table)), count))
  response <- rep_len(response, count)
  found <- inverse_estimates(fit, k, rows, response)
  if (interval == "none") {
    return(axis$restore(axis$original(found)))
  }
  limits <- inverse_limits(fit, k, rows, response, list(interval = interval, level = level))
  limits <- cbind(pmin(limits[, 1], found, na.rm = TRUE), pmax(limits[, 2], found, na.rm = TRUE))
  ends <- matrix(axis$original(limits), ncol = 2)
  columns <- list(
    fit = axis$original(found),
    lwr = pmin(ends[, 1], ends[, 2]),
    upr = pmax(ends[, 1], ends[, 2])
  )
  columns <- lapply(columns, axis$restore)
  if (is.object(columns$fit)) list2DF(columns) else do.call(cbind, columns)
}

check_responses <- function(response, family) {
  response <- as_numbers(response, "response")
  check_not_infinite(response, "response")
  allowed <- family_entry(family)$range
  if (!is.null(allowed) && any(allowed$is_wrong(response), na.rm = TRUE)) {
    abort_must("value", "response", allowed$wanted, response[which(allowed$is_wrong(response))[1]])
  }
  response
}

# The number of the monotone term to invert. The variables that are `given` are not sought.
inverted_term <- function(fit, variable, given) {
  variables <- plain_variables(stats::terms(fit))
  sole_variable <- function(spec, place) {
    names <- intersect(all.vars(variables[[place]]), fit$blueprint$required)
    is_curve <- length(spec$predictors) == 1 &&
      is.na(spec$multiplier) &&
      spec$monotonicity != "none"
    uses <- c(variable_uses(fit, names[1]), intersect(names, fit$blueprint$offset_variables))
    is_sole <- length(names) == 1 && length(uses) == 1
    if (is_curve && is_sole && is.null(fit$blueprint$levels[[spec$predictors]])) {
      names
    } else {
      NA_character_
    }
  }
  names <- unlist(Map(sole_variable, term_specs(fit$shapes), fit$shapes$variable))
  if (all(is.na(names))) {
    message <- "`inverse_predict()` needs a monotone curve in a number that is in no other term."
    abort_as("unsupported", message, "Write it as `s(x, \"increasing\")`, or `\"decreasing\"`.")
  }
  known <- names[!is.na(names)]
  sought <- variable %||% if (length(known) == 1) known else setdiff(known, given)
  if (!rlang::is_string(sought, known)) {
    abort_must("argument", "variable", paste("one of", enumerate(quoted(known))), variable)
  }
  match(sought, names)
}

# The `variable` of the term `k`, a function that gives its `original` numbers from the term's, and
# one that can `restore` their type.
term_axis <- function(fit, k) {
  terms <- stats::terms(fit)
  expression <- attr(terms, "predvars")[[fit$shapes$variable[k] + 1]]
  variable <- intersect(all.vars(expression), fit$blueprint$required)
  prototype <- fit$blueprint$prototypes[[variable]]
  restore <- function(values) cast_like(values, prototype)
  for (value in c(2, 1e4)) {
    check_row_wise(
      fit,
      list2DF(stats::setNames(list(restore(value)), variable)),
      variable,
      expression
    )
  }
  forward <- function(values) {
    data <- stats::setNames(list(restore(values)), variable)
    as.vector(in_days(suppressWarnings(eval(expression, data, environment(terms)))))
  }
  original <- if (is.symbol(expression)) {
    identity
  } else {
    inverse_of(forward, range(fit$x[, k]), expression)
  }
  list(variable = variable, original = original, restore = restore)
}

# The inverse of a transformation, on the one stretch of numbers that it takes to the range `ends`.
inverse_of <- function(forward, ends, expression) {
  sizes <- 10^seq(-100, 100, 0.25)
  grid <- c(-rev(sizes), 0, sizes)
  values <- forward(grid)
  for (stretch in list(which(is.finite(values)), which(is.finite(values) & grid > 0))) {
    direction <- sign(values[stretch[length(stretch)]] - values[stretch[1]])
    sorted <- direction * values[stretch]
    if (
      isTRUE(direction != 0) &&
        !is.unsorted(sorted) &&
        all(findInterval(direction * ends, range(sorted), TRUE) == 1)
    ) {
      return(function(x) {
        after <- pmin(pmax(findInterval(direction * x, sorted), 1), length(sorted) - 1)
        is_past <- function(at) direction * (forward(at) - x) >= 0
        ifelse(
          is.finite(x),
          bisect(grid[stretch[after]], grid[stretch[after + 1]], is_past),
          direction * x
        )
      })
    }
  }
  abort_as(
    "unsupported",
    paste0(code(deparse1(expression)), " cannot be undone."),
    "Give the term a variable of its own."
  )
}

# The first point between each `low` and `high` that `is_past`.
bisect <- function(low, high, is_past) {
  for (halving in 1:60) {
    middle <- low + (high - low) / 2
    past <- is_past(middle)
    low <- ifelse(past, low, middle)
    high <- ifelse(past, middle, high)
  }
  high
}

# For each of the coded `rows`, `count` values of the term `k` that span its breaks.
term_grids <- function(fit, k, rows, count) {
  grids <- matrix(NA_real_, nrow(rows$x), count)
  for (piece in pieces_of(fit, k)) {
    own <- piece_rows(fit, piece, rows$x)
    breaks <- if (piece$curve$degree > 1) {
      piece$curve$breaks
    } else {
      range(fit$x[piece_rows(fit, piece, fit$x), k])
    }
    grids[own, ] <- rep(stats::approx(breaks, n = count)$y, each = length(own))
  }
  grids
}

inverse_estimates <- function(fit, k, rows, response) {
  direction <- if (fit$shapes$values[k] == "increasing") 1 else -1
  excess <- function(at) {
    rows$x[, k] <- at
    direction * (additive_link(fit, rows) - fit$family$linkfun(response))
  }
  ends <- term_grids(fit, k, rows, 2)
  is_missed <- excess(ends[, 1]) > 0 | excess(ends[, 2]) < 0
  if (any(is_missed, na.rm = TRUE)) {
    missed <- enumerate(signif(unique(response[which(is_missed)]), 4), 5)
    warn_as(
      "outside",
      paste0("The curve does not reach ", missed, " within its data, which gives NA.")
    )
  }
  replace(bisect(ends[, 1], ends[, 2], function(at) excess(at) >= 0), which(is_missed), NA)
}

# Where the limits of the curve first and last take in the response.
inverse_limits <- function(fit, k, rows, response, request) {
  grids <- term_grids(fit, k, rows, 400)
  along <- model_rows(rows, c(row(grids)))
  along$x[, k] <- grids
  limits <- if (request$interval == "prediction") {
    limits_at(fit, along, request)
  } else if (any(is_unpenalised(fit$shapes))) {
    refuse_intervals(fit, "`interval = \"confidence\"` is")
  } else {
    mean_limits(fit, along, additive_link(fit, along), request$level, "response")[,
      -1,
      drop = FALSE
    ]
  }
  # The curve's limits pass the response on its way from `first` to `last`.
  sides <- if (fit$shapes$values[k] == "increasing") 2:1 else 1:2
  direction <- if (fit$shapes$values[k] == "increasing") 1 else -1
  excess <- function(side) direction * (matrix(limits[, side], nrow(grids)) - response)
  reversed <- function(table) table[, rev(seq_len(ncol(table))), drop = FALSE]
  cbind(
    first_crossing(grids, excess(sides[1])),
    -first_crossing(-reversed(grids), -reversed(excess(sides[2])))
  )
}

# For each row, where `excess` first reaches 0 along its grid: -Inf if at once, and its end if
# never.
first_crossing <- function(grids, excess) {
  one <- function(row) {
    after <- match(TRUE, excess[row, ] >= 0)
    if (anyNA(excess[row, ])) {
      NA_real_
    } else if (is.na(after)) {
      grids[row, ncol(grids)]
    } else if (after == 1) {
      -Inf
    } else {
      two <- after - 1:0
      share <- without_na(excess[row, two[1]] / -diff(excess[row, two]))
      grids[row, two[1]] + share * diff(grids[row, two])
    }
  }
  vapply(seq_len(nrow(grids)), one, 0)
}
