# An additive fit of quantiles. It keeps the separate fits, and puts them in order wherever it is
# evaluated.

fit_quantiles <- function(model, tau, max_iter) {
  check_quantile_model(model, tau)
  problem <- c(additive_problem(model, max_iter), list(tau = tau))
  found <- call_core(rust_additive_fit, problem, "Fitting")$fits
  gather <- function(name) unlist(lapply(found, `[[`, name))
  separate <- function(own) {
    c(fitted_terms(own, model, problem$terms)[c("coefficients", "pieces")], own["dimension"])
  }
  fields <- c(
    list(loss = "quantile", tau = tau, by_tau = lapply(found, separate)),
    list(shapes = model$shapes, offset = model$offset, max_iter = max_iter),
    sapply(c("violation", "gap"), function(name) max(gather(name)), simplify = FALSE)
  )
  fields$coefficients <- by_level(fields, lapply(fields$by_tau, `[[`, "coefficients"))
  fit <- new_fit(
    "shapegam_quantile",
    fields,
    model,
    quantile_values(fields, model),
    status = c(setdiff(gather("status"), "optimal"), "optimal")[1],
    iterations = max(gather("iterations"))
  )
  warn_additive(c(separate_quantiles(fit)[[1]], dual_residual = 0), list())
  fit
}

check_quantile_model <- function(model, tau) {
  shapes <- model$shapes
  refuse <- function(what, hint) {
    abort_as("unsupported", paste0("`loss = \"quantile\"` does not go with ", what, "."), hint)
  }
  if (!is_least_squares(model$family)) {
    refuse("a `family`", "The quantiles of `log(y)` are the logarithms of those of `y`.")
  }
  shares <- model_weights(model) / max(model_weights(model))
  if (sum(shares) < 1.01 && sum(shares > 0) > 1) {
    message <- "One row has nearly all the weight, which leaves no spread to find quantiles from."
    abort_as("value", message, "Check `weights`.")
  }
  is_other <- is_unpenalised(shapes) | is_grouping(shapes)
  if (any(is_other)) {
    refuse(
      enumerate(code(shapes$label[is_other])),
      "It takes `s()` terms, and linear terms with factors of up to 100 levels."
    )
  }
  curved <- Filter(function(spec) any(spec$curvature != "none"), term_specs(shapes))
  turns <- function(spec) !is.na(spec$multiplier) && min(model$x[, spec$multiplier]) < 0
  if (length(tau) > 1 && (length(curvatures(shapes)) > 1 || any(vapply(curved, turns, NA)))) {
    refuse(
      "several `tau` where one curve is convex and another concave",
      "No order of the levels would keep both. Fit each level by itself."
    )
  }
}

curvatures <- function(shapes) setdiff(c(shapes$slopes, shapes$second_slopes), "none")

# Each level's own fit, with all that evaluating a `shapegam()` fit needs.
separate_quantiles <- function(fit) {
  common <- c(unclass(fit), list(family = stats::gaussian()))
  lapply(fit$by_tau, function(own) replace(common, names(own), own))
}

# A column for each level, or a vector if there is only one.
by_level <- function(fit, columns) {
  if (length(columns) == 1) {
    return(columns[[1]])
  }
  `colnames<-`(do.call(cbind, columns), tau_labels(fit$tau))
}

# For each row and level, the separate fit that gives the ordered value. Sorting keeps a direction,
# and leaves the least error, but would not keep a curvature.
quantile_sources <- function(fit, values) {
  curvature <- curvatures(fit$shapes)
  if (length(curvature)) {
    return(serving_levels(
      list(shape = if ("decreasing" %in% curvature) "concave" else "convex"),
      values
    ))
  }
  source <- col(values)
  crossed <- which(rowSums(values[, -1, drop = FALSE] < values[, -ncol(values), drop = FALSE]) > 0)
  own <- values[crossed, , drop = FALSE]
  source[crossed, ] <- matrix(col(own)[order(row(own), own)], ncol = ncol(own), byrow = TRUE)
  source
}

# The ordered quantiles at coded rows, or what `evaluate(separate_fit)` gives in their order.
quantile_values <- function(fit, rows, evaluate = NULL) {
  fits <- separate_quantiles(fit)
  values <- by_level(fit, lapply(fits, additive_link, rows))
  found <- if (is.null(evaluate)) values else by_level(fit, lapply(fits, evaluate))
  if (length(fits) == 1 || NROW(values) == 0) {
    found
  } else {
    from_levels(found, quantile_sources(fit, values))
  }
}

