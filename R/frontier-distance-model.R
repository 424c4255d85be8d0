# Units with several inputs and outputs as a model. Its predictors are the inputs and then the
# `outputs`, and its response is 0, so that a directional distance's fitted values are the
# distances.

# `check` may refuse the table of all the columns, before the usual checks see it.
distance_model <- function(x, y, weights = NULL, linear = NULL, check = identity) {
  if (missing(x) || missing(y) || inherits(x, "shapefit_model")) {
    return(as_model(x, y, weights, linear))
  }
  inputs <- as_named_frame(x, "x")
  outputs <- as_named_frame(y, "y")
  check_count(nrow(outputs), "y", nrow(inputs), "row", "as `x` has")
  check_roles(names(inputs), names(outputs))
  model <- as_model(check(cbind(inputs, outputs)), numeric(nrow(inputs)), weights, linear)
  as_distance_model(model, names(outputs))
}

as_named_frame <- function(table, name) {
  table <- check_table(table, name)
  frame <- if (is.null(dim(table))) list2DF(list(table)) else as.data.frame(table)
  if (ncol(frame) == 0) {
    abort_must("size", name, "a table with at least one column", table)
  }
  if (!has_usable_names(table)) {
    names(frame) <- numbered(name, ncol(frame))
  }
  frame
}

check_roles <- function(inputs, outputs) {
  twice <- c(intersect(inputs, outputs), outputs[duplicated(outputs)])
  if (length(twice)) {
    message <- paste("A column can be one input or one output, but", code(twice[1]), "comes twice.")
    abort_as("argument", message)
  }
}

as_distance_model <- function(model, outputs) {
  model$blueprint$outputs <- outputs
  model$blueprint$response <- "distance"
  # New data have no response to read.
  model$blueprint$response_variables <- character()
  model
}

distance_formula_model <- function(formula, data, call, env, check = identity) {
  read <- read_formula(formula, data, call, env, split_distance, "bounds")
  check(name_rows(read$x, row.names(read$frame)))
  model <- frame_model(read, c("linear", "bounds"))
  model$blueprint$given_formula <- read$parts$given
  outputs <- read$parts$outputs
  widths <- vapply(model$frame[vapply(outputs, variable_name, "")], NCOL, 0)
  places <- ncol(model$x) - sum(widths) + seq_len(sum(widths))
  # As in cbind(), a name that is given to a single column is kept.
  given <- rep(ifelse(widths == 1, rlang::names2(outputs), ""), widths)
  model$blueprint$columns[places[nzchar(given)]] <- given[nzchar(given)]
  columns <- colnames(model$x) <- model$blueprint$columns
  check_roles(columns[-places], columns[places])
  as_distance_model(model, columns[places])
}

# The outputs join the inputs on the right, and the response is 0.
split_distance <- function(formula, data) {
  left <- formula[[2]]
  outputs <- lapply(if (rlang::is_call(left, "cbind")) as.list(left)[-1] else list(left), as_term)
  # As a call, a lone output is not mistaken for a response that is repeated on the right.
  parts <- split_at_bar(`[[<-`(formula, 2, call("cbind", left)), data)
  inputs <- term_variables(parts$shaped)
  if (length(inputs) == 0 || any(attr(parts$shaped, "order") > 1)) {
    abort_as("unsupported", "`formula` needs at least one input, and cannot have interactions.")
  }
  check_roles(inputs, vapply(outputs, variable_name, ""))
  formula[[3]] <- with_bar(parts$shaped[[2]], parts$linear[[2]])
  whole <- formula
  whole[[2]] <- bquote(base::numeric(base::NROW(.(outputs[[1]]))))
  columns <- joined(c(parts$shaped[[2]], lapply(outputs, parenthesised)), "+")
  whole[[3]] <- with_bar(columns, parts$linear[[2]])
  c(split_at_bar(whole, data), list(given = formula, outputs = outputs))
}

# Arithmetic means something else on the right of a formula.
as_term <- function(expression) {
  if (rlang::is_call(expression, c("+", "-", "*", "/", "^", ":", "(", "%in%"))) {
    call("I", expression)
  } else {
    expression
  }
}
