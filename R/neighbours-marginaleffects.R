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
  # Its joint test would count each of them as a parameter.
  if (length(others) && exists("joint_index", parent.frame(), inherits = FALSE)) {
    abort_as("unsupported", "A joint test is not available for this fit.", "`anova()` has one.")
  }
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

# The columns `term` and `contrast` of `newdata` say what it is for.
#' @exportS3Method marginaleffects::get_predict
get_predict.shapefit <- function(model, newdata, type = "response", ...) {
  options <- list(...)
  fit <- chosen_fit(model)
  newdata <- as.data.frame(newdata)
  is_slope <- grepl("[de]Y/[de]X", newdata[["contrast"]] %||% character(nrow(newdata)))
  lapply(unique(newdata[["term"]][is_slope]), require_slope, fit = fit)
  has_link <- inherits(fit, c("shapegam", "conlm")) && !is.matrix(fit$y)
  type <- check_choice(type, "type", c("response", if (has_link) "link"))
  values <- if (has_link) {
    fit <- if (inherits(fit, "shapegam")) {
      as_predictor(fit, options$extrapolate %||% "level", options$re.form)
    } else {
      fit
    }
    link <- shifted_link(fit, prepare_newdata(fit, newdata), is_slope)
    if (type == "link") link else inverse_link(family_of(fit), link)
  } else {
    own <- intersect(names(options), c("method", "extrapolate"))
    do.call(predict, c(alist(fit, newdata), options[own]))
  }
  rows <- newdata[["rowid"]] %||% seq_len(nrow(newdata))
  table <- data.frame(rowid = rows, estimate = as.vector(values))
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

# The link at coded rows, after any `shift` of the coefficients. marginaleffects would drop a row of
# NA from an average, so beyond the data the errors are those of a curve's tangent.
shifted_link <- function(fit, new, is_slope) {
  shift <- fit[["shift"]]
  if (inherits(fit, "conlm")) {
    return(
      conlm_values(fit, new, "link") +
        drop(basis_columns(fit, new) %*% (shift %||% (0 * coef(fit))))
    )
  }
  found <- nearest_inside(fit, new$x)
  along_tangent <- function(evaluate, steps) {
    at_edge <- evaluate(replace(new, "x", list(found$x)))
    inside <- replace(new, "x", list(found$x - steps * (new$x - found$x)))
    at_edge + (at_edge - evaluate(inside)) / steps
  }
  # A difference at the end of the data reaches just beyond it, where a curve may be held level.
  is_at_end <- is_slope & found$distances > 0 & found$distances < 0.05
  link <- additive_link(fit, new)
  if (any(is_at_end)) {
    link[is_at_end] <- along_tangent(function(rows) additive_link(fit, rows), 1)[is_at_end]
  }
  if (is.null(shift)) {
    note_beyond(sum(found$distances > 1e-9 & !is_at_end))
    return(link)
  }
  moved <- function(rows) {
    columns <- basis_columns(fit, rows)
    drop(columns %*% shift[seq_len(ncol(columns))])
  }
  link +
    if (any(found$distances > 0)) {
      along_tangent(moved, pmin(1, 1e-3 / found$distances))
    } else {
      moved(new)
    }
}

# marginaleffects hides a warning.
note_beyond <- function(count) {
  if (count > 0) {
    rows <- count_of(count, "row")
    rlang::inform(paste0(
      "Beyond a term's data, in ",
      rows,
      ", no estimate or interval is reliable."
    ))
  }
}

# The rows `x` with every predictor moved to within its curve's data, and the `distances` that they
# moved, as a share of its range.
nearest_inside <- function(fit, x) {
  distances <- numeric(nrow(x))
  for (piece in pieces_of(fit, which(!is_grouping(fit$shapes)))) {
    own <- piece_rows(fit, piece, x)
    margins <- piece_kind(fit, piece)$margins(piece)
    columns <- term_spec(fit$shapes, piece$shape)$predictors
    for (k in seq_along(margins)) {
      beyond <- without_na(distance_beyond(margins[[k]], x[own, columns[k]]))
      distances[own] <- pmax(distances[own], beyond)
      rows <- own[beyond > 0]
      edges <- range(margins[[k]]$breaks)
      x[rows, columns[k]] <- pmin(pmax(x[rows, columns[k]], edges[1]), edges[2])
    }
  }
  list(x = x, distances = distances)
}
