#' Standard errors for linear terms
#'
#' These are for the linear terms of [cvxreg()] and [shapegam()]. They allow for the shaped part
#' having been fitted too, which a second regression of the residuals on the terms does not.
#' `summary()` and `tidy()` show them, and take the same `type` and `cluster`. Or give those two a
#' `vcov`: a covariance matrix, or a function of the fit that returns one. Its tests keep the fit's
#' own degrees of freedom, so for clusters prefer `cluster`. For [conlm()], see [conlm-inference]
#' too.
#'
#' Let `W` be what is left of the terms `Z` once the shaped part has followed them as far as it can.
#' To first order, the estimates' error is `A'e`, where `A = W (W'Z)^-1` and `e` are the errors. The
#' three types differ in what stands for each error's variance:
#'
#' | `type` | Variance of error `i` | Assumes |
#' | --- | --- | --- |
#' | `"HC1"` | its squared residual, times `n / df.residual()` | independence |
#' | `"HC3"` | its squared residual, over `(1 - leverage)^2` | independence |
#' | `"const"` | `sigma()^2`, over its weight | equal variances too |
#'
#' For the other families of [shapegam()], the weights and residuals are the working ones of
#' [glm()], and `"const"` takes the family's own variance.
#'
#' With `cluster`, only the clusters need be independent. For `G` of them, the covariance has the
#' factor `G / (G - 1)` beside that of `"HC1"`.
#' Intervals use Student's t on
#' [df.residual()] degrees of freedom, or on one less than the number of clusters. Under `"const"`,
#' a binomial or Poisson fit uses the normal distribution.
#'
#' **The estimates can be biased** when a term's mean is a curved function of the shaped predictors,
#' since the shaped part can bend one way only. The bias need not shrink against the standard error
#' as the data grow. See `vignette("uncertainty")`.
#'
#' In a binomial fit with whole numbers of trials, each trial counts as an observation. So grouped
#' counts, single outcomes and outcomes with frequencies as weights have the same errors. If the
#' trials of a group are not independent, use `quasibinomial()` or `cluster`.
#'
#' A level of one row has a residual of 0, so its error's variance is taken from all the rows. The
#' robust types are unreliable for a level of two or three rows; use `"const"` there.
#'
#' For a [shapegam()] with `s()`, `by` or random terms, the errors come from the fit that is behind
#' [its intervals][predict.shapegam]. The default is then `"const"` for a binomial, Poisson or
#' `"negbin"` family. For the others it is a form of `"HC3"` in which a row of high leverage borrows
#' the others' variance. A random term does not go with `cluster`, nor in those three families with
#' a robust type. The tests of the curves keep the default.
#'
#' # Errors that are missing
#' A standard error is `NA`, with a warning or a note in the summary that says why, if:
#' * the data do not fix the coefficient, as for the effect of a unit on the edge of the data;
#' * its best value is infinite, because the outcomes are separated;
#' * it rests on a single cluster, as a unit's own effect does when the units are the clusters;
#' * `lower` or `upper` fix it, or are the response itself;
#' * a bound binds in a fit that has a penalty or another limit too.
#'
#' @param object A least-squares fit with linear terms.
#' @param type `"HC1"` or `"HC3"`, which allow for unequal variances (they are
#'   heteroscedasticity-consistent), or `"const"`, which assumes a constant one.
#' @param cluster Each observation's group, or a formula such as `~ firm` that names it in the data.
#'   A formula is refused if the data no longer match the fit.
#' @param parm The names or numbers of the coefficients. The default is all.
#' @param level The intervals' level.
#' @param ... `confint()` passes `type` and `cluster` on to `vcov()`. With `complete = FALSE`,
#'   `vcov()` leaves out the coefficients that are `NA`.
#' @returns A covariance matrix, or a matrix of lower and upper limits.
#' @references
#' MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent covariance matrix
#' estimators with improved finite sample properties. *Journal of Econometrics*, 29, 305-325.
#' @examples
#' fit <- cvxreg(mpg ~ wt | am + qsec, data = mtcars)
#' summary(fit)
#' confint(fit, cluster = ~carb)
#' @export
vcov.shapefit <- function(object, type = c("HC1", "HC3", "const"), cluster = NULL, ...) {
  warn_of_dots(..., .harmless = "complete")
  found <- linear_inference(object, type, cluster)
  warn_of_doubts(found$doubts)
  kept <- !is.na(found$estimates) | !isFALSE(list(...)[["complete"]])
  linear_covariance(found)[kept, kept, drop = FALSE]
}

#' @rdname vcov.shapefit
#' @export
confint.shapefit <- function(object, parm, level = 0.95, ...) {
  level <- check_level(level)
  found <- linear_inference(object, ...)
  warn_of_doubts(found$doubts)
  limits <- linear_limits(found, level)
  if (missing(parm)) {
    return(limits)
  }
  if (!all(parm %in% c(rownames(limits), seq_len(nrow(limits))))) {
    abort_must("argument", "parm", paste("among", enumerate(code(rownames(limits)))), parm)
  }
  limits[parm, , drop = FALSE]
}

