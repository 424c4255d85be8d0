# The response as numbers: in its own units, or for outcomes as the share of successes.

# How outcomes are given: "counts" in two columns, a factor's two levels, or NULL for numbers.
outcome_coding <- function(y, name) {
  y <- sole_column(y)
  refuse_censored(y)
  if (NCOL(y) == 2) {
    return(list(form = "counts"))
  }
  if (is.character(y)) {
    refuse_numbers_as_text(y, name)
    hint <- "Make it a factor, with failure as its first level."
    abort_must("type", name, "numeric, logical or a factor", y, hint)
  }
  if (is.factor(y)) {
    levels <- if (nlevels(y) == 2) levels(y) else levels(droplevels(y))
    warn_of_similar_levels(levels, name)
    if (length(levels) != 2) {
      abort_as(
        "type",
        paste0(
          code(name),
          " must be numeric or a factor with two levels, but has the levels ",
          enumerate(quoted(levels), 5),
          "."
        )
      )
    }
    list(form = "factor", levels = levels)
  }
}

# `names()` of a data frame would be those of its columns.
response_names <- function(y) if (NCOL(y) == 2) rownames(as.matrix(y)) else names(sole_column(y))

# Returns `y`, and for counts the `trials` of each row.
encode_response <- function(y, blueprint) {
  name <- blueprint$response
  coding <- blueprint$outcomes
  if (is.null(coding)) {
    return(list(y = as_numbers(y, name)))
  }
  if (coding$form == "factor") {
    return(list(y = as.double(match_levels(sole_column(y), name, coding$levels) > 1)))
  }
  counts <- check_not_infinite(as_number_matrix(y, name), name)
  if (any(counts < 0, na.rm = TRUE)) {
    row <- which(rowSums(counts < 0) > 0)[1]
    abort_as(
      "value",
      paste0(code(name), " must hold counts, but row ", row, " has a negative one.")
    )
  }
  trials <- unname(rowSums(counts))
  list(y = ifelse(trials > 0, unname(counts[, 1]) / trials, 0), trials = trials)
}

response_type <- function(model) {
  y <- model$y
  if (!is.null(model[["trials"]])) {
    "counts"
  } else if (y[1] %in% 0:1 && all(y == 0 | y == 1)) {
    "binary"
  } else {
    "numeric"
  }
}

is_whole <- function(values) all(abs(values - round(values)) < 1e-8)

# The number of independent trials behind each row's share of successes, or NULL if the response is
# no such share. As in glm(), whole weights are frequencies. Others say only how much a row counts.
independent_trials <- function(fit) {
  weights <- model_weights(fit)
  if (response_type(fit) == "numeric") {
    is_share <- min(fit$y) >= 0 && max(fit$y) <= 1 && is_whole(c(weights, weights * fit$y))
    return(if (is_share) round(weights))
  }
  trials <- fit[["trials"]] %||% rep(1, length(weights))
  repeats <- (weights / trials)[weights > 0]
  if (is_whole(repeats) && min(repeats) > 0.5) weights else trials
}

# The response of new data, coded as the fit's was, or NULL if they do not have it.
new_response <- function(fit, newdata) {
  model <- stats::formula(fit)
  variables <- all.vars(model[[2]])
  newdata <- if (length(dim(newdata)) == 2) as.data.frame(newdata) else newdata
  wanted <- fit$blueprint$response_variables %||% variables
  if (!is.list(newdata) || length(wanted) == 0 || !all(wanted %in% names(newdata))) {
    return(NULL)
  }
  # The frame's own terms hold what a transformation such as scale() learnt from the data.
  expression <- attr(stats::terms(fit), "predvars")[[2]] %||% model[[2]]
  newdata <- without_long_integers(as.list(newdata)[intersect(variables, names(newdata))])
  if (!is.symbol(expression)) {
    newdata <- conform_columns(newdata, fit$blueprint$prototypes)
  }
  y <- with_data_errors(eval(expression, newdata, environment(model)), "newdata")
  if (is.matrix(fit$y)) {
    return(if (NCOL(y) == ncol(fit$y)) as_number_matrix(y, "y"))
  }
  prototype <- fit$blueprint$response_prototype
  if (kind_of(y) == kind_of(prototype)) {
    y <- conform(y, prototype, fit$blueprint$response)
  }
  encode_response(y, fit$blueprint)$y
}
