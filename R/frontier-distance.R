#' Directional distance, for several inputs and outputs
#'
#' Measures how far each firm, or other unit, could cut its inputs and raise its outputs, judging by
#' what the others achieve. `vignette("frontiers")` has a whole analysis.
#'
#' A unit with the inputs \eqn{x} and the outputs \eqn{y} has the distance \eqn{d} in the direction
#' \eqn{g} if a move to \eqn{(x - d g_x, y + d g_y)} puts it on the fitted surface. So a positive
#' distance is inefficient. The problem is
#' \deqn{\min \sum_i w_i L(-d_i), \quad
#'   d_i = \min_j (\alpha_j + \beta_j' x_i - \gamma_j' y_i), \quad
#'   \beta_j, \gamma_j \ge 0, \quad \beta_j' g_x + \gamma_j' g_y = 1,}{
#'   minimise sum_i w_i L(-d_i), where d_i = min_j (alpha_j + beta_j' x_i - gamma_j' y_i),
#'   beta_j >= 0, gamma_j >= 0 and beta_j' g_x + gamma_j' g_y = 1,}
#' with a plane \eqn{j} for each unit, the weights \eqn{w} and the loss \eqn{L}. The slopes
#' \eqn{\beta} and \eqn{\gamma} are the *shadow prices*: the ratio of two of them is the rate at
#' which the unit can trade one column for the other.
#'
#' Put undesirable outputs, such as emissions, among the inputs: less of them is better. The ratio
#' of an emission's price to an output's is the output that is lost by abating one unit.
#'
#' Least squares gives the average practice, which [stoned()] shifts to the frontier. A quantile or
#' expectile at a high `tau` is near the frontier already, and `lower = 0` puts every unit behind
#' it, as data envelopment analysis does. For moves in proportion to each unit, see [dea_scores()].
#'
#' `direction` is in the data's units: rescaling a column, but not its entry, changes the model. The
#' columns' means make the distance a share of the average unit. `lipschitz`, `ridge` and `lasso`
#' depend on units as in [cvxreg()]. For `ridge = "auto"`, the residuals of the flattest plane take
#' the place of the response, and the number of predictors is one less than that of columns.
#'
#' @inheritParams cvxreg
#' @param x,y The inputs and the outputs: each a vector, a matrix or a data frame. For `plot()`, `x`
#'   is a fit.
#' @param formula A formula such as `cbind(y1, y2) ~ x1 + x2`. Terms after a bar add linearly to the
#'   distance.
#' @param direction How far each input falls and each output rises in one unit of distance. Name the
#'   entries by column, where those left out are 0, or give one for each input and then each output.
#'   None may be negative.
#' @param lower,upper Bounds on the distances, as in [cvxreg()].
#' @param ... The formula method passes these on to the default method. For `plot()`, graphical
#'   parameters.
#' @returns A list of class `directional_distance`, which is also a [cvxreg()] fit.
#' * `fitted()` gives the distances, and `residuals()` their negatives.
#' * `coef()` gives each unit's intercept, and its shadow price for every input and output. Prices
#'   are often not unique: see [slope_range()].
#' * [predict()][predict.cvxreg] gives the distance of new units, from their inputs and outputs.
#' * `plot()` draws each column that the direction moves against its value on the fitted surface.
#' @references
#' Dai, S., Fang, Y.-H., Lee, C.-Y. and Kuosmanen, T. (2024). pyStoNED: a Python package for convex
#' regression and frontier estimation. *Journal of Statistical Software*, 111, 1-43.
#' @examples
#' # How much more economy and power could a car of this weight have?
#' fit <- directional_distance(cbind(mpg, hp) ~ wt, mtcars, c(mpg = 1, hp = 10), lower = 0)
#' fit
#' head(cbind(distance = fitted(fit), coef(fit)))
#' predict(fit, data.frame(wt = 3, mpg = 18, hp = 120))
#' plot(fit)
#' @export
directional_distance <- function(x, ...) {
  UseMethod("directional_distance", dispatch_object(x, ...))
}

#' @rdname directional_distance
#' @export
directional_distance.formula <- function(
  formula,
  data,
  direction,
  subset,
  weights,
  na.action,
  ...,
  lower = -Inf,
  upper = Inf
) {
  model <- distance_formula_model(formula, data, match.call(), parent.frame())
  fit <- directional_distance.default(model, NULL, direction, ...)
  with_call(fit, match.call(), "directional_distance")
}

