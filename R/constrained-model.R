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
  check_formula(formula)
  data <- formula_data(data)
  terms <- with_data_errors(stats::terms(formula, data = data, simplify = TRUE), "formula")
  if (!is.null(attr(terms, "offset")) || has_bar_term(terms)) {
    hint <- "Every term is linear here. Subtract an offset from the response, inside `I()`."
    abort_as("unsupported", "`formula` cannot have an offset or a bar in `conlm()`.", hint)
  }
  frame <- model_frame(stats::formula(terms), data, call, env)
  blueprint <- frame_blueprint(frame, data)
  coded <- if (nrow(frame) > 0) encode_linear(blueprint$terms, frame)
  blueprint$design <- coded$recipe
  blueprint$intercept <- attr(terms, "intercept") == 1
  y <- frame[[1]]
  is_many <- NCOL(y) > 1
  model <- new_model(
    coded$x,
    if (is_many) stand_in(y) else y,
    stats::model.weights(frame),
    NULL,
    blueprint,
    row.names(frame),
    "data"
  )
  model$frame <- frame
  if (is_many) with_responses(model, y) else model
}
