#' Predictions and other methods of an additive fit
#'
#' These work as they do for [glm()]. A fit also has [the methods of every fit][shapefit-methods],
#' and [update()][update.shapefit].
#'
#' # Confidence intervals
#' `interval = "confidence"` and `se.fit` are for the mean, or with `type = "terms"` for each term.
#' With linear terms alone, the standard errors are those of [glm()].
#'
#' With `s()`, random or `by` terms, they come from a second fit that has no shapes, and less
#' smoothing than the estimate. An interval that used the shape would miss a flat stretch, and one
#' at the estimate's smoothing a sharp turn. The limits are stretched to hold the estimate, so they
#' need not be symmetric about it. Those of a monotone curve are monotone, as are those of a mean
#' with no other curve in it. They hold their level on average along a curve, and less at a sharp
#' corner; see `vignette("uncertainty")`. Unless the family is binomial, Poisson or `"negbin"`, they
#' allow for unequal variances, much as `"HC3"` does in [vcov.shapefit()]. A level of a fixed factor
#' that has only a few rows gets too narrow an interval.
#'
#' With random terms, each interval and test has Satterthwaite's degrees of freedom. So an effect
#' that differs only between groups is judged by the number of groups, and not that of rows.
#'
#' There are no limits beyond the range of a term's data, nor for a staircase, a broken line or
#' `smooth = TRUE`, nor for a mean that has one of these in it. At a new level of a random term they
#' are for the mean with an intercept of 0. `ggplot2::geom_smooth(method = shapegam)` draws them.
#' emmeans and marginaleffects get the standard errors; see `vignette("other-packages")`.
#'
#' # Tests
#' `summary()` and [anova()][anova.shapefit] test each `s()` in one predictor: that it is zero,
#' against its shape. The null distribution comes from 999 draws, which are the same every time, so
#' the least p-value is 0.001. For a term with `by`, `summary()` tests each level, and `anova()`
#' multiplies the least p-value by their number. A fixed factor of over 100 levels gets an F test,
#' which assumes equal variances. To test a surface or a random term, give `anova()` a fit without
#' the term and one with it. It answers these questions in the same way:
#'
#' | Question | Smaller fit | Larger fit |
#' | --- | --- | --- |
#' | Do the curves differ? | `s(x) + g` | `s(x, by = g)` |
#' | Is there an interaction? | `s(a) + s(b)` | `s(a, b)` |
#' | Is the shape tenable? | `s(x, "increasing")` | `s(x)` |
#'
#' A surface has a smaller `k` than a curve, so the test keeps the curves beside it. All these tests
#' take the rows to be independent, given any random intercepts. **If groups differ in their slopes
#' too, as growing animals do, the tests reject too often**, and the intervals are too narrow.
#'
#' @param object,x,Fn A fit from [shapegam()].
#' @param newdata A data frame. The default is the fit's own data. A row with a missing value gets
#'   `NA`.
#' @param type For `predict()`, the scale: that of the `"link"`, that of the `"response"`, or the
#'   link's split into `"terms"`. For `residuals()` and `weights()`, as in [residuals.glm()] and
#'   [weights.glm()][glm].
#' @param ... `tidy()` passes these on to [vcov()][vcov.shapefit].
#' @param extrapolate What an `s()` that is neither convex nor concave does beyond its data: it
#'   stays `"level"`, or goes on along its tangent (`"linear"`), as a forecast of a trend should. A
#'   curve that is held level more than a tenth of its range beyond the data gives a warning. A
#'   staircase always stays level, and so does a surface along one predictor if the other has a
#'   shape.
#' @param re.form `NA` leaves out the random terms, and `newdata` then needs no groups. Under a
#'   link, that gives the curve of a typical group, and not the mean over groups.
#' @param parametric With `FALSE`, `tidy()` gives the shaped terms and their tests instead.
#' @param exponentiate Whether `tidy()` gives `exp()` of the estimates and their limits: odds ratios
#'   under the logit link, and ratios of means under the log link.
#' @inheritParams predict.cvxreg
#' @inheritParams shapefit-intervals
#' @returns
#' * `predict()`: a vector, or for `"terms"` a matrix with a column for each term. Those columns,
#'   the matrix's attribute `constant` and any offset add up to the link. With `se.fit` or an
#'   `interval`, the result has the form that [predict.lm()] gives it.
#' * `coef()` and `tidy()`: the coefficients of the linear terms, as a vector and as a data frame
#'   with their [standard errors][vcov.shapefit].
#' * `knots()`: for each shaped term, where its pieces meet, with the ends.
#' * `summary()`: as for every fit, with the table `Shaped terms` of each term's shape and degrees
#'   of freedom (its free parameters, less its level), the table `Random intercepts` with their
#'   standard deviation, and the table `Linear terms`. Its notes say if a term has nearly used up
#'   its `k`.
#' * `glance()`: among its columns, `deviance.explained` is the share of the null deviance that the
#'   model removes. `ssr` and `r.squared` are on the scale of the response.
#' * `augment()`: `.fitted` and `.resid` are on the scale of the response. Another
#'   `type.predict` gives `.fitted` alone.
#' @examples
#' fit <- shapegam(mpg ~ convex(wt, "decreasing") + decreasing(hp) + factor(am), data = mtcars)
#' predict(fit, mtcars[1:3, ], type = "terms")
#' knots(fit)
#' glance(fit)
#'
#' smooth <- shapegam(mpg ~ s(wt, "decreasing") + factor(am), data = mtcars)
#' predict(smooth, data.frame(wt = 2:4, am = 1), interval = "confidence")
#' @export
predict.shapegam <- function(
  object,
  newdata = NULL,
  type = c("link", "response", "terms"),
  ...,
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL,
  extrapolate = c("level", "linear"),
  re.form = NULL
) {
  check_format(object)
  check_no_dots(...)
  type <- check_choice(type, "type", c("link", "response", "terms"))
  request <- check_prediction(se.fit, interval, level, cl, extrapolate)
  object <- as_predictor(object, extrapolate, re.form)
  if (is.null(newdata) && isTRUE(object[["is_population"]])) {
    object <- at_population(object, request)
  }
  prediction <- predict_rows(object, newdata, NULL, function(rows) {
    if (!is.null(newdata)) {
      warn_if_held_level(object, rows$x)
    }
    if (type == "terms") {
      return(term_values(object, rows))
    }
    eta <- if (is.null(newdata)) object$linear.predictors else additive_link(object, rows)
    if (type == "link" || length(eta) == 0) eta else inverse_link(object$family, eta)
  })
  warn_of_wild_means(object, prediction, newdata, type)
  attr(prediction, "constant") <- if (type == "terms") sum(linear_centres(object))
  if (isTRUE(request$interval %in% c("none", "confidence"))) {
    return(with_confidence(prediction, request, object, newdata, type))
  }
  with_uncertainty(prediction, request, object, newdata, type = type)
}

