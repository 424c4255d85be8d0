# The random intercepts of an additive fit: their values, and predictions without them.

random_columns <- function(fit) which(fit$shapes$kind == "random")

# The data's variables that only the random terms use.
group_variables <- function(fit) {
  variables <- lapply(plain_variables(stats::terms(fit)), all.vars)
  random <- fit$shapes$variable[random_columns(fit)]
  setdiff(unlist(variables[random]), unlist(variables[-random]))
}

without_groups <- function(fit, re.form) {
  is_none <- identical(re.form, NA) || inherits(re.form, "formula") && identical(re.form[[2]], 0)
  if (!is_none) {
    abort_must("argument", "re.form", "NULL for all random terms, or NA for none", re.form)
  }
  replace(fit, "is_population", length(random_columns(fit)) > 0)
}

# The fit with its own rows in no group.
at_population <- function(fit, request) {
  if (identical(request$interval, "prediction")) {
    abort_as("unsupported", "A prediction interval with `re.form = NA` needs `newdata`.")
  }
  fit$x[, random_columns(fit)] <- 0
  replace(fit, "linear.predictors", list(additive_link(fit, fit)))
}

random_pieces <- function(fit) {
  check_format(fit)
  k <- random_columns(fit)
  if (length(k) == 0) {
    abort_as("unsupported", "The fit has no random term, such as `(1 | group)`.")
  }
  stats::setNames(pieces_of(fit, k), make.unique(fit$shapes$name[k]))
}

#' The random intercepts of an additive fit
#'
#' These are methods for the generics of the nlme package, which lme4 shares. Their results have the
#' form that lme4 gives them. `predict(re.form = NA)` leaves the intercepts out.
#'
#' @param object,x A fit from [shapegam()] with a term such as `(1 | group)`.
#' @param sigma,... Not used.
#' @returns
#' * `ranef()`: a data frame for each random term, with its levels as row names.
#' * `fixef()`: the coefficients of the linear terms.
#' * `VarCorr()`: the variance of each random term. `as.data.frame()` of it has the columns `grp`,
#'   `vcov` and `sdcor`, the standard deviation. If the family has a dispersion, that is its last
#'   row.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- shapegam(log(weight) ~ s(Time, "increasing") + (1 | Chick), data = ChickWeight)
#' head(nlme::ranef(fit)$Chick)
#' nlme::VarCorr(fit)
#' predict(fit, data.frame(Time = c(7, 14)), re.form = NA, interval = "confidence")
#' @name shapegam-groups
#' @exportS3Method nlme::ranef
ranef.shapegam <- function(object, ...) {
  warn_of_dots(...)
  table_of <- function(piece) {
    levels <- make.unique(as.character(object$blueprint$levels[[piece$shape]]))
    data.frame(`(Intercept)` = piece$effects, row.names = levels, check.names = FALSE)
  }
  lapply(random_pieces(object), table_of)
}

#' @rdname shapegam-groups
#' @exportS3Method nlme::fixef
fixef.shapegam <- function(object, ...) stats::coef(object, ...)

#' @rdname shapegam-groups
#' @exportS3Method nlme::VarCorr
VarCorr.shapegam <- function(x, sigma = 1, ...) {
  warn_ignored(c(if (!missing(sigma)) "sigma", dot_names(...)))
  variance_of <- function(piece) {
    deviation <- intercepts_deviation(piece, x)
    variance <- matrix(deviation^2, dimnames = list("(Intercept)", "(Intercept)"))
    structure(variance, stddev = c(`(Intercept)` = deviation))
  }
  residual <- if (!has_known_scale(x$family)) x$rough$spread
  structure(lapply(random_pieces(x), variance_of), sc = residual, class = "shapegam_variances")
}

#' @export
as.data.frame.shapegam_variances <- function(x, ...) {
  deviations <- c(vapply(x, attr, 0, "stddev"), Residual = attr(x, "sc"))
  data.frame(grp = names(deviations), vcov = unname(deviations^2), sdcor = unname(deviations))
}

#' @export
print.shapegam_variances <- function(x, ...) {
  table <- stats::setNames(as.data.frame(x), c("Groups", "Variance", "Std.Dev."))
  print(table, ..., row.names = FALSE)
  invisible(x)
}
