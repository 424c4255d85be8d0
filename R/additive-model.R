# Reads an additive model's formula and data, and new data, into shaped predictors `x`, linear
# columns `z` and an `offset`.

additive_model <- function(formula, data, family, call, env) {
  read <- read_formula(formula, data, call, env, split_additive, "true suffix")
  frame <- read$frame
  shapes <- shaped_terms(attr(frame, "terms"))
  read$blueprint$levels <- Map(predictor_levels, frame[shapes$variable], shapes$name, TRUE)
  x <- shaped_columns(frame[shapes$variable], shapes, read$blueprint$levels, nrow(frame))
  read["x"] <- list(if (ncol(x) > 0) x)
  read$z <- with_intercept(read$z, read$parts$linear)
  model <- additive_response(read, family)
  model$x <- x
  model$shapes <- shapes
  model$family <- family
  model
}

# The frame evaluates the variables inside the shaped terms, and keeps the terms' names.
split_additive <- function(formula, data) {
  formula[[3]] <- with_literal_options(formula[[3]], environment(formula))
  terms <- read_terms(formula, data)
  if (has_bar_term(terms)) {
    hint <- "Every term without a shape is linear: `y ~ convex(x) + z`."
    abort_as("unsupported", "`formula` cannot have a bar in `shapegam()`.", hint)
  }
  linear <- keep_terms(terms, setdiff(all_terms(terms), shaped_terms(terms)$term))
  list(whole = terms, linear = linear, unwrap = plain_variables)
}

additive_response <- function(read, family) {
  y <- read$frame[[1]]
  is_binomial <- likelihood_of(family) == "binomial"
  # As in glm(), every level but the first is a success.
  levels <- if (is_binomial && nlevels(y) > 2) levels(droplevels(y))
  warn_of_similar_levels(as.character(levels), read$blueprint$response)
  model <- frame_model(read, if (is_binomial) "outcomes", if (length(levels)) y != levels[1] else y)
  if (length(levels)) {
    model$blueprint$outcomes <- list(form = "factor", levels = levels)
  }
  check_response_range(model$y, family, read$blueprint$response)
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

with_intercept <- function(z, terms) {
  if (attr(terms, "intercept") == 1) cbind(`(Intercept)` = rep(1, nrow(z)), z) else z
}

#' @export
prepare_newdata.shapegam <- function(fit, newdata, linear = NULL) {
  blueprint <- fit$blueprint
  frame <- new_frame(blueprint, newdata)
  recipe <- blueprint$linear
  new <- list(
    # New data have no response before their variables.
    x = shaped_columns(frame[fit$shapes$variable - 1], fit$shapes, blueprint$levels, nrow(frame)),
    z = with_intercept(encode_linear(recipe$terms, frame, recipe)$x, recipe$terms),
    offset = total_offset(frame),
    row_names = row.names(frame)
  )
  check_count(ncol(new$z), "newdata", ncol(fit$z), "linear column", "as the fit has")
  for (values in new[c("x", "z", "offset")]) {
    check_not_infinite(values, "newdata")
  }
  new
}
