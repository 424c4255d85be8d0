#' The slope of an additive fit
#'
#' `derivative()` gives the first or the second derivative of the prediction in one variable, with
#' the others held fixed: a growth velocity, a marginal effect, or the density that option prices
#' imply. It counts every term that the variable is in, and follows the formula's transformations,
#' so with `s(log(dose))` it is the slope in `dose`. Dates and times count in days. For an
#' elasticity, multiply the slope of `log(y)`, or that of a log link, by the variable.
#'
#' The interval comes from the same fit as [that of the mean][predict.shapegam], and holds its level
#' on average along the curve. It is cut to the sign that the shape allows. Slopes are much less
#' sure than the curve, and second derivatives less still; `vignette("uncertainty")` has the
#' coverage.
#'
#' A staircase has no slope, and a broken line no second derivative. Only a model of `s()`, random
#' and linear terms has intervals. Under a link, those on the scale of the response are for the
#' first derivative alone, and need `re.form = NA` if there are random terms.
#'
#' @param fit A fit from [shapegam()].
#' @param variable The name of a numeric variable in the data.
#' @param newdata A data frame of the points. The default is the fit's own rows.
#' @param order 1 or 2.
#' @param type The scale: that of the `"link"`, or that of the `"response"`.
#' @param interval,level `"confidence"` for an interval, and its level.
#' @param ... Must be empty.
#' @inheritParams predict.shapegam
#' @returns A vector, or with an interval a matrix with the columns `fit`, `lwr` and `upr`. A fit of
#'   several quantiles gives a column for each.
#' @seealso [predict.cvxreg()] for the gradient of a convex fit.
#' @examples
#' fit <- shapegam(weight ~ s(Time, "increasing") + (1 | Chick), data = ChickWeight)
#' derivative(fit, "Time", data.frame(Time = c(5, 10, 20)), interval = "confidence", re.form = NA)
#' @export
derivative <- function(
  fit,
  variable,
  newdata = NULL,
  order = 1,
  type = c("link", "response"),
  interval = c("none", "confidence"),
  level = 0.95,
  ...,
  extrapolate = c("level", "linear"),
  re.form = NULL
) {
  check_no_dots(...)
  check_additive(fit, "derivative()", "For a convex fit, see `predict(type = \"gradient\")`.")
  order <- check_whole(order, "order", 1, 2)
  type <- check_choice(type, "type", c("link", "response"))
  level <- check_level(level)
  has_limits <- check_choice(interval, "interval", c("none", "confidence")) == "confidence"
  check_differentiable(fit, variable, order)
  fit <- as_predictor(fit, extrapolate, re.form)
  table <- as_table(newdata %||% fitted_data(fit))
  jets <- coded_jets(fit, table, variable)
  found <- if (inherits(fit, "shapegam_quantile")) {
    if (has_limits) {
      require_support(fit, "errors", "derivative(interval = )")
    }
    quantile_values(fit, jets[[1]], function(own) link_derivatives(own, jets)$values[, order])
  } else {
    link <- if (type == "response") fit$family$link else "identity"
    mean_derivative(fit, jets, order, link, if (has_limits) level)
  }
  found <- name_rows(found, jets[[1]]$row_names)
  if (is.null(newdata)) stats::napredict(fit$na.action, found) else found
}

check_additive <- function(fit, what, hint = NULL) {
  check_given(fit, "fit")
  if (!inherits(fit, c("shapegam", "shapegam_quantile"))) {
    abort_as("unsupported", paste(code(what), "needs a fit of `shapegam()`."), hint)
  }
  check_format(fit)
}

as_table <- function(newdata) {
  if (!is.list(newdata) && !is.matrix(newdata)) {
    abort_must("type", "newdata", "a data frame", newdata)
  }
  as.data.frame(newdata, optional = TRUE)
}

# The places of the formula's variables that hold the data's `variable`.
variable_uses <- function(fit, variable) {
  holds <- function(expression) variable %in% all.vars(expression)
  setdiff(which(vapply(plain_variables(stats::terms(fit)), holds, NA)), 1)
}

check_differentiable <- function(fit, variable, order) {
  check_given(variable, "variable")
  known <- union(fit$blueprint$required, fit$blueprint$offset_variables)
  if (!rlang::is_string(variable, known)) {
    abort_must("argument", "variable", paste("one of", enumerate(quoted(known))), variable)
  }
  uses <- variable_uses(fit, variable)
  roles <- column_roles(fit$shapes)
  is_amount <- function(column) is_number_like(column) && !is.logical(column)
  if (
    !all(vapply(fit$model[uses], is_amount, NA)) ||
      any(roles$variable[roles$role != "predictor"] %in% uses)
  ) {
    message <- paste0(
      "A term makes a factor of ",
      code(variable),
      ", so the model has no derivative in it."
    )
    abort_as("unsupported", message, "Compare the predictions at two values.")
  }
  is_concerned <- is_unpenalised(fit$shapes) & fit$shapes$variable %in% uses
  check_polygons_smooth(term_specs(fit$shapes)[is_concerned], order)
}

check_polygons_smooth <- function(specs, order) {
  for (spec in specs) {
    is_staircase <- spec$curvature == "none"
    if (!spec$smooth && (is_staircase || order == 2)) {
      kind <- if (is_staircase) {
        "staircase, which has no slope"
      } else {
        "broken line, which has no second derivative"
      }
      abort_as(
        "unsupported",
        paste0(code(spec$label), " is a ", kind, "."),
        "An `s()` of the same shape has one."
      )
    }
  }
}

