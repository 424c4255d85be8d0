# The methods of a data envelopment analysis.

#' @rdname dea_scores
#' @param object A result of `dea_scores()`.
#' @param newdata New units, with their inputs and outputs. Unnamed columns come in that order.
#' @param type `"response"` for the scores, or `"target"` for a matrix of the targets.
#' @export
predict.dea_scores <- function(object, newdata = NULL, type = c("response", "target"), ...) {
  check_format(object)
  if (any(c("interval", "se.fit") %in% dot_names(...))) {
    hint <- if (supports(object, "errors")) "`confint()` has intervals for the fit's own units."
    abort_as("unsupported", "`predict()` has no intervals for scores.", hint)
  }
  check_no_dots(...)
  is_score <- check_choice(type, "type", c("response", "target")) == "response"
  if (is.null(newdata)) {
    return(if (is_score) fitted(object) else cbind(object$target_x, object$target_y))
  }
  new <- prepare_newdata(object, newdata)
  names <- new$row_names %||% own_row_names(if (!is.null(dim(newdata))) newdata)
  check_amounts(new$x, object$blueprint, names)
  found <- appraise(object, object$x, new$x[new$complete, , drop = FALSE])
  colnames(found$targets) <- object$blueprint$columns
  places <- ifelse(new$complete, cumsum(new$complete), NA_integer_)
  warn_of_unscored(replace(found$scores[places], !new$complete, 1), names)
  name_rows(take_rows(if (is_score) found$scores else found$targets, places), names)
}

#' @export
formula.dea_scores <- function(x, ...) formula.directional_distance(x, ...)

#' @export
model.frame.dea_scores <- function(formula, ...) without_zero_response(NextMethod(), formula)

#' @export
refusal.dea_scores <- function(fit, task) {
  hint <- if (is.null(bootstrap_obstacle(fit))) "`confint()` gives intervals for the scores."
  not_for("data envelopment analysis", hint)
}

#' @export
describe_fit.dea_scores <- function(fit) {
  measures <- quick_measures(fit)
  unscored <- sum(is.na(fit$fitted.values))
  details <- c(
    paste0(
      sub("observation", "unit", describe_rows(fit)),
      ", ",
      count_of(fit$inputs, "input"),
      ", ",
      count_of(length(fit$blueprint$outputs), "output")
    ),
    paste0(
      "Mean score ",
      figure(measures$mean_score),
      ", with ",
      count_of(measures$on_frontier, "unit"),
      " on the frontier",
      if (unscored) paste(", of which", unscored, "cannot be scored")
    )
  )
  method <- if (fit$hull == "free") "Free disposal hull" else "Data envelopment analysis"
  title <- paste0(method, describe_technology(fit), if (fit$super) ", super-efficiency")
  list(title = title, details = details)
}

describe_technology <- function(spec) {
  paste0(" along the ", spec$orientation, "s, with ", spec$returns, " returns")
}

#' @export
quick_measures.dea_scores <- function(fit) {
  data.frame(
    nobs = nobs(fit),
    mean_score = mean(fit$fitted.values, na.rm = TRUE),
    on_frontier = sum(is_on_frontier(fit)),
    converged = fit$converged
  )
}

is_on_frontier <- function(fit) fit$residuals <= 0 | is.na(fit$residuals)

#' @export
glance.dea_scores <- function(x, ...) {
  warn_of_dots(...)
  quick_measures(x)
}

#' @export
fit_tables.dea_scores <- function(fit) {
  slacks <- unpadded(fit, cbind(fit$slack_x, fit$slack_y))
  followers <- table(fit$peers$peer[fit$peers$peer != fit$peers$unit])
  followers <- sort(stats::setNames(c(followers), names(followers)), decreasing = TRUE)
  tables <- list(
    Scores = drop(quartile_table(fit$fitted.values, NULL)),
    Slacks = data.frame(
      Units = colSums(slacks > 0, na.rm = TRUE),
      Mean = colMeans(slacks, na.rm = TRUE)
    ),
    `Most frequent peers, and how many units they serve` = utils::head(followers[followers > 0], 5)
  )
  Filter(length, tables)
}

#' @export
print.summary.dea_scores <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  with_digits(print_heading(x$description, x$call), NULL, ...)
  for (name in names(x$tables)) {
    cat("\n", name, ":\n", sep = "")
    print(x$tables[[name]], digits = digits)
  }
  invisible(x)
}