#' @rdname directional_distance
#' @export
directional_distance.default <- function(
  x,
  y,
  direction,
  ...,
  loss = c("squared", "quantile", "expectile"),
  tau = 0.5,
  returns = c("variable", "constant", "nonincreasing", "nondecreasing"),
  weights = NULL,
  linear = NULL,
  lipschitz = Inf,
  ridge = 0,
  lasso = 0,
  standardise = FALSE,
  lower = -Inf,
  upper = Inf,
  control = cvxreg_control(),
  standardize = NULL
) {
  refuse_fixed_options(...names())
  check_no_dots(...)
  standardise <- either_spelling(standardise, standardize, !missing(standardise))
  model <- with_bounds(distance_model(x, y, weights, linear), lower, upper)
  columns <- model$blueprint$columns
  is_output <- columns %in% model$blueprint$outputs
  monotone <- ifelse(is_output, "decreasing", "increasing")
  spec <- c(
    convex_spec(model, "concave", monotone, lipschitz, loss, tau, returns),
    penalty_spec(model, ridge, lasso, standardise),
    list(direction = check_direction(direction, columns))
  )
  # The distance is a concave function of all the columns, which rises by 1 along this step.
  spec$unit_step <- unname(spec$direction) * ifelse(is_output, -1, 1)
  shortest <- 1 / sqrt(sum((spec$unit_step / spec$scales %||% 1)^2))
  if (spec$lipschitz <= shortest) {
    wanted <- paste("above", figure(shortest), "for this `direction`")
    abort_must("argument", "lipschitz", wanted, lipschitz)
  }
  fit <- solve_convex(model, spec, control)
  class(fit) <- c("directional_distance", class(fit))
  with_call(fit, match.call(), "directional_distance")
}

refuse_fixed_options <- function(given) {
  reasons <- c(
    shape = "A distance is always concave.",
    monotone = "A distance rises with every input, and falls with every output.",
    error = "A distance can be negative, and so has no logarithm.",
    undesirable = "Put undesirable outputs among the inputs."
  )
  for (name in intersect(given, names(reasons))) {
    message <- paste(code(name), "has no meaning in `directional_distance()`.")
    abort_as("unsupported", message, reasons[[name]])
  }
}

check_direction <- function(direction, columns) {
  check_given(direction, "direction")
  given <- names(direction)
  if (is.list(direction) && all(lengths(direction) == 1)) {
    direction <- unlist(direction)
  }
  steps <- check_finite(as_numbers(direction, "direction"), "direction")
  if (is.null(given)) {
    check_count(
      length(steps),
      "direction",
      length(columns),
      "value",
      "one for each column (or names)"
    )
  }
  places <- match_names(given %||% columns, columns, "direction", "column")
  if (any(steps < 0) || all(steps == 0)) {
    abort_as(
      "value",
      "`direction` must have a positive entry, and no negative one.",
      "A positive entry lowers an input or an undesirable output, and raises an output."
    )
  }
  replace(stats::setNames(numeric(length(columns)), columns), places, steps)
}

#' @export
refusal.directional_distance <- function(fit, task) {
  if (task %in% c("resampling", "comparison", "simulation", "prediction")) {
    not_for("a directional distance", "It needs a fit with predictors and one response.")
  } else if (loss_name(fit) != "squared") {
    not_for(paste("the", fit$loss, "loss"), "It needs the squared loss.")
  } else {
    NextMethod()
  }
}

#' @export
formula.directional_distance <- function(x, ...) {
  warn_of_dots(..., .harmless = "env")
  outputs <- as.call(c(quote(cbind), lapply(x$blueprint$outputs, as.name)))
  inputs <- sum_of(setdiff(x$blueprint$columns, x$blueprint$outputs))
  terms <- if (is.null(x$z)) inputs else call("|", inputs, sum_of(colnames(x$z)))
  x$blueprint$given_formula %||% stats::as.formula(call("~", outputs, terms), baseenv())
}

#' @export
model.frame.directional_distance <- function(formula, ...) {
  without_zero_response(NextMethod(), formula)
}

# The response of 0 is none of the user's data.
without_zero_response <- function(frame, fit) {
  frame[[1]] <- NULL
  structure(frame, terms = stats::delete.response(stats::terms(fit)))
}

#' @rdname directional_distance
#' @export
plot.directional_distance <- function(x, ...) {
  check_format(x)
  plot_targets(x, x$unit_step, ...)
  invisible(x)
}

# The fitted values of `fit` are the distances.
plot_targets <- function(fit, unit_step, ...) {
  moved <- which(unit_step != 0)
  before <- arrange_panels(length(moved))
  on.exit(graphics::par(before))
  distances <- as.matrix(fit$fitted.values)
  colours <- curve_colours(ncol(distances))
  for (k in moved) {
    observed <- rep(fit$x[, k], ncol(distances))
    targets <- observed - c(distances) * unit_step[k]
    name <- fit$blueprint$columns[k]
    style <- list(xlab = name, ylab = paste("Fitted", name))
    shown <- evenly(length(observed), 20000)
    style$col <- colours[col(distances)[shown]]
    draw_points(observed[shown], targets[shown], style, ...)
    graphics::abline(0, 1, col = plot_colours[["data"]], untf = TRUE)
    if (ncol(distances) > 1 && k == moved[1]) {
      corner <- emptiest_corner(observed, targets)
      graphics::legend(corner, colnames(distances), col = colours, pch = 16, bty = "n", cex = 0.85)
    }
  }
}
