# What marginaleffects needs. It moves each coefficient a little, and predicts again.

# It refuses a class that this option does not name.
.onLoad <- function(libname, pkgname) {
  classes <- union(getOption("marginaleffects_model_classes"), c("shapefit", "cv_cvxreg"))
  options(marginaleffects_model_classes = classes)
}

# Its step is a share of each coefficient, and would be lost in rounding for one near 0. So the
# coefficients of the curves, whose origin is arbitrary, start from many times their errors.
#' @exportS3Method marginaleffects::get_coef
get_coef.shapefit <- function(model, ...) {
  estimates <- linear_estimates(chosen_fit(model))
  if (!is.null(basis_refusal(model)) || inherits(model, "conlm")) {
    return(estimates)
  }
  errors <- sqrt(diag(basis_covariance(model)$covariance))
  others <- 1e4 * errors[seq_along(errors) > length(estimates)]
  c(estimates, stats::setNames(others, sprintf("(curve %d)", seq_along(others))))
}

#' @exportS3Method marginaleffects::set_coef
set_coef.shapefit <- function(model, coefs, ...) {
  replace(model, "shift", list(coefs - get_coef.shapefit(model)))
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.shapefit <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  choice <- if (!isTRUE(vcov)) vcov
  refused <- basis_refusal(model)
  if (!is.null(refused) && is.null(choice)) {
    message <- paste0("There are no standard errors for ", refused$kind, ".")
    warn_as("errors", message, c(refused$hint, "`vcov = FALSE` asks for none."))
    return(NULL)
  }
  require_basis(model)
  names <- names(get_coef.shapefit(model))
  `dimnames<-`(basis_covariance(model, choice)$covariance, list(names, names))
}

# `mfx` holds the whole request, and `model$shift` any change in the coefficients.
#' @exportS3Method marginaleffects::get_predict
get_predict.shapefit <- function(
  model,
  newdata,
  type = "response",
  mfx = NULL,
  ...,
  re.form = NULL
) {
  fit <- chosen_fit(model)
  newdata <- as.data.frame(newdata)
  is_slope <- function(variable) isTRUE(grepl("^[de]y[de]x", variable$fun_key))
  sloped <- names(Filter(is_slope, attr(mfx, "variables")))
  lapply(sloped, require_slope, fit = fit)
  values <- if (inherits(fit, c("shapegam", "conlm")) && !is.matrix(fit$y)) {
    type <- check_choice(type, "type", c("response", "link"))
    if (inherits(fit, "shapegam")) {
      fit <- as_predictor(fit, re.form = re.form)
    }
    link <- shifted_link(fit, prepare_newdata(fit, newdata), length(sloped) > 0)
    if (type == "link") link else inverse_link(family_of(fit), link)
  } else {
    check_choice(type, "type", "response")
    predict(fit, newdata)
  }
  table <- data.frame(rowid = newdata[["rowid"]] %||% seq_len(nrow(newdata)), estimate = c(values))
  table$group <- if (NCOL(values) > 1) colnames(values)[col(values)]
  table
}

#' @exportS3Method marginaleffects::get_coef
get_coef.cv_cvxreg <- get_coef.shapefit

#' @exportS3Method marginaleffects::get_vcov
get_vcov.cv_cvxreg <- get_vcov.shapefit

#' @exportS3Method marginaleffects::get_predict
get_predict.cv_cvxreg <- get_predict.shapefit

require_slope <- function(variable, fit) {
  if (inherits(fit, c("shapegam", "shapegam_quantile"))) {
    return(check_differentiable(fit, variable, 1))
  }
  shaped <- all.vars(fit$blueprint[["shaped"]]) %||% fit$blueprint$columns
  if (variable %in% shaped && !inherits(fit, c("conlm", "cvxreg_smooth", "cvxreg_planes"))) {
    abort_as(
      "unsupported",
      paste0(
        "The fit has a step or a corner at its data, so no one slope in ",
        code(variable),
        "."
      ),
      "Use `comparisons()`, or a smooth fit: `shapegam()` with `s()`, or `cvxreg_planes()`."
    )
  }
}

shifted_link <- function(fit, new, is_for_slopes) {
  at <- function(new) {
    link <- if (inherits(fit, "conlm")) conlm_values(fit, new, "link") else additive_link(fit, new)
    if (is.null(fit[["shift"]])) {
      return(link)
    }
    columns <- basis_columns(fit, new)
    link + drop(columns %*% fit$shift[seq_len(ncol(columns))])
  }
  edge <- if (is_for_slopes && inherits(fit, "shapegam")) nearest_inside(fit, new$x) else new$x
  if (identical(edge, new$x)) {
    return(at(new))
  }
  # A difference at the end of the data reaches just beyond it, where a curve is held level.
  2 * at(replace(new, "x", list(edge))) - at(replace(new, "x", list(2 * edge - new$x)))
}

# The rows `x`, with any predictor that is just beyond a curve's data moved to their edge.
nearest_inside <- function(fit, x) {
  for (piece in pieces_of(fit, which(!is_grouping(fit$shapes)))) {
    own <- piece_rows(fit, piece, x)
    margins <- piece_kind(fit, piece)$margins(piece)
    columns <- term_spec(fit$shapes, piece$shape)$predictors
    for (k in seq_along(margins)) {
      distances <- distance_beyond(margins[[k]], x[own, columns[k]])
      near <- own[which(distances > 0 & distances < 0.05)]
      edges <- range(margins[[k]]$breaks)
      x[near, columns[k]] <- pmin(pmax(x[near, columns[k]], edges[1]), edges[2])
    }
  }
  x
}
