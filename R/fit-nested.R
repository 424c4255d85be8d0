# The tests behind `anova()` and `drop1()`. Each gives its `df`, `statistic`, `p.value` and
# `method`.

# The functions that a fit chooses among:
# * `setting`: what two fits must share to be nested, such as their family;
# * `shapes`: words for the shape of each column of `x`. Or any list of its shaped parts, with a
#   function `has_shape(large, small, k)` that says whether one fit takes in the part `k` of
#   another;
# * `holds_line`: whether that shape takes in every straight line in its column;
# * `holds_level`: whether the shaped part takes in every constant;
# * perhaps `widened(large, small)`: the larger fit, with anything that it needs to take in the
#   smaller.
model_space <- function(fit) UseMethod("model_space")

# For each term, by its label: its columns of `x` and of `z`, and whether it `is_droppable`.
term_columns <- function(fit) UseMethod("term_columns")

# The fit to the same rows without one of the terms of `term_columns()`.
without_term <- function(fit, term) UseMethod("without_term")

# The deviance of the fit's model for each column of `responses`.
refit_losses <- function(fit, responses) UseMethod("refit_losses")

#' @export
term_columns.default <- function(fit) {
  blueprint <- fit$blueprint
  shaped <- blueprint[["shaped"]]
  assign <- if (!is.null(shaped)) attr(shaped_design(blueprint, fit$model), "assign")
  c(
    owned_columns(shaped, assign[-1], blueprint$columns, "x"),
    owned_columns(blueprint$linear$terms, blueprint$linear$assign[-1], colnames(fit$z), "z")
  )
}

# `assign` gives each column's term. Without it, each of the `columns` is a term.
owned_columns <- function(terms, assign, columns, side) {
  labels <- if (is.null(assign)) columns else term_labels(terms)
  droppable <- if (is.null(assign) || length(labels) == 0) labels else stats::drop.scope(terms)
  assign <- assign %||% seq_along(columns)
  own <- function(k) {
    stats::setNames(list(which(assign == k), labels[k] %in% droppable), c(side, "is_droppable"))
  }
  stats::setNames(lapply(seq_along(labels), own), labels)
}

#' @export
without_term.default <- function(fit, term) {
  model <- model_rows(fit_model(fit), TRUE)
  model["z"] <- list(if (NCOL(fit$z) > length(term$z)) without_columns(fit$z, term$z))
  # A predictor that is 0 throughout leaves a flat fit.
  is_last <- length(term$x) == ncol(fit$x)
  kept <- if (is_last) 1 else setdiff(seq_len(ncol(fit$x)), term$x)
  model$x <- if (is_last) matrix(0, nrow(fit$x)) else fit$x[, kept, drop = FALSE]
  model$blueprint$columns <- model$blueprint$columns[kept]
  refit_to(fit, model, monotone = unname(fit$monotone[kept]))
}

without_columns <- function(columns, dropped) {
  if (length(dropped)) columns[, -dropped, drop = FALSE] else columns
}

#' @export
refit_losses.default <- function(fit, responses) {
  model <- fit_model(fit)
  model$blueprint$outcomes <- NULL
  loss <- function(y) {
    model$y <- y
    refitted <- suppressWarnings(refit_to(fit, model), "shapefit_warning_convergence")
    warn_if_unconverged(refitted$converged)
    stats::deviance(refitted)
  }
  apply(responses, 2, loss)
}

# `reduced` may hold the fit without each term.
test_terms <- function(fit, terms, options, reduced = NULL) UseMethod("test_terms")

#' @export
test_terms.default <- function(fit, terms, options, reduced = NULL) {
  is_linear <- vapply(terms, function(term) length(term$x) == 0, NA)
  found <- if (any(is_linear)) linear_inference(fit, options$type, options$cluster)
  test <- function(label) {
    term <- terms[[label]]
    if (!is_linear[[label]]) {
      require_resampling(fit, options)
      return(bootstrap_test(reduced[[label]] %||% without_term(fit, term), fit, options))
    }
    wald_test(found, setdiff(term$z, which(is.na(found$estimates))))
  }
  sapply(names(terms), test, simplify = FALSE)
}

compare_fits <- function(first, second, options) UseMethod("compare_fits")

