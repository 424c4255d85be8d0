# Reads an additive model's formula and data, and new data, into shaped predictors `x`, linear
# columns `z` and an `offset`.

additive_model <- function(formula, data, family, call, env) {
  read <- read_formula(formula, data, call, env, split_additive)
  frame <- read$frame
  terms <- attr(frame, "terms")
  shapes <- with_multipliers(shaped_terms(terms), frame)
  swept <- swept_factor(frame, shapes)
  is_listed <- !is.null(swept) && lists_levels(shapes, nrow(frame) * attr(swept, "levels"))
  shapes <- rbind(shapes, swept)
  linear <- keep_terms(stats::delete.response(terms), setdiff(all_terms(terms), shapes$term))
  coded <- encode_linear(linear, frame, names_true = TRUE)
  read$blueprint$linear <- coded$recipe
  read$z <- with_intercept(coded$x, linear)
  if (is_listed) {
    places <- match(term_labels(linear), term_labels(terms))
    read$blueprint$levels_after <- sum(c(0, places)[coded$recipe$assign + 1] < swept$term)
  }
  roles <- column_roles(shapes)
  names <- c(shapes$name, names(frame)[roles$variable[-seq_len(nrow(shapes))]])
  read$blueprint$levels <- Map(column_levels, frame[roles$variable], names, roles$role)
  x <- shaped_columns(frame[roles$variable], names, roles$role, read$blueprint$levels, nrow(frame))
  read["x"] <- list(if (ncol(x) > 0) x)
  model <- additive_response(read, family)
  model$x <- x
  model$shapes <- with_defaults(shapes, model)
  model$family <- family
  check_random_terms(model)
  model
}

# Only a penalised spline can be multiplied by its `by`, and the groups of a random term are no
# amounts.
with_multipliers <- function(shapes, frame) {
  for (k in which(!is.na(shapes$by))) {
    shapes$is_scaled[k] <- is.numeric(frame[[shapes$by[k]]])
    name <- names(frame)[shapes$by[k]]
    is_factor <- is_unpenalised(shapes)[k] || name %in% shapes$name[shapes$kind == "random"]
    if (shapes$is_scaled[k] && is_factor) {
      hint <- paste0("For a curve in each of its values, write `by = factor(", name, ")`.")
      abort_as("type", paste0("`by` must be a factor here, but ", code(name), " is numeric."), hint)
    }
  }
  shapes
}

# The sizes of surfaces and the periods that were not given.
with_defaults <- function(shapes, model) {
  for (k in which(is.na(shapes$size))) {
    by <- shape_columns(shapes, k)$by
    levels <- if (is.na(by)) 1 else length(model$blueprint$levels[[by]])
    shapes[k, c("size", "second_size")] <- surface_size(sum(model_weights(model) > 0) / levels)
  }
  for (k in which(shapes$kind == "cycle" & is.na(shapes$period))) {
    shapes$period[k] <- diff(range(model$x[model_weights(model) > 0, k]))
  }
  shapes
}

# The frame evaluates the variables inside the shaped terms, and keeps the terms' names.
split_additive <- function(formula, data) {
  formula[[3]] <- with_literal_options(formula[[3]], environment(formula))
  terms <- read_terms(formula, data)
  read <- read_variables(terms)[shaped_terms(terms)$variable]
  # Each level's curve is centred, so the factor holds their levels, unless it is a random term.
  grouped <- lapply(Filter(function(own) own$kind == "random", read), `[[`, "x")
  is_main <- rowSums(term_uses(terms)[, attr(terms, "order") == 1, drop = FALSE]) > 0
  by <- unique(without_nulls(lapply(read, `[[`, "by")))
  added <- setdiff(by, c(grouped, variables_of(terms)[is_main]))
  if (length(added)) {
    formula[[3]] <- joined(c(terms[[3]], lapply(added, parenthesised)), "+")
    terms <- read_terms(formula, data)
  }
  # These may be in no term of their own.
  needed <- unique(c(without_nulls(lapply(read, `[[`, "second")), by))
  absent <- Filter(function(variable) is.na(variable_place(terms, variable)), needed)
  if (length(absent)) {
    factors <- attr(terms, "factors")
    rows <- matrix(
      0L,
      length(absent),
      ncol(factors),
      dimnames = list(lapply(absent, deparse1), NULL)
    )
    attr(terms, "factors") <- rbind(factors, rows)
    attr(terms, "variables") <- as.call(c(quote(list), variables_of(terms), absent))
  }
  list(
    whole = terms,
    unwrap = plain_variables,
    also = vapply(needed, variable_place, 0L, terms = terms)
  )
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

column_levels <- function(column, name, role) {
  if (role == "predictor") predictor_levels(column, name, TRUE) else group_levels(column, name)
}

shaped_columns <- function(columns, names, roles, levels, count) {
  x <- matrix(0, count, length(names), dimnames = list(NULL, names))
  for (k in seq_along(names)) {
    x[, k] <- if (roles[k] == "predictor") {
      as_numbers(encode_column(columns[[k]], names[k], levels[[k]]), names[k])
    } else {
      group_codes(columns[[k]], names[k], levels[[k]], roles[k] == "random")
    }
  }
  x
}

with_intercept <- function(z, terms) {
  if (attr(terms, "intercept") == 1) cbind(`(Intercept)` = rep(1, nrow(z)), z) else z
}

#' @export
prepare_newdata.shapegam <- function(fit, newdata, linear = NULL) {
  new <- coded_anywhere(fit, newdata)
  for (values in new[c("x", "z", "offset")]) {
    check_not_infinite(values, "newdata")
  }
  new
}

# The same, where a transformation may be infinite.
coded_anywhere <- function(fit, newdata) {
  blueprint <- fit$blueprint
  is_population <- isTRUE(fit[["is_population"]])
  if (is_population && is.list(newdata)) {
    newdata[setdiff(group_variables(fit), names(newdata))] <- list(rep(NA, NROW(newdata[[1]])))
  }
  frame <- new_frame(blueprint, newdata)
  recipe <- blueprint$linear
  roles <- column_roles(fit$shapes)
  # New data have no response before their variables.
  columns <- frame[roles$variable - 1]
  new <- list(
    x = shaped_columns(columns, colnames(fit$x), roles$role, blueprint$levels, nrow(frame)),
    z = with_intercept(encode_linear(recipe$terms, frame, recipe)$x, recipe$terms),
    offset = total_offset(frame),
    row_names = row.names(frame)
  )
  new$x[, if (is_population) random_columns(fit)] <- 0
  check_count(ncol(new$z), "newdata", ncol(fit$z), "linear column", "as the fit has")
  new
}
