# Reads an additive model's formula and data, and new data, into shaped predictors `x`, linear
# columns `z` and an `offset`.

additive_model <- function(formula, data, family, call, env) {
  check_given(formula, "formula")
  formula <- if (rlang::is_string(formula)) {
    with_data_errors(stats::as.formula(formula, env), "formula")
  } else {
    formula
  }
  check_formula(formula)
  data <- formula_data(data)
  formula[[3]] <- with_literal_options(formula[[3]], environment(formula))
  terms <- with_data_errors(stats::terms(formula, data = data), "formula")
  if (has_bar_term(terms)) {
    hint <- "Every term without a shape is linear: `y ~ convex(x) + z`."
    abort_as("unsupported", "`formula` cannot have a bar in `shapegam()`.", hint)
  }
  shapes <- shaped_terms(terms)
  frame <- shaped_frame(terms, data, call, env)

  blueprint <- frame_blueprint(frame, data)
  blueprint$levels <- Map(predictor_levels, frame[shapes$variable], shapes$name, TRUE)
  blueprint$offset_call <- call$offset
  blueprint$offset_variables <- intersect(all.vars(call$offset), names(data))
  coded <- if (nrow(frame) > 0) additive_columns(linear_terms(terms, shapes), frame)
  blueprint$linear <- coded$recipe
  x <- shaped_columns(frame[shapes$variable], shapes, blueprint$levels, nrow(frame))
  model <- additive_response(frame, if (ncol(x) > 0) x, coded$z, blueprint, family)
  model$x <- x
  model$frame <- frame
  model$offset <- check_finite(total_offset(frame), "offset")
  model$shapes <- shapes
  model$family <- family
  model
}

# The frame evaluates the variables inside the shaped terms, and keeps the terms' names.
shaped_frame <- function(terms, data, call, env) {
  plain <- structure(terms, variables = as.call(c(quote(list), plain_variables(terms))))
  # The usual na.omit() copies every column even if no row goes, which is slow on large data.
  is_usual <- identical(getOption("na.action"), "na.omit") && is.null(attr(data, "na.action"))
  if (is_usual && !"na.action" %in% names(call)) {
    call$na.action <- function(frame) if (anyNA(frame, TRUE)) stats::na.omit(frame) else frame
  }
  frame <- model_frame(plain, data, call, env)
  own <- seq_along(term_variables(terms))
  names(frame)[own] <- term_variables(terms)
  attr(frame, "terms") <- structure(
    attr(frame, "terms"),
    variables = attr(terms, "variables"),
    dataClasses = stats::setNames(attr(attr(frame, "terms"), "dataClasses"), names(frame))
  )
  frame
}

additive_response <- function(frame, x, z, blueprint, family) {
  y <- frame[[1]]
  is_binomial <- likelihood_of(family) == "binomial"
  # As in glm(), every level but the first is a success.
  levels <- if (is_binomial && nlevels(y) > 2) levels(droplevels(y))
  model <- new_model(
    x,
    if (length(levels)) y != levels[1] else y,
    stats::model.weights(frame),
    z,
    blueprint,
    row.names(frame),
    "data",
    if (is_binomial) "outcomes"
  )
  if (length(levels)) {
    model$blueprint$outcomes <- list(form = "factor", levels = levels)
  }
  check_response_range(model$y, family, blueprint$response)
  model
}

shaped_columns <- function(columns, shapes, levels, count) {
  x <- matrix(0, count, nrow(shapes), dimnames = list(NULL, shapes$name))
  for (k in seq_len(nrow(shapes))) {
    name <- shapes$name[k]
    x[, k] <- as_numbers(encode_column(columns[[k]], name, levels[[k]]), name)
  }
  x
}

# The linear columns as glm() makes them, with the intercept. The recipe's `assign` gives each
# column's place among the linear terms, and 0 for the intercept.
additive_columns <- function(terms, frame, recipe = NULL) {
  if (is.null(recipe)) {
    is_binary <- function(column) is.logical(column) && NCOL(column) == 1 && all(0:1 %in% column)
    for (name in term_variables(terms)) {
      if (is_binary(frame[[name]])) frame[[name]] <- factor(frame[[name]])
    }
  }
  coded <- encode_linear(terms, frame, recipe)
  has_intercept <- attr(terms, "intercept") == 1
  list(
    z = if (has_intercept) cbind(`(Intercept)` = rep(1, nrow(frame)), coded$x) else coded$x,
    recipe = c(coded$recipe, list(assign = coded$assign))
  )
}

# The sum of the formula's offsets and the argument's, or NULL.
total_offset <- function(frame) {
  columns <- c(attr(attr(frame, "terms"), "offset"), which(names(frame) == "(offset)"))
  Reduce(`+`, lapply(frame[columns], as_numbers, "offset"))
}

#' @export
prepare_newdata.shapegam <- function(fit, newdata, linear = NULL) {
  blueprint <- fit$blueprint
  frame <- new_frame(blueprint, newdata)
  if (!is.null(blueprint$offset_call)) {
    frame$`(offset)` <- new_offset(blueprint, newdata, nrow(frame))
  }
  new <- list(
    # New data have no response before their variables.
    x = shaped_columns(frame[fit$shapes$variable - 1], fit$shapes, blueprint$levels, nrow(frame)),
    z = additive_columns(blueprint$linear$terms, frame, blueprint$linear)$z,
    offset = total_offset(frame),
    row_names = row.names(frame)
  )
  check_count(ncol(new$z), "newdata", ncol(fit$z), "linear column", "as the fit has")
  for (values in new[c("x", "z", "offset")]) {
    check_not_infinite(values, "newdata")
  }
  new
}

new_offset <- function(blueprint, newdata, count) {
  newdata <- without_long_integers(as.data.frame(newdata, optional = TRUE))
  require_columns(names(newdata), blueprint$offset_variables)
  offset <- with_data_errors(
    eval(blueprint$offset_call, newdata, environment(blueprint$terms)),
    "newdata"
  )
  if (!is.null(offset)) {
    check_count(length(offset), "offset", count, "value", "one for each row of `newdata`")
  }
  offset
}