check_prediction <- function(se.fit, interval, level, cl, extrapolate) {
  # nlme's `level` is the depth of the groups.
  if (is.numeric(level) && all(level %in% 0:9)) {
    hint <- "To leave out the random terms, use `re.form = NA`."
    abort_as("argument", "`level` must be a confidence level, strictly between 0 and 1.", hint)
  }
  request <- check_uncertainty(se.fit, interval, check_level(level), cl)
  if (isTRUE(request$interval %in% c("prediction", "band"))) {
    if (request$se.fit) {
      abort_as("unsupported", "`se.fit` goes with `interval = \"confidence\"`, or with none.")
    }
    if (check_choice(extrapolate, "extrapolate", c("level", "linear")) == "linear") {
      abort_as("unsupported", "No interval is known to hold for `extrapolate = \"linear\"`.")
    }
  }
  request
}

#' @rdname predict.shapegam
#' @export
residuals.shapegam <- function(
  object,
  type = c("deviance", "pearson", "working", "response", "partial"),
  ...
) {
  residuals.shapefit(object, type, ...)
}

#' @export
residuals_of.shapegam <- function(fit, type) {
  types <- c(family_residual_types, "partial")
  type <- check_choice(type %||% types, "type", types)
  if (type != "partial") {
    return(family_residuals(fit, type))
  }
  name_rows(term_values(fit, fit) + working_values(fit)$residuals, observation_names(fit))
}

#' @rdname predict.shapegam
#' @export
coef.shapegam <- function(object, ...) {
  warn_of_dots(..., .harmless = "complete")
  estimates <- linear_estimates(object)
  estimates[!is.na(estimates) | !isFALSE(list(...)[["complete"]])]
}

#' @export
model.matrix.shapegam <- function(object, ..., data = NULL) {
  warn_of_dots(...)
  rows <- coded_rows(object, data)
  assign <- match(column_terms(object), term_labels(stats::terms(object)), 0)
  fixed <- fixed_effects(object)
  if (!is.null(fixed)) {
    assign <- c(assign, rep(object$shapes$term[fixed$shape], length(fixed$codes)))[fixed$order]
  }
  structure(name_rows(linear_columns(object, rows), rows$row_names), assign = assign)
}

# The columns of the `linear_estimates()` at coded rows, with those of any swept levels.
linear_columns <- function(fit, rows) {
  fixed <- fixed_effects(fit)
  if (is.null(fixed)) {
    return(rows$z)
  }
  require_room(list(fixed$codes), 3 * nrow(rows$z))
  levels <- outer(rows$x[, fixed$shape], stats::setNames(fixed$codes, names(fixed$values)), "==")
  cbind(rows$z, levels)[, fixed$order, drop = FALSE]
}

#' @rdname predict.shapegam
#' @importFrom stats family gaussian
#' @export
family.shapegam <- function(object, ...) {
  warn_of_dots(...)
  object$family
}

