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

regression_formula_model <- function(formula, data, call, env) {
  read <- read_formula(formula, data, call, env, split_regression)
  # The linear terms are this model's predictors.
  read[c("x", "z")] <- list(read$z, NULL)
  read$blueprint$design <- read$blueprint$linear
  read$blueprint$linear <- NULL
  read$blueprint$intercept <- attr(read$parts$whole, "intercept") == 1
  y <- read$frame[[1]]
  if (NCOL(y) > 1) with_responses(frame_model(read, y = stand_in(y)), y) else frame_model(read)
}

split_regression <- function(formula, data) {
  terms <- read_terms(formula, data)
  if (!is.null(attr(terms, "offset")) || has_bar_term(terms)) {
    hint <- "Every term is linear here. Subtract an offset from the response, inside `I()`."
    abort_as("unsupported", "`formula` cannot have an offset or a bar in `conlm()`.", hint)
  }
  list(whole = terms, linear = predictor_terms(terms))
}
