# The options of a convex or concave fit: their checks, and the form in which the core takes them.

# The checked options that say which function is wanted.
convex_spec <- function(
  model,
  shape,
  monotone,
  lipschitz = Inf,
  loss = "squared",
  tau = 0.5,
  returns = "variable",
  error = "additive"
) {
  loss <- check_choice(loss, "loss", c("squared", "quantile", "expectile"))
  list(
    shape = check_choice(shape, "shape", c("convex", "concave")),
    monotone = check_monotone(monotone, model$blueprint$columns),
    lipschitz = check_nonnegative(lipschitz, "lipschitz"),
    loss = loss,
    tau = check_tau(tau, loss, several = TRUE),
    returns = check_choice(
      returns,
      "returns",
      c("variable", "constant", "nonincreasing", "nondecreasing")
    ),
    error = check_choice(error, "error", c("additive", "multiplicative"))
  )
}

# `scales` are what the slopes are multiplied by in the penalties and the Lipschitz bound.
penalty_spec <- function(model, ridge = 0, lasso = 0, standardise = FALSE) {
  check_strength <- function(value, name, or = NULL) {
    wanted <- paste0("a non-negative, finite number", or)
    check_number(value, name, wanted, function(v) v >= 0 && v < Inf)
  }
  is_auto <- identical(unname(ridge), "auto")
  spec <- list(
    ridge = if (is_auto) "auto" else check_strength(ridge, "ridge", " or \"auto\""),
    lasso = check_strength(lasso, "lasso"),
    standardise = check_flag(standardise, "standardise") || is_auto
  )
  spec$scales <- if (spec$standardise) predictor_spreads(model)
  spec
}

# Standard deviations, or 1 where there is none.
predictor_spreads <- function(model) {
  spreads <- apply(model$x[model_weights(model) > 0, , drop = FALSE], 2, stats::sd)
  unname(replace(spreads, !is.finite(spreads) | spreads == 0, 1))
}

check_undesirable <- function(undesirable, model, spec) {
  if (length(undesirable) == 0) {
    return(NULL)
  }
  columns <- model$blueprint$columns
  if (!is.character(undesirable) || !all(undesirable %in% columns)) {
    hint <- paste0("The predictors are ", enumerate(code(columns)), ".")
    unknown <- if (is.character(undesirable)) setdiff(undesirable, columns)[1] else undesirable
    abort_must("argument", "undesirable", "names of predictors", unknown, hint)
  }
  if (spec$shape != "concave") {
    abort_as(
      "unsupported",
      "`undesirable` has no meaning for a convex fit.",
      "It restricts a production function: set `shape = \"concave\"`."
    )
  }
  is_negative <- colSums(model$x[, match(undesirable, columns), drop = FALSE] < 0) > 0
  if (any(is_negative)) {
    name <- code(undesirable[is_negative][1])
    abort_as("value", paste(name, "is `undesirable`, so it must not have negative values."))
  }
  unique(undesirable)
}

# `spec` may be a fit. Fits of format 1 have only the first four of these fields.
shape_request <- function(spec, columns) {
  fields <- c("shape", "monotone", "lipschitz", "returns", "scales", "unit_step")
  undesirable <- if (!is.null(spec$undesirable)) match(spec$undesirable, columns)
  c(unclass(spec)[intersect(fields, names(spec))], list(undesirable = undesirable))
}

convex_problem <- function(model, spec) {
  c(
    list(x = model$x, y = model$y, weights = model_weights(model)),
    if (is_panel(model$z)) list(sparse_linear = panel_cells(model$z)) else list(linear = model$z),
    list(lower = model[["lower"]], upper = model[["upper"]]),
    shape_request(spec, model$blueprint$columns),
    unclass(spec)[intersect(c("loss", "tau", "error", "ridge", "lasso"), names(spec))]
  )
}

check_combination <- function(model, spec) {
  crossed <- which(model$lower > model$upper)
  if (length(crossed)) {
    abort_as("infeasible", paste0("`lower` is above `upper` in row ", crossed[1], "."))
  }
  if (spec$error == "multiplicative") {
    check_multiplicative(model, spec)
  }
  if (!is.null(model$z)) {
    check_identified(model, spec)
  }
}