#' @rdname predict.shapegam
#' @export
knots.shapegam <- function(Fn, ...) {
  warn_of_dots(...)
  pieces <- pieces_of(Fn, which(!is_grouping(Fn$shapes)))
  breaks <- function(piece) {
    each <- lapply(piece_kind(Fn, piece)$margins(piece), `[[`, "breaks")
    if (length(each) == 1) each[[1]] else each
  }
  stats::setNames(lapply(pieces, breaks), vapply(pieces, piece_label, "", Fn))
}

#' @rdname predict.shapegam
#' @export
tidy.shapegam <- function(
  x,
  ...,
  conf.int = FALSE,
  conf.level = 0.95,
  exponentiate = FALSE,
  parametric = TRUE
) {
  if (!check_flag(parametric, "parametric")) {
    warn_of_tidy_dots(..., conf.int = conf.int, exponentiate = exponentiate)
    table <- shaped_table(x)
    p_values <- table[["p.value"]] %||% rep(NA_real_, nrow(table))
    return(data.frame(
      term = row.names(table),
      shape = table$shape,
      edf = table$df,
      p.value = p_values
    ))
  }
  estimates <- linear_estimates(x)
  table <- data.frame(term = as.character(names(estimates)), estimate = unname(estimates))
  with_linear_errors(table, rep(TRUE, nrow(table)), x, conf.int, conf.level, exponentiate, ...)
}

#' @rdname predict.shapegam
#' @export
summary.shapegam <- function(object, ...) {
  shown <- if (is.null(object$blueprint$levels_after)) without_levels(object) else object
  found <- summary.shapefit(shown, ...)
  found$notes <- c(found$notes, small_basis_note(object))
  found
}

#' @export
fit_measures.shapegam <- function(fit) {
  c(
    list(family = fit$family$family),
    fit[c("deviance", "null.deviance")],
    list(deviance.explained = deviance_explained(fit)),
    fit[c("violation", "gap")]
  )
}

#' @export
describe_fit.shapegam <- function(fit) {
  details <- c(
    describe_terms(fit),
    paste0(
      "Deviance ",
      figure(fit$deviance),
      ", deviance explained ",
      figure(100 * deviance_explained(fit)),
      "%"
    ),
    if (length(fit$separated)) {
      paste("Separated at", count_of(length(fit$separated), "observation"))
    },
    describe_outcome(fit)
  )
  list(title = paste("Additive model:", describe_family(fit$family)), details = details)
}

describe_terms <- function(fit) {
  linear <- attr(fit$blueprint$linear$terms, "term.labels")
  c(
    describe_rows(fit),
    sprintf("%s: %s", describe_variables(fit), describe_shapes(fit$shapes)),
    if (length(linear)) paste("Linear in", enumerate(linear))
  )
}

describe_outcome <- function(fit) {
  paste0(
    if (fit$converged) "Optimal" else paste0("Not converged (", fit$status, ")"),
    " after ",
    count_of(fit$iterations, "iteration"),
    ", with a relative gap of ",
    format(fit$gap, digits = 2)
  )
}

# Each shaped term's predictors, with any `by`.
describe_variables <- function(fit, with_by = TRUE) {
  describe <- function(spec) {
    predictors <- toString(colnames(fit$x)[spec$predictors])
    if (with_by && !is.na(spec$by)) {
      paste(predictors, "by", colnames(fit$x)[spec$by])
    } else if (with_by && !is.na(spec$multiplier)) {
      paste(predictors, "in the coefficient of", colnames(fit$x)[spec$multiplier])
    } else {
      predictors
    }
  }
  vapply(term_specs(fit$shapes), describe, "")
}

# The terms' labels, without the options of an `s()`.
short_labels <- function(fit) {
  ifelse(is_spline(fit$shapes), sprintf("s(%s)", describe_variables(fit, FALSE)), fit$shapes$label)
}

#' @export
fit_tables.shapegam <- function(fit) {
  tables <- list(`Shaped terms` = shaped_table(fit), `Random intercepts` = random_table(fit))
  tables[vapply(tables, NROW, 0) > 0]
}

shaped_table <- function(fit) {
  pieces <- pieces_of(fit, which(!is_grouping(fit$shapes)))
  k <- vapply(pieces, `[[`, 0, "shape")
  labels <- short_labels(fit)
  label <- function(piece) piece_label(piece, fit, labels[piece$shape])
  table <- data.frame(
    shape = describe_shapes(fit$shapes)[k],
    df = round(vapply(pieces, `[[`, 0, "edf"), 8),
    row.names = make.unique(vapply(pieces, label, ""))
  )
  if (is.null(fit[["rough"]])) {
    table$df <- as.integer(table$df)
  } else {
    table$p.value <- vapply(pieces, function(piece) own_test(fit, list(piece))$p.value, 0)
  }
  table
}

random_table <- function(fit) {
  k <- which(fit$shapes$kind == "random")
  pieces <- pieces_of(fit, k)
  data.frame(
    levels = lengths(fit$blueprint$levels[k], use.names = FALSE),
    df = vapply(pieces, `[[`, 0, "edf"),
    `Std. Dev.` = vapply(pieces, intercepts_deviation, 0, fit),
    row.names = make.unique(fit$shapes$name[k]),
    check.names = FALSE
  )
}