#' Smooth quantiles and growth charts
#'
#' `shapegam(loss = "quantile")` fits a smooth curve for each level in `tau`: the share `tau` of the
#' responses lies below it. It assumes no distribution. Each curve keeps the shapes of its terms,
#' and the curves never cross.
#'
#' The method first fits the mean, and the spread about it. Each level then minimises the check loss
#' of quantile regression, with each row weighted by its spread, plus a penalty that is chosen from
#' the data. The loss's corner is rounded, but only so far that about the right share stays below
#' the curve. For a very skewed amount, fit its logarithm: the centiles of `y` are `exp()` of those.
#'
#' Where two levels would cross, their values are sorted. If a
#' term is convex or concave, the outer level serves for both instead, since sorting would lose that
#' shape. So `coef()` is that of the separate fits, and `predict()` can differ from it where they
#' cross.
#'
#' A level needs about ten rows beyond it to be worth much: 300 rows for the 3rd centile.
#' `summary()` gives the share of the data that is below each curve. There are no standard errors,
#' intervals or tests. The model can have `s()` terms with any `by`, linear terms, weights and an
#' offset, but no staircase, broken line, random term or factor of over 100 levels.
#'
#' @param object,x A fit from [shapegam()] with `loss = "quantile"`.
#' @param newdata A data frame. The default is the fit's own data.
#' @param type Both scales are that of the response.
#' @param ... For `plot()`, graphical parameters for [plot.default()].
#' @inheritParams predict.shapegam
#' @returns
#' * `predict()`, `fitted()` and `residuals()`: a column for each level, or a vector for one level.
#' * `coef()` and `tidy()`: the coefficients of the linear terms at each level.
#' * `plot()` draws the data and the curves along each predictor of an `s()`, with a panel for each
#'   level of its `by`. The other terms are at typical values, and each row is moved to those. The
#'   labels are percentages.
#'
#' [derivative()] gives the curves' slopes. A fit also has [the methods of every
#' fit][shapefit-methods].
#' @examples
#' chart <- shapegam(
#'   weight ~ s(Time, "increasing"),
#'   data = ChickWeight,
#'   loss = "quantile",
#'   tau = c(0.1, 0.25, 0.5, 0.75, 0.9)
#' )
#' plot(chart)
#' predict(chart, data.frame(Time = c(7, 14)))
#' @name shapegam-quantiles
#' @export
predict.shapegam_quantile <- function(
  object,
  newdata = NULL,
  type = c("link", "response"),
  ...,
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  extrapolate = c("level", "linear")
) {
  check_format(object)
  check_no_dots(...)
  check_choice(type, "type", c("link", "response"))
  if (!is.null(check_uncertainty(se.fit, interval, level))) {
    require_support(object, "prediction", "predict(interval = )")
  }
  fit <- as_predictor(object, extrapolate)
  predict_rows(fit, newdata, NULL, function(rows) {
    if (!is.null(newdata)) {
      warn_if_held_level(separate_quantiles(fit)[[1]], rows$x)
    }
    quantile_values(fit, rows)
  })
}

#' @export
refusal.shapegam_quantile <- function(fit, task) {
  hint <- if (task == "prediction") {
    "The levels `tau = c(0.025, 0.975)` enclose 95% of new responses."
  }
  not_for("the quantile loss", hint)
}

#' @export
prepare_newdata.shapegam_quantile <- prepare_newdata.shapegam

#' @export
knots.shapegam_quantile <- function(Fn, ...) knots.shapegam(separate_quantiles(Fn)[[1]], ...)

#' @rdname shapegam-quantiles
#' @export
coef.shapegam_quantile <- function(object, ...) {
  warn_of_dots(..., .harmless = "complete")
  object$coefficients
}

#' @export
linear_estimates.shapegam_quantile <- function(fit) fit$coefficients

#' @rdname shapegam-quantiles
#' @export
tidy.shapegam_quantile <- function(x, ...) {
  warn_of_tidy_dots(...)
  data.frame(
    term = rep(as.character(colnames(x$z)), length(x$tau)),
    tau = rep(x$tau, each = ncol(x$z)),
    estimate = as.vector(x$coefficients)
  )
}

#' @export
fit_measures.shapegam_quantile <- function(fit) {
  c(list(loss = unname(total_loss(fit))), fit[c("violation", "gap")])
}

#' @export
describe_fit.shapegam_quantile <- function(fit) {
  title <- paste("Additive model of the quantile at", enumerate(signif(fit$tau, 7)))
  list(title = title, details = c(describe_terms(fit), describe_loss(fit), describe_outcome(fit)))
}

#' @export
fit_tables.shapegam_quantile <- function(fit) {
  levels <- data.frame(
    df = vapply(fit$by_tau, `[[`, 0, "dimension"),
    `share below` = weighted_totals(fit, fit$residuals < 0) / sum(model_weights(fit)),
    row.names = tau_labels(fit$tau),
    check.names = FALSE
  )
  list(Levels = levels)
}