error_types <- c("HC1", "HC3", "const")

# `found` is the result of `linear_inference()`.
linear_limits <- function(found, level) {
  tails <- c(1 - level, 1 + level) / 2
  centres <- found$system$centres %||% found$estimates
  half <- found$errors * stats::qt(tails[2], found$df)
  limits <- cbind(centres - half, centres + half)
  if (!is.null(found$system$allowed)) {
    limits <- cut_limits(limits, found$system$allowed, found$estimates)
  }
  `colnames<-`(limits, paste(format(100 * tails, trim = TRUE, digits = 3), "%"))
}

# Cuts each interval to the range that is `allowed`, and stretches it to hold its estimate.
cut_limits <- function(limits, allowed, estimates) {
  limits[] <- pmin(pmax(limits, allowed[, 1]), allowed[, 2])
  cbind(pmin(limits[, 1], estimates), pmax(limits[, 2], estimates))
}

# The t ratios, which reject 0 just where the intervals leave it out.
linear_ratios <- function(found) {
  errors <- found$errors
  system <- found$system
  if (is.null(system$allowed)) {
    return(found$estimates / errors)
  }
  ratios <- system$centres / errors * (sign(system$centres) == sign(found$estimates)) + 0
  is_settled <- system$allowed[, 1] > 0 |
    system$allowed[, 2] < 0 |
    colSums(system$influence != 0) == 0
  replace(ratios, is_settled, NA)
}

check_level <- function(level, name = "level") {
  check_number(level, name, "a number strictly between 0 and 1", is_proportion)
}

# What the linear terms' errors need, for the rows of positive weight, each multiplied by the root
# of its weight: the `estimates`, the `residuals`, and what `linear_influence()` returns. If
# `wanted` names them, also the fit's degrees of freedom `df` and its `leverages`. It may add:
# * `doubts`, each from `doubt()`, for the coefficients that have no valid error;
# * under constraints, the `centres` of the intervals and the range `allowed` to each coefficient;
# * a known `dispersion`, which replaces the estimated one;
# * for rows that stand for several `trials`, the mean of their `squares` of residuals.
linear_system <- function(fit, wanted = NULL) UseMethod("linear_system")

linear_estimates <- function(fit) UseMethod("linear_estimates")

#' @export
linear_estimates.default <- function(fit) fit[["linear_coefficients"]]

has_linear_terms <- function(fit) length(linear_estimates(fit)) > 0

# The `estimates`, their standard `errors`, the `scores` whose cross-product is their covariance,
# the `df` of their tests, any `doubts`, and the `system`. It may add the `covariance` itself.
linear_inference <- function(fit, type = "HC1", cluster = NULL, ...) UseMethod("linear_inference")

#' @export
linear_inference.default <- function(fit, type = "HC1", cluster = NULL, ...) {
  warn_of_dots(...)
  require_support(fit, "errors", "vcov()")
  type <- check_choice(type, "type", error_types)
  if (!is.null(cluster) && type != "HC1") {
    abort_as("unsupported", paste0("`cluster` needs `type = \"HC1\"`, not ", quoted(type), "."))
  }
  groups <- if (!is.null(cluster)) cluster_groups(fit, cluster)
  system <- linear_system(fit, c("df", if (type == "HC3") "leverages"))
  system$trials <- system$trials %||% rep(1, length(system$residuals))
  names <- names(system$estimates)
  df <- residual_df(fit, system$df, sum(system$trials))
  doubts <- without_nulls(as.list(system$doubts))
  doubted <- function() names %in% unlist(lapply(doubts, `[[`, "terms"))
  doubts <- c(doubts, list(unidentified_doubt(names[system$is_unfixed & !doubted()])))
  if (is.null(groups)) {
    scores <- system$influence * sqrt(error_variances(system, type, df, is_parametric(fit)))
    df <- if (type == "const" && !is.null(system$dispersion)) Inf else df
  } else {
    scores <- cluster_scores(system, groups, df)
    doubts <- c(doubts, list(cluster_doubt(names[rests_on_one(system, groups) & !doubted()])))
    df <- max(groups) - 1
  }
  list(
    estimates = system$estimates,
    errors = stats::setNames(replace(sqrt(column_squares(scores)), doubted(), NA), names),
    scores = scores,
    df = if (isTRUE(df > 0)) df else NA,
    doubts = without_nulls(doubts),
    type = if (is.null(groups)) type else "cluster",
    system = system
  )
}