#' @export
compare_fits.default <- function(first, second, options) {
  check_same_data(first, second)
  is_rising <- is_nested(first, second)
  if (!is_rising && !is_nested(second, first)) {
    abort_as(
      "unsupported",
      "The fits are not nested: neither has all the terms of the other, in the same shapes.",
      "Compare them by `AIC()`, or by their errors on new data."
    )
  }
  small <- if (is_rising) first else second
  large <- if (is_rising) second else first
  test <- if (!spans_shapes(small, large)) {
    lapply(list(small, large), require_resampling, options)
    widened <- model_space(large)$widened
    bootstrap_test(small, if (is.null(widened)) large else widened(large, small), options)
  } else if (has_linear_terms(large)) {
    contrasts <- added_effects(small, large) %||% restrictions(small, large)
    wald_test(linear_inference(large, options$type, options$cluster), contrasts)
  } else {
    abort_as("unsupported", "The fits have the same terms, so there is nothing to test.")
  }
  test$df <- if (is_rising) test$df else -test$df
  test
}

check_same_data <- function(first, second) {
  same <- function(a, b) isTRUE(all.equal(a, b, check.attributes = FALSE, tolerance = 1e-12))
  if (!identical(class(first), class(second))) {
    abort_as("type", "The fits to compare must come from the same fitter.")
  }
  if (!same(first$y, second$y) || !same(model_weights(first), model_weights(second))) {
    abort_as(
      "value",
      "The fits to compare must have the same response, rows and weights.",
      "Missing values in an added term take rows out. Remove those from the data first."
    )
  }
  settings <- lapply(list(first, second), function(fit) model_space(fit)$setting)
  differs <- !vapply(Map(same, settings[[1]], settings[[2]]), isTRUE, NA)
  if (any(differs)) {
    message <- paste0("The fits to compare differ in ", enumerate(code(names(which(differs)))), ".")
    abort_as("unsupported", message)
  }
}

spans_shapes <- function(large, small) {
  inner <- model_space(small)
  outer <- model_space(large)
  has_match <- function(large, small, k) {
    any(outer$shapes == inner$shapes[k] & colSums(large$x != small$x[, k]) == 0)
  }
  all(vapply(
    seq_along(inner$shapes),
    outer$has_shape %||% has_match,
    NA,
    large = large,
    small = small
  ))
}

is_nested <- function(small, large) {
  if (!spans_shapes(large, small)) {
    return(FALSE)
  }
  if (!is.null(added_effects(small, large))) {
    return(TRUE)
  }
  lines <- cbind(
    level_column(large),
    large$x[, model_space(large)$holds_line, drop = FALSE],
    large$z
  )
  nrow(added_directions(lines, small$z, model_weights(large) > 0, 1e-7)) == 0
}

level_column <- function(fit) matrix(1, length(fit$y), model_space(fit)$holds_level)

# A row for each direction that the columns `added` have and `base` lacks, on the rows `used`. The
# coefficients that keep within `base` are those that every row takes to 0.
added_directions <- function(base, added, used, tolerance) {
  added <- (in_full(added) %||% base[, 0])[used, , drop = FALSE]
  factors <- qr(base[used, , drop = FALSE], tol = 1e-11)
  rest <- qr.resid(factors, added)
  sizes <- sqrt(colSums(added^2))
  rest[, sqrt(colSums(rest^2)) <= tolerance * sizes] <- 0
  if (all(rest == 0)) {
    return(added[0, , drop = FALSE])
  }
  factors <- qr(rest)
  qr.R(factors)[seq_len(factors$rank), order(factors$pivot), drop = FALSE]
}

# The places of the terms that `large` adds, if they are many and it has those of `small` as they
# stand. A panel then needs no factorisation.
added_effects <- function(small, large) {
  if (!inherits(large, "cvxreg") || NCOL(large$z) < 50) {
    return(NULL)
  }
  places <- match(colnames(small$z), colnames(large$z))
  # Two matrices are the same if they do the same to a random vector.
  probe <- seeded_uniforms(0, length(places))
  image <- function(z) unname(drop(matrix_product(z, probe)))
  is_kept <- length(places) == 0 ||
    !anyNA(places) &&
      isTRUE(all.equal(image(small$z), image(large$z[, places, drop = FALSE]), 1e-13))
  if (is_kept) setdiff(seq_len(ncol(large$z)), places)
}

restrictions <- function(small, large) {
  z <- large$z * rep(!is.na(linear_estimates(large)), each = nrow(large$z))
  added_directions(cbind(level_column(large), small$z), z, model_weights(large) > 0, 1e-11)
}

