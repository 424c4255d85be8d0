#' Standard errors for linear terms
#'
#' These are for the linear terms of [cvxreg()] and [shapegam()]. They allow for the shaped part
#' having been fitted too, which a second regression of the residuals on the terms does not.
#' `summary()` and `tidy()` show them, and take the same `type` and `cluster`.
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
#' With `cluster`, only the clusters need be independent. Intervals use Student's t on
#' [df.residual()] degrees of freedom, or on one less than the number of clusters. Under `"const"`,
#' a binomial or Poisson fit uses the normal distribution.
#'
#' **The estimates can be biased** when a term's mean is a curved function of the shaped predictors,
#' since the shaped part can bend one way only. The bias need not shrink against the standard error
#' as the data grow. See `vignette("uncertainty")`.
#'
#' A coefficient that the data do not fix, such as the effect of a unit on the edge of the data,
#' gets a warning and a standard error of `NA`.
#'
#' @param object A least-squares fit with linear terms.
#' @param type `"HC1"` or `"HC3"`, which allow for unequal variances (they are
#'   heteroscedasticity-consistent), or `"const"`, which assumes a constant one.
#' @param cluster Each observation's group, or a formula such as `~ firm` that names it in the data.
#' @param parm The names or numbers of the coefficients. The default is all.
#' @param level The intervals' level.
#' @param ... `confint()` passes `type` and `cluster` on to `vcov()`.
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
  linear_inference(object, type, cluster)$covariance
}

#' @rdname vcov.shapefit
#' @export
confint.shapefit <- function(object, parm, level = 0.95, ...) {
  level <- check_level(level)
  limits <- linear_limits(linear_inference(object, ...), level)
  if (missing(parm)) {
    return(limits)
  }
  if (!all(parm %in% c(rownames(limits), seq_len(nrow(limits))))) {
    abort_must("argument", "parm", paste("among", enumerate(code(rownames(limits)))), parm)
  }
  limits[parm, , drop = FALSE]
}

# `found` is the result of `linear_inference()`.
linear_limits <- function(found, level) {
  tails <- c(1 - level, 1 + level) / 2
  limits <- found$estimates + outer(sqrt(diag(found$covariance)), stats::qt(tails, found$df))
  `colnames<-`(limits, paste(format(100 * tails, trim = TRUE, digits = 3), "%"))
}

check_level <- function(level, name = "level") {
  check_number(level, name, "a number strictly between 0 and 1", is_proportion)
}

# For the rows of positive weight: the terms `z`, what the shaped part leaves `free` of them, and
# the `weights` and `residuals`. If `wanted` names them, also the fit's degrees of freedom `df` and
# the shaped part's `leverages`. A share of a term's sum of squares under `precision` is rounding.
# A known `dispersion` replaces the estimated one, and `uncentre` maps the coefficients of `z` to
# the `estimates`.
linear_system <- function(fit, wanted = NULL) UseMethod("linear_system")

linear_estimates <- function(fit) UseMethod("linear_estimates")

#' @export
linear_estimates.default <- function(fit) fit[["linear_coefficients"]]

has_linear_terms <- function(fit) length(linear_estimates(fit)) > 0

check_has_errors <- function(fit) {
  check_least_squares(fit, "vcov()")
  if (inherits(fit, "conlm")) {
    abort_as(
      "unsupported",
      "`conlm()` has no standard errors: an estimate at or near a constraint is far from normal.",
      "`predict(interval = \"prediction\")` works."
    )
  }
  if (!has_linear_terms(fit)) {
    abort_as(
      "unsupported",
      "Only linear terms have standard errors, and this fit has none.",
      "For the fitted function, see `interval` in `predict()`."
    )
  }
}

linear_inference <- function(fit, type = "HC1", cluster = NULL, ...) {
  check_no_dots(...)
  check_has_errors(fit)
  type <- check_choice(type, "type", c("HC1", "HC3", "const"))
  if (!is.null(cluster) && type != "HC1") {
    abort_as("unsupported", paste0("`cluster` needs `type = \"HC1\"`, not ", quoted(type), "."))
  }
  groups <- if (!is.null(cluster)) cluster_groups(fit, cluster)
  system <- linear_system(fit, c("df", if (type == "HC3") "leverages"))
  information <- invert_information(system)
  uncentre <- system$uncentre %||% diag(ncol(system$z))
  is_unfixed <- drop((uncentre != 0) %*% information$is_unfixed) > 0
  warn_unidentified(names(system$estimates)[is_unfixed])
  influence <- (system$weights * system$free) %*% information$inverse
  df <- residual_df(fit, system$df)
  covariance <- crossprod(linear_scores(system, influence, df, type, groups) %*% t(uncentre))
  covariance[is_unfixed, ] <- covariance[, is_unfixed] <- NA
  dimnames(covariance) <- rep(list(names(system$estimates)), 2)
  if (!is.null(groups)) {
    df <- max(groups) - 1
  } else if (type == "const" && !is.null(system$dispersion)) {
    df <- Inf
  }
  list(estimates = system$estimates, covariance = covariance, df = if (df > 0) df else NA)
}