# The same for what other packages pass as `vcov`: a `type`, a formula of clusters, a
# covariance matrix, a function that gives one, or NULL for the default.
chosen_inference <- function(fit, vcov = NULL, ...) {
  if (is.null(vcov)) {
    return(linear_inference(fit, ...))
  }
  if (...length() > 0) {
    abort_as("argument", "`vcov` takes the place of `type` and `cluster`, so give it alone.")
  }
  if (inherits(vcov, "formula")) {
    return(linear_inference(fit, cluster = vcov))
  }
  if (is.character(vcov)) {
    return(linear_inference(fit, type = check_choice(vcov, "vcov", error_types)))
  }
  found <- linear_inference(fit)
  names <- names(found$estimates)
  found$covariance <- check_covariance(if (is.function(vcov)) vcov(fit) else vcov, names)
  found$errors[] <- sqrt(diag(found$covariance))
  replace(found, "label", "from the given covariance")
}

# A matrix with names may have its rows in any order, and leave out coefficients that are NA.
check_covariance <- function(covariance, names) {
  given <- rownames(covariance) %||% names
  is_valid <- is.matrix(covariance) && is.numeric(covariance) && all(given %in% names)
  if (!is_valid || any(dim(covariance) != length(given), diag(covariance) < 0, na.rm = TRUE)) {
    abort_must("argument", "vcov", paste("the covariance of", enumerate(code(names))), covariance)
  }
  covariance[match(names, given), match(names, given), drop = FALSE]
}

# For a panel this costs far more than the errors do.
linear_covariance <- function(found) {
  covariance <- found[["covariance"]] %||% cross_product(found$scores, in_full(found$scores))
  covariance[is.na(found$errors), ] <- covariance[, is.na(found$errors)] <- NA
  `dimnames<-`(covariance, rep(list(names(found$estimates)), 2))
}

# What stands for the variance of each row's error.
error_variances <- function(system, type, df, is_parametric) {
  squares <- system$squares %||% system$residuals^2
  pooled <- sum(system$trials * squares) / df
  if (type == "const") {
    return(system$dispersion %||% pooled)
  }
  if (type == "HC3") {
    room <- 1 - system$leverages / system$trials
    variances <- ifelse(room > 1e-6, squares / room^2, 0)
  } else {
    variances <- squares * sum(system$trials) / df
  }
  # A row that a linear term fits exactly, as it does a level's only row, shows nothing of its
  # error.
  is_exact <- squares < 1e-8 * pooled &
    row_squares(system$span) > if (is_parametric) 1 - 1e-6 else 0.1
  replace(variances, which(is_exact), pooled)
}

# Why the coefficients of some `terms` have no standard error, or NULL if there are none. `kind` is
# the class of the warning.
doubt <- function(kind, terms, before, after, hint = NULL) {
  if (length(terms)) {
    message <- paste0(before, " ", enumerate(code(terms)), after)
    list(kind = kind, terms = terms, message = message, hint = hint)
  }
}

unidentified_doubt <- function(terms) {
  doubt(
    "unidentified",
    terms,
    "The data do not fix the coefficient of",
    ": other values fit just as well.",
    paste(
      "The shaped part can make up for a change, as it does for a unit on the edge of the data.",
      "Drop the term or merge levels, or restrain the shaped part."
    )
  )
}

warn_of_doubts <- function(doubts) {
  for (doubt in without_nulls(doubts)) {
    warn_as(doubt$kind, doubt$message, doubt$hint)
  }
}

# The `table` of estimates, with standard errors and tests where the fit has them and limits at any
# `level`, their `df`, the `doubts` about them, and a `note` on their kind. `options` are for
# `chosen_inference()`.
linear_table <- function(fit, options, level = NULL) {
  estimates <- linear_estimates(fit)
  if (!supports(fit, "errors")) {
    warn_ignored(rlang::names2(options))
    table <- if (is.matrix(estimates)) estimates else cbind(Estimate = estimates)
    return(list(table = if (length(estimates)) table))
  }
  found <- do.call(chosen_inference, c(list(quote(fit)), options))
  ratios <- linear_ratios(found)
  table <- cbind(
    Estimate = estimates,
    `Std. Error` = found$errors,
    `t value` = ratios,
    `Pr(>|t|)` = 2 * stats::pt(-abs(ratios), found$df),
    if (!is.null(level)) linear_limits(found, level)
  )
  list(table = table, df = found$df, doubts = found$doubts, note = describe_errors(found))
}

describe_errors <- function(found) {
  kind <- found[["label"]] %||% found$type
  words <- switch(
    kind,
    HC1 = ,
    HC3 = paste0("robust to unequal variances (", kind, ")"),
    const = if (is.null(found$system$dispersion)) {
      "the model's variance, with one estimated scale (const)"
    } else {
      "the family's variance (const)"
    },
    cluster = paste("robust within", count_of(found$df + 1, "cluster")),
    kind
  )
  paste0("Standard errors: ", words, ".")
}
