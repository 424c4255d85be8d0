#' Compare nested fits, and test each term
#'
#' `anova(small, large)` asks whether the terms that one fit adds to another are needed.
#' `anova(fit)` asks that of each term in turn, given all the others. `drop1()` does too, and adds
#' the deviance and [AIC()] of the fit without the term. Both pass over a term that is part of an
#' interaction.
#'
#' **Linear terms get a Wald test**, from the larger fit's [covariance][vcov.shapefit]. For one
#' coefficient it is the t test of `summary()`, and the `Statistic` is an F ratio. A robust
#' covariance of several coefficients is itself noisy, and the test allows for that by Hotelling's
#' distribution. With `type = "const"` and no shaped terms, it is the F test of [lm()].
#'
#' **Shaped terms get a bootstrap test**, since their degrees of freedom depend on the data.
#' Responses are drawn from the smaller fit as in [shape_test()], and both models are fitted to
#' each. The `Statistic` is the share of the smaller fit's deviance that the larger removes, or for
#' outcomes and counts the fall in deviance. `Df` is the change in [degrees of
#' freedom][sigma.shapefit], and plays no part in this test. `vignette("uncertainty")` has the
#' measured size of both tests. An `s()` term of a single fit has [a quicker test of its
#' own][predict.shapegam].
#'
#' The fits must be of one class, with the same rows, weights and family. The larger may add shaped
#' or linear terms, or turn a linear term into a convex or concave one. In [shapegam()] it may also
#' give a term a `by`, join two curves into a surface, or free an `s()` of its shape. Each resample
#' draws new random intercepts, and the deviances have those integrated out.
#'
#' @param object A least-squares fit with predictors, or a fit from [shapegam()] or [conlm()].
#'   For the latter, see [conlm-inference].
#' @param ... For `anova()`, more fits. Each is compared with the one before it.
#' @param scope The terms to test, as their labels or a formula.
#' @param type,cluster The covariance for Wald tests, as in [vcov()][vcov.shapefit]. The bootstrap
#'   does not take clusters.
#' @inheritParams shape_test
#' @returns A table of class `anova`, which `tidy()` gives broom's column names.
#' @examples
#' set.seed(1)
#' small <- shapegam(Ozone ~ increasing(Temp), data = na.omit(airquality))
#' large <- update(small, . ~ . + decreasing(Wind) + Solar.R)
#' anova(small, large)
#' drop1(large)
#' @export
anova.shapefit <- function(
  object,
  ...,
  type = c("HC1", "HC3", "const"),
  cluster = NULL,
  nsim = 199,
  cl = NULL
) {
  others <- list(...)
  is_option <- nzchar(rlang::names2(others)) & !vapply(others, is.list, NA)
  warn_ignored(names(others)[is_option], "The kind of term decides the test.")
  options <- test_options(type, cluster, nsim, cl)
  fits <- lapply(unname(c(list(object), others[!is_option])), comparable_fit, "anova()")
  if (length(fits) == 1) {
    tests <- test_terms(fits[[1]], droppable_terms(fits[[1]]), options)
    return(anova_table(test_columns(tests), "Tests of each term, given the others", fits, tests))
  }
  tests <- Map(compare_fits, fits[-length(fits)], fits[-1], list(options))
  sizes <- data.frame(
    `Resid. Df` = vapply(fits, stats::df.residual, 0),
    `Resid. Dev` = vapply(fits, stats::deviance, 0),
    check.names = FALSE
  )
  columns <- cbind(sizes, rbind(NA, test_columns(tests)), row.names = NULL)
  anova_table(columns, "Tests of nested fits", fits, stats::setNames(tests, seq_along(fits)[-1]))
}

#' @rdname anova.shapefit
#' @export
drop1.shapefit <- function(
  object,
  scope,
  ...,
  type = c("HC1", "HC3", "const"),
  cluster = NULL,
  nsim = 199,
  cl = NULL
) {
  warn_ignored(dot_names(...), "The kind of term decides the test.")
  options <- test_options(type, cluster, nsim, cl)
  fit <- comparable_fit(object, "drop1()")
  terms <- if (missing(scope)) droppable_terms(fit) else terms_in_scope(fit, scope)
  reduced <- lapply(terms, without_term, fit = fit)
  tests <- test_terms(fit, terms, options, reduced)
  fits <- c(list(`<none>` = fit), reduced)
  columns <- rbind(NA, test_columns(tests))
  columns <- data.frame(
    columns[1],
    Deviance = vapply(fits, stats::deviance, 0),
    AIC = vapply(fits, function(fit) likelihood_measures(fit, fit_df(fit))$AIC, 0),
    columns[-1],
    row.names = names(fits),
    check.names = FALSE
  )
  anova_table(columns, "Single term deletions", list(fit), tests)
}

test_options <- function(type, cluster, nsim, cl) {
  check_cluster(cl)
  # The default stays as it is, since a fit may have one of its own.
  check_choice(type, "type", error_types)
  list(type = type, cluster = cluster, nsim = check_whole(nsim, "nsim"), cl = cl)
}

comparable_fit <- function(fit, what) {
  fit <- chosen_fit(fit)
  if (!inherits(fit, "shapefit")) {
    hint <- "`shapegam()` fits linear models too."
    abort_must("type", "...", "fits from this package", fit, hint)
  }
  require_support(fit, "comparison", what)
  fit
}

droppable_terms <- function(fit) Filter(function(term) term$is_droppable, term_columns(fit))

terms_in_scope <- function(fit, scope) {
  terms <- term_columns(fit)
  if (inherits(scope, "formula")) {
    all_columns <- stats::formula(stats::terms(fit))
    scope <- term_labels(read_terms(update_formula(all_columns, scope, has_bar = FALSE)))
  }
  terms[match_names(scope, names(terms), "scope", "term")]
}

test_columns <- function(tests) {
  column <- function(name) vapply(tests, function(test) as.double(test[[name]]), 0)
  data.frame(
    Df = column("df"),
    Statistic = column("statistic"),
    `Pr(>Stat)` = column("p.value"),
    row.names = names(tests),
    check.names = FALSE
  )
}

anova_table <- function(columns, title, fits, tests) {
  models <- vapply(fits, function(fit) deparse1(stats::formula(fit)), "")
  labels <- if (length(fits) > 1) paste("Model", seq_along(fits)) else "Model"
  methods <- split(as.character(names(tests)), vapply(tests, `[[`, "", "method"))
  rows <- paste0(if (length(fits) > 1) "model ", vapply(methods, enumerate, ""))
  heading <- c(
    paste0(title, "\n"),
    paste0(labels, ": ", models),
    paste0(names(methods), ": ", rows, recycle0 = TRUE),
    ""
  )
  structure(columns, heading = heading, class = c("shapefit_anova", "anova", "data.frame"))
}

#' @export
tidy.shapefit_anova <- function(x, ...) {
  warn_of_tidy_dots(...)
  names <- c(
    `Resid. Df` = "df.residual",
    `Resid. Dev` = "residual.deviance",
    Df = "df",
    Deviance = "deviance",
    AIC = "AIC",
    Statistic = "statistic",
    `Pr(>Stat)` = "p.value"
  )
  data.frame(term = row.names(x), stats::setNames(as.list(x), names[names(x)]))
}