# The link's first and second derivatives as `values`. With an `order`, also the `dense` columns of
# the undersmoothed fit `under` that give the derivative of that order.
link_derivatives <- function(fit, jets, order = NULL, under = NULL) {
  linear <- function(jet) jet$z %*% without_na(column_coefficients(fit)) + (jet$offset %||% 0)
  values <- cbind(linear(jets[[2]]), linear(jets[[3]]))
  dense <- if (!is.null(order)) undersmoothed_rows(fit, under, jets[[order + 1]]$z)$dense
  is_moved <- colSums(jets[[2]]$x != 0 | jets[[3]]$x != 0, na.rm = TRUE) > 0
  for (piece in pieces_of(fit, column_roles(fit$shapes)$shape[is_moved])) {
    own <- piece_rows(fit, piece, jets[[1]]$x)
    coefficients <- piece[["heights"]] %||% piece$curve$coefficients
    for (rows in split(own, (seq_along(own) * length(coefficients)) %/% 1e6)) {
      jet <- piece_jet(fit, piece, jets, rows)
      values[rows, ] <- values[rows, ] + cbind(jet[[2]] %*% coefficients, jet[[3]] %*% coefficients)
      if (!is.null(order)) {
        # These are NA beyond the data.
        known <- 0 * piece_columns(fit, piece, piece_predictors(fit, piece, jets[[1]]$x, rows))
        dense[rows, piece$columns] <- jet[[order + 1]] %*% piece$map + known
      }
    }
  }
  values[!stats::complete.cases(cbind(jets[[2]]$x, jets[[2]]$z)), ] <- NA
  list(values = values, dense = dense)
}

# The sign that the shapes give the link's derivative at each row, or 0 if they give it none.
derivative_signs <- function(fit, jets, order) {
  moves <- jets[[2]]$x != 0 | jets[[3]]$x != 0
  of_term <- function(spec) {
    own <- spec$predictors
    shape <- c(increasing = 1, decreasing = -1, none = NA)[
      if (order == 1) spec$monotonicity else spec$curvature
    ]
    signs <- sign(jets[[2]]$x[, own, drop = FALSE])^order * rep(shape, each = nrow(moves))
    is_plain <- rowSums(moves[, own, drop = FALSE]) == 1 & jets[[3]]$x[, own, drop = FALSE] == 0
    signs[order == 2 & !is_plain] <- NA
    signs[!moves[, own, drop = FALSE]] <- 0
    by <- spec$multiplier
    if (is.na(by)) signs else signs * ifelse(moves[, by], NA, sign(jets[[1]]$x[, by]))
  }
  linear <- cbind(jets[[order + 1]]$z, jets[[order + 1]]$offset)
  signs <- do.call(
    cbind,
    c(list(ifelse(linear == 0, 0, NA)), lapply(term_specs(fit$shapes), of_term))
  )
  without_na((rowSums(signs < 0) == 0) - (rowSums(signs > 0) == 0))
}

# The first two derivatives of the inverse of a `link`.
link_slopes <- function(link, eta) {
  slope <- switch(link, identity = 1 + 0 * eta, log = exp(eta), stats::make.link(link)$mu.eta(eta))
  ratio <- switch(
    link,
    identity = 0,
    log = 1,
    logit = -tanh(eta / 2),
    probit = -eta,
    cloglog = -expm1(eta)
  )
  cbind(slope, slope * ratio)
}

# The derivative of the inverse of `link` at the linear predictor, with its limits at any `level`.
mean_derivative <- function(fit, jets, order, link, level) {
  rows <- jets[[1]]
  if (length(rows$row_names) == 0) {
    return(no_estimates(!is.null(level)))
  }
  warn_if_held_level(fit, rows$x)
  under <- if (!is.null(level)) fit_for_limits(fit)
  found <- link_derivatives(fit, jets, if (!is.null(level)) order, under)
  eta <- additive_link(fit, rows)
  slopes <- link_slopes(link, eta)
  signs <- derivative_signs(fit, jets, order) * (order == 1 || link == "identity")
  within_sign <- function(values) replace(values, which(signs * values < 0), 0)
  estimate <- within_sign(
    slopes[, 1] * found$values[, order] + (order == 2) * slopes[, 2] * found$values[, 1]^2
  )
  if (is.null(level)) {
    return(unname(estimate))
  }
  own <- list(dense = slopes[, 1] * found$dense, level = numeric(length(eta)))
  centres <- slopes[, 1] * (jets[[order + 1]]$offset %||% 0)
  if (link != "identity") {
    # The slope of the link is uncertain too.
    at <- undersmoothed_rows(fit, under, rows$z, rows$x, seq_len(nrow(fit$shapes)))
    if (order == 2 || any(at$level > 0)) {
      message <- "On the response's scale, only a first derivative without groups has an interval."
      abort_as("unsupported", message, "Use `type = \"link\"`, or `re.form = NA`.")
    }
    by_link <- slopes[, 2] * found$values[, 1]
    own$dense <- own$dense + by_link * at$dense
    centres <- centres - by_link * (eta - (rows$offset %||% 0))
  }
  half <- under$unit *
    sqrt(row_variances(under, own)) *
    t_quantiles(level, satterthwaite_df(under, own))
  limits <- within_sign(centres + undersmoothed_centres(under, own) + cbind(-half, half))
  warn_of_missing_limits(fit, list(fit = estimate, se.fit = half), "link")
  cbind(fit = estimate, lwr = pmin(limits[, 1], estimate), upr = pmax(limits[, 2], estimate))
}

no_estimates <- function(has_limits) {
  if (has_limits) cbind(fit = numeric(), lwr = numeric(), upr = numeric()) else numeric()
}

fit_for_limits <- function(fit) {
  if (any(is_unpenalised(fit$shapes))) {
    refuse_intervals(fit, "The interval of a derivative is")
  }
  undersmoothed_fit(fit)
}
