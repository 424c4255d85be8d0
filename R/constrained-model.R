# The data of `conlm()` as a model, which may have an intercept and a matrix of responses.

coefficient_names <- function(blueprint) {
  c(if (isTRUE(blueprint$intercept)) "(Intercept)", blueprint$columns)
}

full_design <- function(x, blueprint) {
  if (isTRUE(blueprint$intercept)) cbind(rep(1, nrow(x)), x) else x
}

# The shared model takes one response with no gaps, so this takes the place of a matrix of them.
stand_in <- function(y) stats::setNames(numeric(nrow(y)), if (is.matrix(y)) rownames(y))

with_responses <- function(model, y) {
  name <- model$blueprint$response
  y <- as_number_matrix(y, name, is_response = TRUE)
  if (ncol(y) == 0) {
    abort_must("size", name, "a matrix with at least one column", y)
  }
  model$y <- check_not_infinite(y, name)
  model
}

# An `na.action` that does not see the gaps in a matrix of responses.
sparing_responses <- function(action) {
  force(action)
  function(frame) {
    action <- match.fun(action %||% identity)
    y <- frame[[1]]
    if (NCOL(y) == 1) {
      return(action(frame))
    }
    frame[[1]] <- seq_len(nrow(y))
    frame <- action(frame)
    frame[[1]] <- if (nrow(frame) == nrow(y)) y else y[frame[[1]], , drop = FALSE]
    frame
  }
}

# `x` is a model already if it comes from the formula method.
regression_model <- function(x, y, weights, offset, family) {
  if (!missing(x) && inherits(x, "shapefit_model")) {
    return(x)
  }
  accepts <- if (takes_outcomes(family)) "outcomes"
  is_many <- !missing(x) &&
    !missing(y) &&
    (has_many_responses(y, family) || is_least_squares(family) && is.matrix(y))
  model <- as_model(x, if (is_many) stand_in(y) else y, weights, accepts = accepts)
  check_response_range(model$y, family, "y")
  model$offset <- check_offset(offset, length(model$y))
  if (is_many) with_responses(model, y) else model
}

has_many_responses <- function(y, family) {
  is_many <- NCOL(y) > 1 + takes_outcomes(family)
  if (is_many && !is_least_squares(family)) {
    message <- paste("The", family$family, "family takes one response, not", describe_value(y))
    abort_as("unsupported", paste0(message, "."), "Fit each column in turn.")
  }
  is_many
}

check_offset <- function(offset, count) {
  if (!is.null(offset)) {
    offset <- check_finite(as_numbers(offset, "offset"), "offset")
    check_count(length(offset), "offset", count, "value", "one for each row")
    offset
  }
}

regression_formula_model <- function(formula, data, family, call, env) {
  read <- read_formula(formula, data, call, env, split_regression)
  # The linear terms are this model's predictors.
  x <- read$z
  read$blueprint$design <- read$blueprint$linear
  read$blueprint$linear <- NULL
  read$blueprint$intercept <- attr(read$parts$whole, "intercept") == 1
  read[c("x", "z")] <- list(if (ncol(x) > 0 || !read$blueprint$intercept) x, NULL)
  y <- read$frame[[1]]
  model <- if (has_many_responses(y, family)) {
    with_responses(frame_model(read, y = stand_in(y)), y)
  } else {
    additive_response(read, family)
  }
  model$x <- x
  model
}

split_regression <- function(formula, data) {
  terms <- read_terms(formula, data)
  if (has_bar_term(terms)) {
    abort_as(
      "unsupported",
      "`formula` cannot have a bar in `conlm()`.",
      "Every term is linear here."
    )
  }
  list(whole = terms, linear = predictor_terms(terms))
}
