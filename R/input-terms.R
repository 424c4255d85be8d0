# Splits, trims and updates formulas through R's `terms()`. All of it works on the expressions
# themselves: as text, `wt + (hp > 150)` would lose its parentheses.

# The terms of a formula, with any dot written out from the columns of `data`.
read_terms <- function(formula, data = NULL) {
  terms <- with_data_errors(stats::terms(formula, data = data), "formula")
  # R leaves a dot that stands for no column as it is.
  if (!is.null(data) && "." %in% all.vars(terms[[3]])) {
    terms[[3]] <- written_side(terms)
  }
  terms
}

variables_of <- function(terms) as.list(attr(terms, "variables"))[-1]

# The names of a formula's variables, as a model frame spells them.
term_variables <- function(terms) vapply(variables_of(terms), variable_name, "")

variable_name <- function(variable) deparse1(variable, backtick = !is.symbol(variable))

# Whether each variable, in the rows, takes part in each term.
term_uses <- function(terms) matrix(attr(terms, "factors") > 0, length(variables_of(terms)))

term_labels <- function(terms) attr(terms, "term.labels") %||% character()

# The terms numbered in `kept`, with their variables and those numbered in `also`. Reading them from
# a new formula could reorder an interaction's variables, or code a factor differently.
keep_terms <- function(terms, kept, also = NULL) {
  used <- sort(union(also, which(rowSums(term_uses(terms)[, kept, drop = FALSE]) > 0)))
  offsets <- which(used %in% attr(terms, "offset"))
  structure(
    terms,
    variables = attr(terms, "variables")[c(1, used + 1)],
    factors = if (length(kept)) attr(terms, "factors")[used, kept, drop = FALSE] else integer(),
    term.labels = term_labels(terms)[kept],
    order = attr(terms, "order")[kept],
    response = as.integer(attr(terms, "response") %in% used),
    offset = if (length(offsets)) offsets,
    predvars = NULL
  )
}

all_terms <- function(terms) seq_along(term_labels(terms))

# The right-hand side alone, without the variables that it removes.
predictor_terms <- function(terms) {
  has_response <- term_uses(terms)[1, ]
  if (any(has_response)) {
    message <- paste("The response", code(term_variables(terms)[1]), "is on the right as well.")
    if (any(attr(terms, "order")[has_response] > 1)) {
      abort_as("unsupported", message, "Take it out of the interaction.")
    }
    warn_as("argument", message, "It is left out there, as in `lm()`.")
  }
  keep_terms(stats::delete.response(terms), which(!has_response))
}

# A right-hand side that lists the terms numbered in `kept`, and any offsets.
written_side <- function(terms, kept = all_terms(terms)) {
  variables <- lapply(variables_of(terms), parenthesised)
  uses <- term_uses(terms)
  parts <- lapply(kept, function(term) joined(variables[uses[, term]], ":"))
  side <- joined(c(parts, variables[attr(terms, "offset")]), "+") %||% 1
  if (attr(terms, "intercept") == 1) side else call("-", side, 1)
}

joined <- function(parts, operator) Reduce(function(a, b) call(operator, a, b), parts)

sum_of <- function(names) joined(lapply(names, as.name), "+") %||% 1

parenthesised <- function(variable) {
  is_operation <- is.call(variable) &&
    is.symbol(variable[[1]]) &&
    grepl("^([|&]+|!|[<>=!]=|[<>]|%.*%|if)$", as.character(variable[[1]]))
  if (is_operation) call("(", variable) else variable
}

# R's update() for formulas puts parentheses around a right-hand side that has a bar.
without_parentheses <- function(side) {
  if (rlang::is_call(side, "(")) without_parentheses(side[[2]]) else side
}

# What stands before a formula's bar and what after it, which is NULL if there is no bar.
formula_sides <- function(formula) {
  side <- formula[[length(formula)]]
  inner <- without_parentheses(side)
  if (rlang::is_call(inner, "|")) as.list(inner)[-1] else list(side, NULL)
}

with_bar <- function(shaped, linear) if (is.null(linear)) shaped else call("|", shaped, linear)

has_bar_term <- function(terms) any(vapply(variables_of(terms), rlang::is_call, NA, "|"))

# The terms of `side` as the right of `formula`. A dot leaves out the variables named in `taken`.
side_terms <- function(formula, side, data = NULL, taken = NULL) {
  formula[[3]] <- side
  read_terms(formula, if (is.list(data)) data[setdiff(names(data), taken)])
}

# As update.formula(), which goes through text. With `has_bar`, each side of a bar is updated by
# itself, and a change that has no bar adds terms to the shaped side and removes them from either.
update_formula <- function(old, new, has_bar = TRUE) {
  if (is.null(new)) {
    return(old)
  }
  new <- with_data_errors(stats::as.formula(new), "formula")
  sides <- if (has_bar) formula_sides else function(formula) list(formula[[length(formula)]], NULL)
  fill <- function(change, dot) do.call(substitute, list(change, list(. = dot)))
  if (length(new) == 3) {
    old[[2]] <- fill(new[[2]], old[[2]])
  }
  update_side <- function(from, to) side_terms(old, fill(to, call("(", from %||% 1)))
  before <- sides(old)
  after <- sides(new)
  shaped <- update_side(before[[1]], after[[1]])
  linear <- update_side(before[[2]], after[[2]] %||% after[[1]])
  kept <- all_terms(linear)
  if (is.null(after[[2]])) {
    stays <- setdiff(term_keys(update_side(before[[2]], quote(.))), term_keys(shaped))
    kept <- which(term_keys(linear) %in% stays)
  }
  old[[3]] <- with_bar(written_side(shaped), if (length(kept)) written_side(linear, kept))
  old
}

# A name for each term, which is the same for `a:b` and `b:a`.
term_keys <- function(terms) {
  names <- term_variables(terms)
  uses <- term_uses(terms)
  vapply(all_terms(terms), function(term) paste(sort(names[uses[, term]]), collapse = ":"), "")
}