# Rows whose cross-product is the covariance.
linear_scores <- function(system, influence, df, type, groups) {
  errors <- system$residuals
  if (type == "const") {
    dispersion <- system$dispersion %||% (sum(system$weights * errors^2) / df)
    return(influence * sqrt(dispersion / system$weights))
  }
  if (type == "HC3") {
    room <- 1 - system$leverages - rowSums(influence * system$free)
    return(influence * ifelse(room > 1e-6, errors / room, 0))
  }
  scores <- influence * errors * sqrt(length(errors) / df)
  if (is.null(groups)) scores else rowsum(scores, groups) * sqrt(max(groups) / (max(groups) - 1))
}

# The inverse of W'Z in the directions that the data fix, and the terms that have a part in others.
invert_information <- function(system) {
  sizes <- sqrt(colSums(system$weights * system$z^2))
  sizes <- outer(sizes, sizes)
  information <- crossprod(system$free, system$weights * system$z) / pmax(sizes, 1e-300)
  parts <- eigen((information + t(information)) / 2, symmetric = TRUE)
  is_null <- parts$values < system$precision
  kept <- parts$vectors[, !is_null, drop = FALSE]
  list(
    inverse = kept %*% (t(kept) / parts$values[!is_null]) / pmax(sizes, 1e-300),
    is_unfixed = rowSums(parts$vectors[, is_null, drop = FALSE]^2) > 1e-6
  )
}

warn_unidentified <- function(names) {
  if (length(names)) {
    warn_as(
      "unidentified",
      paste0(
        "The data do not fix the coefficient of ",
        enumerate(code(names)),
        ": other values fit just as well."
      ),
      paste(
        "The shaped part can make up for a change, as it does for a unit on the edge of the data.",
        "Drop the term or merge levels, or restrain the shaped part."
      )
    )
  }
}

# Groups numbered from 1, for the rows of positive weight.
cluster_groups <- function(fit, cluster) {
  if (inherits(cluster, "formula")) {
    cluster <- cluster_from_data(fit, cluster)
  }
  cluster <- sole_column(cluster)
  if (length(fit$na.action) && length(cluster) == length(fit$y) + length(fit$na.action)) {
    cluster <- cluster[-fit$na.action]
  }
  if (!is.atomic(cluster)) {
    abort_must("argument", "cluster", "a vector, or a formula with one variable", cluster)
  }
  check_count(length(cluster), "cluster", length(fit$y), "value", "one for each observation")
  cluster <- cluster[model_weights(fit) > 0]
  if (anyNA(cluster) || length(unique(cluster)) < 2) {
    abort_must("value", "cluster", "at least two groups, with no missing value", cluster)
  }
  match(cluster, unique(cluster))
}

cluster_from_data <- function(fit, cluster) {
  if (all(all.vars(cluster) %in% names(fit[["model"]]))) {
    return(stats::model.frame(cluster, as.list(fit$model), na.action = stats::na.pass))
  }
  find <- function() {
    data <- eval(fit$call$data, environment(stats::formula(fit)))
    stats::model.frame(cluster, data, na.action = stats::na.pass)
  }
  frame <- with_data_errors(find(), "data")
  if (is.null(fit[["model"]])) {
    frame
  } else {
    frame[match(row.names(fit$model), row.names(frame)), , drop = FALSE]
  }
}

# Estimates, with standard errors and tests where the fit has them, and limits at any `level`.
linear_table <- function(fit, options, level = NULL) {
  if (loss_name(fit) != "squared") {
    estimates <- linear_estimates(fit)
    return(if (is.matrix(estimates)) estimates else cbind(Estimate = estimates))
  }
  found <- suppressWarnings(
    do.call(linear_inference, c(list(quote(fit)), options)),
    "shapefit_warning_unidentified"
  )
  errors <- sqrt(diag(found$covariance))
  ratios <- found$estimates / errors
  cbind(
    Estimate = found$estimates,
    `Std. Error` = errors,
    `t value` = ratios,
    `Pr(>|t|)` = 2 * stats::pt(-abs(ratios), found$df),
    if (!is.null(level)) linear_limits(found, level)
  )
}

# Adds broom's columns to a table whose last rows are the linear terms.
with_linear_errors <- function(table, fit, conf.int, conf.level, ...) {
  level <- if (check_flag(conf.int, "conf.int")) check_level(conf.level, "conf.level")
  if (has_linear_terms(fit) && loss_name(fit) == "squared") {
    found <- unname(linear_table(fit, list(...), level)[, -1, drop = FALSE])
    padded <- rbind(matrix(NA_real_, nrow(table) - nrow(found), ncol(found)), found)
    columns <- c("std.error", "statistic", "p.value", if (conf.int) c("conf.low", "conf.high"))
    table[columns] <- as.data.frame(padded)
  }
  table
}