# `contrasts` is a matrix with a row for each, or the places of single coefficients.
contrasted <- function(x, contrasts) {
  if (is.matrix(contrasts)) matrix_product(x, t(contrasts)) else x[, contrasts, drop = FALSE]
}

# Whether all the `contrasts` of the coefficients are 0. `found` is from `linear_inference()`.
wald_test <- function(found, contrasts) {
  count <- NROW(contrasts)
  errors <- c(const = "equal variances", cluster = "clusters", HC1 = "HC1", HC3 = "HC3")
  test <- list(
    df = count,
    statistic = NA,
    p.value = NA,
    method = paste0("Wald test (", found$label %||% errors[[found$type]], ")")
  )
  tested <- names(found$estimates)[
    if (is.matrix(contrasts)) colSums(contrasts != 0) > 0 else contrasts
  ]
  doubts <- Filter(function(doubt) any(doubt$terms %in% tested), found$doubts)
  warn_of_doubts(doubts)
  if (count == 0 || length(doubts)) {
    return(test)
  }
  effects <- contrasted(t(replace(found$estimates, is.na(found$estimates), 0)), contrasts)
  squares <- inverse_forms(contrasted(found$scores, contrasts), c(effects))$form
  df <- covariance_df(found, contrasts)
  spare <- if (found$type == "const") df else df - count + 1
  if (is.null(squares) || !isTRUE(spare >= 1)) {
    warn_as("errors", "The data are too few to test so many coefficients with robust errors.")
    return(test)
  }
  test$statistic <- squares / count * if (spare < df) spare / df else 1
  test$p.value <- stats::pf(test$statistic, count, spare, lower.tail = FALSE)
  test
}

# The degrees of freedom of a Wishart matrix that is as noisy as the contrasts' robust covariance.
covariance_df <- function(found, contrasts) {
  count <- NROW(contrasts)
  if (!is.null(found$contrast_df)) {
    return(pooled_df(found, contrasts))
  }
  if (count == 1 || found$type %in% c("const", "cluster")) {
    return(found$df)
  }
  trials <- found$system$trials
  shares <- inverse_forms(
    contrasted(found$system$influence, contrasts),
    leverages = TRUE
  )$leverages /
    trials
  # A level's only row takes its variance from the others.
  noise <- sum((trials * shares^2 / (1 - shares))[shares < 0.9])
  min(found$df + count - 1, count * (count + 1) / 2 / noise)
}

# Where each contrast has degrees of freedom of its own: those that give the F ratio of uncorrelated
# ones the right mean, as Fai and Cornelius (1996) have it.
pooled_df <- function(found, contrasts) {
  if (!is.matrix(contrasts)) {
    contrasts <- t(placing(contrasts, length(found$estimates)))
  }
  scores <- contrasted(found$scores, contrasts)
  sizes <- pmax(sqrt(colSums(scores^2)), 1e-300)
  axes <- svd(scores / rep(sizes, each = nrow(scores)))$v
  each <- apply(crossprod(axes, contrasts / sizes), 1, found$contrast_df)
  if (min(each) <= 2) min(each) else 2 + 1 / mean(1 / (each - 2))
}

require_resampling <- function(fit, options) {
  require_support(fit, "resampling", "anova()")
  if (!is.null(options$cluster)) {
    hint <- "Name the linear terms in `drop1()`'s `scope`."
    abort_as("unsupported", "The test of a shaped term does not take `cluster`.", hint)
  }
}

nested_test <- function(small, large) {
  test <- c(
    null_model(large, small$fitted.values, fit_df(small)),
    list(redrawn = redrawn_terms(small), fits = lapply(list(large, small), portable), cost = 100)
  )
  structure(test, class = "nested_test")
}

bootstrap_test <- function(small, large, options) {
  test <- nested_test(small, large)
  method <- paste0(
    describe_bootstrap(test),
    " (",
    count_of(options$nsim, "resample"),
    ")",
    large[["widening"]]
  )
  found <- run_test(test, options$nsim, options$cl)
  c(found, list(df = fit_df(large) - fit_df(small), method = method))
}

#' @export
test_statistics.nested_test <- function(test, responses) {
  losses <- lapply(test$fits, refit_losses, responses)
  gain_over_null(test, losses[[1]], losses[[2]])
}
