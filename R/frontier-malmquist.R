#' Productivity change by the Malmquist index
#'
#' Measures how each unit's productivity changed from one period to the next, and splits that into
#' its own catching up and the shift of the frontier. Each period's frontier is that of
#' [dea_scores()].
#'
#' Let \eqn{E_s(t)} be the efficiency of the unit's data from period \eqn{t}, against the frontier
#' of period \eqn{s}: its score along the inputs, or the reciprocal of that along the outputs. From
#' period 0 to period 1 the index is
#' \deqn{\sqrt{\frac{E_0(1)}{E_0(0)} \frac{E_1(1)}{E_1(0)}}.}{
#'   sqrt(E_0(1) / E_0(0) * E_1(1) / E_1(0)).}
#' It is the product of the change in `efficiency`, \eqn{E_1(1) / E_0(0)}, and the change in
#' `technology`. Each is above 1 for a gain.
#'
#' The panel need not be balanced. A period's frontier rests on all the units that it has, and a
#' unit gets an index for each two successive periods that it is in. Units that come and go can
#' therefore move the frontier. Periods are successive if the data have none between them, however
#' far apart they are.
#'
#' The index measures productivity only under constant returns, where both orientations give the
#' same one. Under other returns, or with zeros, a unit may have no score against the other period's
#' frontier. Its `productivity` and `technology` are then `NA`, with a warning.
#'
#' @inheritParams dea_scores
#' @param data A data frame, with a row for each unit in each period.
#' @param unit,time The columns that give each row's unit and period, with or without quotes.
#'   Periods are numbers, dates or a factor, whose levels give their order.
#' @param x,object A result of `malmquist_index()`.
#' @param ... For `plot()`, graphical parameters.
#' @returns A list of class `malmquist_index`.
#' * `as.data.frame()` and `tidy()` give a row for each change, named as the later row of `data` is.
#'   Its columns are `unit`, `time` (the later period), `productivity`, `efficiency` and
#'   `technology`.
#' * `summary()` gives each period's geometric means, over the changes that have no `NA`, and
#'   `plot()` draws their running products.
#' * `glance()` gives the geometric means of all the changes.
#' @references
#' Färe, R., Grosskopf, S., Norris, M. and Zhang, Z. (1994). Productivity growth, technical
#' progress, and efficiency change in industrialized countries. *American Economic Review*, 84,
#' 66-83.
#' @examples
#' set.seed(1)
#' farms <- expand.grid(farm = 1:30, year = 2020:2024)
#' farms$land <- runif(150, 1, 5)
#' farms$labour <- runif(150, 1, 5)
#' # The frontier rises by 3% a year.
#' farms$crop <- with(farms, 1.03^(year - 2020) * sqrt(land * labour) * runif(150, 0.7, 1))
#' change <- malmquist_index(crop ~ land + labour, farms, unit = farm, time = year)
#' change
#' head(as.data.frame(change))
#' plot(change)
#' @export
malmquist_index <- function(
  formula,
  data,
  unit,
  time,
  orientation = c("input", "output"),
  returns = "constant"
) {
  check_given(data, "data")
  data <- formula_data(data)
  # A dot stands for neither the unit nor the time.
  formula <- check_formula(formula, parent.frame())
  named <- function(given) if (rlang::is_string(given)) given else all.vars(given)
  keys <- setdiff(c(named(substitute(unit)), named(substitute(time))), all.vars(formula))
  columns <- if ("." %in% all.vars(formula)) data[setdiff(names(data), keys)] else data
  model <- envelopment_formula_model(formula, columns, match.call(), parent.frame())
  spec <- technology_spec(model, orientation, returns)
  unit <- panel_column(rlang::enquo(unit), "unit", data, model$row_names)
  time <- panel_column(rlang::enquo(time), "time", data, model$row_names)
  if (is.character(time)) {
    hint <- "Text has no order in time. Make it a factor, with its levels in order."
    abort_must("type", "time", "numbers, dates or a factor", time, hint)
  }
  periods <- lapply(
    unname(split(seq_along(time), match(time, sort(unique(time))))),
    function(rows) {
      check_once(unit, time, rows, model$row_names)
      rows[order(unit[rows])]
    }
  )
  steps <- Map(
    function(...) index_step(spec, model$x, unit, ...),
    periods[-length(periods)],
    periods[-1]
  )
  steps <- do.call(rbind, steps)
  if (NROW(steps) == 0) {
    abort_as("size", "No unit is in two successive periods, so there is no change to measure.")
  }
  rows <- steps[, "row"]
  warn_of_unscored(replace(numeric(length(time)), rows, steps[, "productivity"]), model$row_names)
  changes <- data.frame(
    unit = unit[rows],
    time = time[rows],
    steps[, -1, drop = FALSE],
    row.names = model$row_names[rows]
  )
  result <- c(spec, list(changes = changes, periods = sort(unique(time)), call = match.call()))
  structure(result, class = "malmquist_index")
}

