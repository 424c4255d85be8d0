# lmtest's tests, where they are right for a fit, and an error where they are not.

#' @exportS3Method lmtest::coeftest
coeftest.shapefit <- function(x, vcov. = NULL, df = NULL, ...) {
  found <- for_lmtest(chosen_fit(x), "coeftest()", vcov., df, ...)
  structure(lmtest::coeftest(found$model, found$covariance, found$df), nobs = nobs(x))
}

#' @exportS3Method lmtest::coefci
coefci.shapefit <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  found <- for_lmtest(chosen_fit(x), "coefci()", vcov., df, ...)
  lmtest::coefci(found$model, parm, level, found$covariance, found$df)
}

# lmtest reads `coef()`, which for a convex fit holds the planes.
for_lmtest <- function(fit, what, covariance, df, ...) {
  check_no_inequalities(fit, what)
  if (is.null(covariance)) {
    found <- linear_inference(fit, ...)
    found$covariance <- linear_covariance(found)
    warn_of_doubts(found$doubts)
  } else {
    found <- list(covariance = if (is.function(covariance)) covariance(fit, ...) else covariance)
  }
  list(
    model = list(coefficients = linear_estimates(fit)),
    covariance = found$covariance,
    df = df %||% found$df %||% stats::df.residual(fit)
  )
}

# lmtest would centre its tests and intervals on the constrained estimates.
check_no_inequalities <- function(fit, what) {
  if (inherits(fit, "conlm") && has_inequalities(fit$constraints)) {
    message <- paste(code(what), "is not available for a fit with inequalities.")
    abort_as("unsupported", message, "`summary()`, `confint()` and `anova()` allow for them.")
  }
}

# It sees the linear coefficients alone, and takes every row to count towards their errors.
#' @exportS3Method lmtest::waldtest
waldtest.shapefit <- function(object, ..., vcov = NULL, test = c("Chisq", "F"), name = NULL) {
  fits <- compared_fits(object, list(...), "waldtest()", parent.frame())
  is_alike <- function(fit) spans_shapes(fit, fits[[1]]) && spans_shapes(fits[[1]], fit)
  if (!all(vapply(fits, is_alike, NA)) || any(fits[[1]]$shapes$kind == "random")) {
    refuse_comparison("waldtest()", "fits with the same shaped terms, and no random ones")
  }
  options <- list(vcov = vcov, test = test, name = name)
  do.call(lmtest::waldtest.default, c(fits, options))
}

# It takes the degrees of freedom for a count of parameters, and so rejects a shaped term too often.
#' @exportS3Method lmtest::lrtest
lrtest.shapefit <- function(object, ..., name = NULL) {
  fits <- compared_fits(object, list(...), "lrtest()", parent.frame())
  if (!all(unlist(lapply(fits, function(fit) fit$shapes$kind)) == "fixed")) {
    refuse_comparison("lrtest()", "fits of linear terms alone")
  }
  do.call(lmtest::lrtest.default, c(fits, list(name = name)))
}

# lmtest takes a fit, or a change to the one before: a formula, or terms to drop by name or number.
compared_fits <- function(first, others, what, env) {
  following <- function(fit, change) {
    if (is.numeric(change)) {
      change <- term_labels(stats::terms(fit))[change]
    }
    if (is.character(change)) {
      change <- paste(c(". ~ .", change), collapse = " - ")
    }
    if (is.list(change)) {
      change
    } else {
      refit(fit, list(formula = stats::as.formula(change)), env, TRUE)
    }
  }
  require_plain <- function(fit) {
    if (!inherits(fit, c("shapegam", "conlm")) || !identical(class(fit), class(first))) {
      refuse_comparison(what, "fits of `shapegam()`, or of `conlm()`")
    }
    require_support(fit, "comparison", what)
    check_same_data(first, fit)
    check_no_inequalities(fit, what)
    if (!identical(fit$constraints$labels, first$constraints$labels)) {
      refuse_comparison(what, "fits with the same constraints")
    }
    fit
  }
  changes <- if (length(others)) others else list(. ~ 1)
  lapply(Reduce(following, changes, require_plain(first), accumulate = TRUE), require_plain)
}

refuse_comparison <- function(what, needs) {
  abort_as(
    "unsupported",
    paste0(code(what), " needs ", needs, "."),
    "`anova()` compares the others."
  )
}

# `bptest()`, `dwtest()` and `resettest()` are not generic. They fit least squares to the fields `x`
# and `y`, which is another model. They first ask for a fit's weights or its frame, so those call
# this.
refuse_refit_by_lmtest <- function() {
  is_refitting <- function(frame) {
    caller <- sys.function(frame)
    identical(environment(caller), asNamespace("lmtest")) && "formula" %in% names(formals(caller))
  }
  if (isNamespaceLoaded("lmtest") && any(vapply(seq_len(sys.nframe()), is_refitting, NA))) {
    abort_as(
      "unsupported",
      "This test of lmtest would fit a plain linear model, and test that in place of the fit.",
      "See `plot_residuals()`, or `shape_test()`."
    )
  }
}

#' @exportS3Method lmtest::coeftest
coeftest.cv_cvxreg <- coeftest.shapefit

#' @exportS3Method lmtest::coefci
coefci.cv_cvxreg <- coefci.shapefit

#' @exportS3Method lmtest::waldtest
waldtest.cv_cvxreg <- waldtest.shapefit

#' @exportS3Method lmtest::lrtest
lrtest.cv_cvxreg <- lrtest.shapefit