check_multiplicative <- function(model, spec) {
  if (min(model$y) <= 0) {
    first <- which(model$y <= 0)[1]
    message <- paste0(
      "The response ",
      code(model$blueprint$response),
      " must be positive for a multiplicative error, but row ",
      first,
      " is ",
      model$y[first],
      "."
    )
    abort_as("value", message)
  }
  check_response_span(model, spec)
  not_positive <- which(model$upper <= 0 & model_weights(model) > 0)
  if (length(not_positive)) {
    message <- "A multiplicative error needs a positive fit, which `upper` rules out at row "
    abort_as("infeasible", paste0(message, not_positive[1], "."))
  }
  no_positive_intercept <- if (spec$shape == "concave") "nondecreasing" else "nonincreasing"
  if (spec$returns %in% c("constant", no_positive_intercept)) {
    signs <- c(none = 0, increasing = 1, decreasing = -1)[spec$monotone]
    can_add <- t(model$x) * signs > 0 | t(model$x) != 0 & signs == 0
    stuck <- which((colSums(can_add) == 0 | spec$lipschitz == 0) & model_weights(model) > 0)
    if (length(stuck)) {
      abort_as(
        "unsupported",
        paste0(
          "A multiplicative error needs a positive fit, which ",
          spec$returns,
          " returns rule out at row ",
          stuck[1],
          "."
        ),
        "Its predictors are all zero, or `monotone` or `lipschitz` keeps the fit from rising."
      )
    }
  }
}

# The interior-point method's rounding in the greatest values would swamp the least. The method for
# one predictor keeps each value's own digits, and under constant returns a row's size is no matter.
check_response_span <- function(model, spec) {
  orders <- diff(log10(range(model$y[model_weights(model) > 0])))
  if (orders > 14 && ncol(model$x) > 1 && spec$returns != "constant") {
    message <- paste(
      "The response",
      code(model$blueprint$response),
      "spans",
      round(orders),
      "orders of magnitude, and a multiplicative error in several predictors allows 14."
    )
    abort_as(
      "value",
      message,
      "Fit its logarithm with an additive error, or drop its least values."
    )
  }
}

# The shaped part can absorb a level, unless returns are constant, or a scale. With an additive
# error it can also absorb any plane.
check_identified <- function(model, spec) {
  used <- model_weights(model) > 0
  is_additive <- spec$error == "additive"
  has_level <- !is_additive || spec$returns != "constant"
  lines <- model$x[used, is_additive, drop = FALSE]
  redundant <- redundant_terms(lines, model$z[used, , drop = FALSE], has_level)
  if (identical(redundant, character())) {
    return(invisible())
  }
  if (is_panel(model$z) && length(redundant)) {
    abort_unidentified(redundant, "constant, or collinear with other terms and predictors")
  }
  check_full_rank(cbind(lines, model$z[used, , drop = FALSE]), model, has_level)
}

# `columns` holds the linear terms, after any predictors.
check_full_rank <- function(columns, model, has_level) {
  if (has_level) {
    columns <- sweep(columns, 2, columns[1, ])
  }
  factors <- qr(columns, tol = 1e-9)
  shaped <- ncol(columns) - ncol(model$z)
  dependent <- factors$pivot[seq_along(factors$pivot) > factors$rank & factors$pivot > shaped]
  if (length(dependent) == 0) {
    return(invisible())
  }
  labels <- c(model$blueprint$columns[seq_len(shaped)], colnames(model$z))
  sizes <- sqrt(colSums(columns^2))
  shares <- abs(qr.coef(factors, columns[, dependent[1]])) * sizes
  partners <- which(shares > 1e-7 * sizes[dependent[1]])
  if (length(partners) == 0) {
    abort_unidentified(labels[dependent])
  }
  is_absorbed <- any(partners <= shaped)
  abort_unidentified(
    labels[dependent],
    paste("collinear with", enumerate(code(labels[partners]))),
    paste(
      if (is_absorbed) "The shaped part already holds any straight line in the predictors.",
      if (is_absorbed && grepl(":", labels[dependent[1]], fixed = TRUE)) {
        paste(
          "An interaction such as `g:x` has a slope for every level, and these add up to `x`.",
          "Leave one level out, as in `I((g == \"b\") * x)`."
        )
      } else {
        "Remove the term."
      }
    )
  )
}