panel_column <- function(expression, name, data, row_names) {
  if (rlang::quo_is_missing(expression)) {
    abort_as("argument", paste(code(name), "is needed, but is missing."))
  }
  values <- with_data_errors(rlang::eval_tidy(expression, as.list(data)), "data", NULL, data)
  if (rlang::is_string(values)) {
    require_columns(names(data), values, "data")
    values <- data[[values]]
  }
  values <- check_table(values, name)
  if (!is.null(dim(values))) {
    abort_must("type", name, "one column", values)
  }
  check_count(length(values), name, length(row_names), "value", "one for each row of `data`")
  check_complete(stats::setNames(list2DF(list(values)), name), row_names)
  unname(values)
}

check_once <- function(unit, time, rows, row_names) {
  again <- rows[anyDuplicated(unit[rows])]
  if (length(again)) {
    twins <- describe_units(rows[unit[rows] == unit[again]], row_names)
    message <- paste0("Unit ", quoted(unit[again]), " has several rows in period ", time[again])
    abort_as("value", paste0(message, ": ", twins, "."))
  }
}

# The changes between the rows `before` and `after`, each with the later row's number.
index_step <- function(spec, amounts, unit, before, after) {
  later <- after[unit[after] %in% unit[before]]
  both <- amounts[c(before[match(unit[later], unit[before])], later), , drop = FALSE]
  # A column for each period's data.
  against <- function(frontier) {
    scores <- matrix(appraise(spec, amounts[frontier, , drop = FALSE], both)$scores, ncol = 2)
    if (spec$orientation == "input") scores else 1 / scores
  }
  old <- against(before)
  new <- against(after)
  productivity <- sqrt(old[, 2] / old[, 1] * new[, 2] / new[, 1])
  efficiency <- new[, 2] / old[, 1]
  cbind(row = later, productivity, efficiency, technology = productivity / efficiency)
}

#' @export
as.data.frame.malmquist_index <- function(x, ...) as.data.frame(x$changes, ...)

#' @export
nobs.malmquist_index <- function(object, ...) nrow(object$changes)

#' @export
tidy.malmquist_index <- function(x, ...) {
  warn_of_tidy_dots(...)
  x$changes
}

# Over the changes that are complete, so that the parts multiply to the whole.
geometric_means <- function(changes) {
  changes <- stats::na.omit(changes[c("productivity", "efficiency", "technology")])
  data.frame(nobs = nrow(changes), t(exp(colMeans(log(as.matrix(changes))))))
}

#' @export
glance.malmquist_index <- function(x, ...) {
  warn_of_dots(...)
  geometric_means(x$changes)
}

#' @rdname malmquist_index
#' @export
summary.malmquist_index <- function(object, ...) {
  warn_of_dots(...)
  changes <- object$changes
  times <- object$periods[-1]
  means <- lapply(seq_along(times), function(k) {
    geometric_means(changes[changes$time == times[k], ])
  })
  data.frame(time = times, do.call(rbind, means))
}

#' @export
print.malmquist_index <- function(x, ..., digits = 4) {
  details <- paste0(
    count_of(nrow(x$changes), "change"),
    " of ",
    count_of(length(unique(x$changes$unit)), "unit"),
    ". Geometric means, where above 1 is a gain on the period before:"
  )
  title <- paste0("Malmquist index", describe_technology(x))
  with_digits(print_heading(list(title = title, details = details), x$call), digits, ...)
  print(summary(x), digits = digits, row.names = FALSE)
  invisible(x)
}

#' @rdname malmquist_index
#' @export
plot.malmquist_index <- function(x, ...) {
  levels <- apply(rbind(1, as.matrix(summary(x)[-(1:2)])), 2, cumprod)
  times <- seq_along(x$periods) - 1
  style <- list(
    type = "n",
    xlab = "Period",
    ylab = "Level, against the first period",
    ylim = range(levels, finite = TRUE)
  )
  ticks <- list(x = list(at = times, labels = format(x$periods, trim = TRUE, justify = "none")))
  draw_points(times, levels[, 1], style, ..., ticks = ticks)
  graphics::abline(h = 1, col = "grey85")
  colours <- plot_colours[c("fit", "data", "other")]
  graphics::matlines(times, levels, type = "o", pch = 16, lty = 1:3, lwd = 2, col = colours)
  corner <- emptiest_corner(rep(times, 3), c(levels))
  graphics::legend(corner, colnames(levels), lty = 1:3, lwd = 2, col = colours, bty = "n")
  invisible(x)
}