#' @rdname dea_scores
#' @param conf.int,conf.level Whether to add the bootstrap's limits and corrected scores, and their
#'   level.
#' @export
tidy.dea_scores <- function(x, ..., conf.int = FALSE, conf.level = 0.95) {
  scores <- fitted(x)
  table <- data.frame(unit = names(scores) %||% seq_along(scores), score = unname(scores))
  if (check_flag(conf.int, "conf.int")) {
    limits <- stats::confint(x, level = check_level(conf.level, "conf.level"), ...)
    table[c("conf.low", "conf.high", "corrected")] <- unname(limits)
  } else {
    warn_of_tidy_dots(...)
  }
  columns <- x$blueprint$columns
  table[c(paste0("slack_", columns), paste0("target_", columns))] <-
    unname(cbind(x$slack_x, x$slack_y, x$target_x, x$target_y))
  table
}

#' @rdname dea_scores
#' @param which Whether to plot a histogram of the `"scores"`, or the `"frontier"`. That needs one
#'   input and one output, or three columns and constant returns, where two are shown for each unit
#'   of the third.
#' @export
plot.dea_scores <- function(x, which = c("scores", "frontier"), ...) {
  check_format(x)
  if (check_choice(which, "which", c("scores", "frontier")) == "frontier") {
    plot_envelopment(x, ...)
  } else if (all(is.na(x$fitted.values))) {
    abort_as("value", "There are no scores to plot.")
  } else {
    is_scored <- !is.na(x$fitted.values)
    plot_histogram(
      x$fitted.values,
      is_scored,
      paste("Score along the", paste0(x$orientation, "s")),
      1,
      ...
    )
  }
  invisible(x)
}

plot_envelopment <- function(fit, ...) {
  view <- if (ncol(fit$x) == 2) {
    output_by_input(fit)
  } else if (ncol(fit$x) == 3 && fit$returns == "constant") {
    mix_by_unit(fit)
  } else {
    abort_as(
      "unsupported",
      "The frontier can be drawn for two columns, or for three under constant returns.",
      "`which = \"scores\"` works."
    )
  }
  points <- view$points
  style <- list(xlab = view$labels[1], ylab = view$labels[2])
  if (!is_logarithmic("x", ...)) {
    style$xlim <- c(0, max(points[, 1]))
  }
  if (!is_logarithmic("y", ...)) {
    style$ylim <- c(0, max(points[, 2]))
  }
  draw_points(points[, 1], points[, 2], style, ...)
  graphics::lines(view$line, col = plot_colours[["fit"]], lwd = 2)
  graphics::points(
    points[is_on_frontier(fit), , drop = FALSE],
    pch = 16,
    col = plot_colours[["other"]]
  )
}

# The frontier is traced by scoring probes, among which are its corners.
output_by_input <- function(fit) {
  corners <- c(fit$x[is_on_frontier(fit), 1], min(fit$x[, 1]))
  inputs <- sort(c(corners, corners * (1 - 1e-7), 1:500 / 480 * max(fit$x[, 1])))
  probes <- cbind(inputs, mean(fit$x[, 2]))
  scores <- appraise(replace(fit, "orientation", "output"), fit$x, probes)$scores
  line <- cbind(inputs, probes[, 2] * replace(scores, is.na(scores), 0))
  line <- line[max(1, which(is.na(scores))):nrow(line), ]
  list(points = fit$x, labels = fit$blueprint$columns, line = line)
}

mix_by_unit <- function(fit) {
  lone <- if (fit$inputs == 1) 1 else 3
  points <- fit$x[, -lone, drop = FALSE] / fit$x[, lone]
  sizes <- pmax(apply(points, 2, stats::median), colMeans(points) / 10, .Machine$double.xmin)
  angles <- atan2(points[, 2] / sizes[2], points[, 1] / sizes[1])
  angles <- sort(c(angles[is_on_frontier(fit)], 0:1000 / 1000 * pi / 2))
  rays <- cbind(sizes[1] * cos(angles), sizes[2] * sin(angles))
  spec <- replace(fit, "orientation", if (lone == 1) "output" else "input")
  scores <- appraise(spec, fit$x, if (lone == 1) cbind(1, rays) else cbind(rays, 1))$scores
  columns <- fit$blueprint$columns
  list(points = points, labels = paste(columns[-lone], "/", columns[lone]), line = rays * scores)
}
