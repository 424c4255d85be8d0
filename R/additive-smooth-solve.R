# Fits an additive model that has penalised terms, terms by group or a swept factor, and evaluates
# the result. Its `pieces` are the fitted terms, with one for each level of a `by`.

has_pieces <- function(shapes) any(shape_kinds(shapes) != "polygon") || !all(is.na(shapes[["by"]]))

pieces_of <- function(fit, k) Filter(function(piece) piece$shape == k, fit$pieces)

# The core's term for the shape `k`, on the rows of `x`.
core_term <- function(model, x, k, has_intercept) {
  shape <- lapply(model$shapes, `[`, k)
  columns <- shape_columns(model$shapes, k)
  if (shape$kind %in% c("random", "fixed")) {
    baseline <- as.integer(shape$kind == "fixed" && has_intercept)
    count <- length(model$blueprint$levels[[k]]) - baseline
    return(list(kind = shape$kind, codes = as.integer(x[, k]) - baseline, count = count))
  }
  term <- list(
    kind = shape$kind,
    x = x[, k],
    values = c(shape$values, shape$second_values),
    slopes = c(shape$slopes, "none"),
    sizes = c(shape$size, shape$second_size),
    smooth = shape$smooth
  )
  term$x2 <- if (!is.na(columns$second)) x[, columns$second]
  levels <- NULL
  if (!is.na(columns$by)) {
    levels <- model$blueprint$levels[[columns$by]]
    term[c("codes", "count")] <- list(as.integer(x[, columns$by]), length(levels))
  }
  check_term_rows(term, shape$label, colnames(x)[c(k, columns$second)], levels)
  term
}

check_term_rows <- function(term, label, names, levels) {
  refuse <- function(is_wrong, problem) {
    where <- if (length(levels)) paste(" at the level", enumerate(quoted(levels[is_wrong])))
    hint <- if (length(levels)) "Merge that level with another, or drop its rows."
    abort_as("size", paste0("The term ", code(label), " ", problem, where, "."), hint)
  }
  counts <- if (length(levels)) tabulate(term$codes, term$count) else Inf
  if (any(counts < 2)) {
    refuse(counts < 2, "needs two rows in each level of `by`, but has only one row, or none,")
  }
  is_constant <- function(values) min(values) == max(values)
  for (j in which(term$kind != "polygon" & !is.na(names))) {
    values <- term[[c("x", "x2")[j]]]
    is_flat <- if (length(levels)) tapply(values, term$codes, is_constant) else is_constant(values)
    if (any(is_flat)) {
      refuse(is_flat, paste0("needs two distinct values of ", code(names[j]), ", but has one"))
    }
  }
  is_line <- if (term$kind == "surface") has_two_points(term)
  if (any(is_line)) {
    refuse(is_line, "needs three distinct pairs of values, but has two")
  }
}

# For each level of a surface. Two points cannot tell its predictors apart.
has_two_points <- function(term) {
  points <- complex(real = term$x, imaginary = term$x2)
  is_pair <- function(points) {
    others <- points[points != points[1]]
    all(others == others[1])
  }
  if (is.null(term$codes)) is_pair(points) else tapply(points, term$codes, is_pair)
}

call_smooth_core <- function(problem, terms, family) {
  problem <- c(
    problem[c("z", "y", "weights", "offset", "max_iter")],
    list(terms = terms, family = core_family(family)),
    list(has_known_scale = has_known_scale(family), estimates_theta = estimates_theta(family))
  )
  found <- call_core(rust_smooth_fit, problem, "Fitting")
  found$family <- if (estimates_theta(family)) negbin_family(found$theta) else family
  found
}

# `problem` is that of `solve_additive()`. The shapes numbered in `shaped` are fitted, and the first
# curve or surface takes the level of any constant that was added after the model's own columns.
solve_pieces <- function(model, problem, x, shaped) {
  has_intercept <- identical(colnames(model$z)[1], "(Intercept)")
  terms <- lapply(shaped, core_term, model = model, x = x, has_intercept = has_intercept)
  found <- call_smooth_core(problem, terms, model$family)
  is_by <- !is.na(model$shapes$by[shaped])
  counts <- ifelse(is_by, vapply(terms, function(term) term$count %||% 1L, 0L), 1L)
  level <- if (needs_constant(model)) without_na(found$linear[ncol(model$z) + 1]) else 0
  finish <- function(block, k, code, term) {
    piece <- c(list(shape = k, code = code), block$fitted, without_nulls(block[-1]))
    if (identical(k, level_holder(model$shapes)) && level != 0) {
      part <- if (term$kind == "surface") "heights" else c("curve", "coefficients")
      piece[[part]] <- piece[[part]] + level
    }
    if (term$kind == "fixed") {
      piece$effects[tabulate(term$codes, term$count) == 0] <- NA
      piece$effects <- c(if (has_intercept) 0, piece$effects)
      piece$columns <- c(if (has_intercept) NA, piece$columns)
    }
    piece
  }
  codes <- replace(sequence(counts), rep(!is_by, counts), NA)
  found$pieces <- Map(finish, found$blocks, rep(shaped, counts), codes, rep(terms, counts))
  found$curves <- list()
  found$rough$spread <- found$spread
  found
}

# The same answer as the core's plain solver gives, for a model whose `z` has the indicators of a
# factor of many levels. It is NULL if some effects are not identified, which that solver explains.
solve_by_sweeping <- function(model, problem, shaped) {
  own <- which(colnames(problem$z) %in% model$blueprint$swept_columns)
  if (length(own) == 0 || anyDuplicated(colnames(model$z))) {
    return(NULL)
  }
  codes <- as.integer(problem$z %*% replace(numeric(ncol(problem$z)), own, seq_along(own)))
  polygon <- function(j) {
    shape <- as.list(model$shapes[shaped[j], c("values", "slopes", "smooth")])
    c(list(kind = "polygon", x = problem$x[, j], sizes = 0), shape)
  }
  terms <- c(
    lapply(seq_along(shaped), polygon),
    list(list(kind = "fixed", codes = codes, count = length(own)))
  )
  linear <- numeric(ncol(problem$z))
  problem$z <- problem$z[, -own, drop = FALSE]
  found <- call_smooth_core(problem, terms, model$family)
  is_confounded <- vapply(found$blocks, `[[`, NA, "is_confounded")
  is_short <- anyNA(found$linear) || min(tabulate(codes, length(own))) == 0
  if (is_short || any(is_confounded) || found$status != "optimal") {
    return(NULL)
  }
  fitted <- lapply(found$blocks, `[[`, "fitted")
  linear[-own] <- found$linear
  linear[own] <- fitted[[length(fitted)]]$effects
  found$linear <- linear
  found$curves <- lapply(fitted[seq_along(shaped)], `[[`, "curve")
  found$dimension <- as.integer(round(found$dimension))
  found$rough <- NULL
  found
}

# The rows of `x` that a piece applies to.
piece_rows <- function(fit, piece, x) {
  by <- shape_columns(fit$shapes, piece$shape)$by
  if (is.na(by)) seq_len(nrow(x)) else which(x[, by] == piece$code)
}

# A piece's predictors at some rows of `x`.
piece_predictors <- function(fit, piece, x, rows) {
  second <- shape_columns(fit$shapes, piece$shape)$second
  lapply(c(piece$shape, stats::na.omit(second)), function(column) x[rows, column])
}

piece_values <- function(piece, predictors) {
  x <- predictors[[1]]
  if (!is.null(piece$effects)) {
    return(c(0, without_na(piece$effects))[x + 1])
  }
  if (is.null(piece$curve)) {
    request <- c(piece[c("margins", "heights")], list(x = x, x2 = predictors[[2]]))
    values <- call_core(rust_surface_values, request, "Predicting")$values
    return(replace(values, is.na(x + predictors[[2]]), NA))
  }
  values <- curve_values(piece$curve, x)
  if (any(piece$ends != 0)) {
    edges <- range(piece$curve$breaks)
    values <- values + piece$ends[1] * pmin(x - edges[1], 0) + piece$ends[2] * pmax(x - edges[2], 0)
  }
  values
}

# The shaped term `k` at the rows of `x`.
shaped_values <- function(fit, x, k) {
  if (is.null(fit[["pieces"]])) {
    return(curve_values(fit$curves[[k]], x[, k]))
  }
  values <- rep(if (length(pieces_of(fit, k))) NA_real_ else 0, nrow(x))
  for (piece in pieces_of(fit, k)) {
    rows <- piece_rows(fit, piece, x)
    values[rows] <- piece_values(piece, piece_predictors(fit, piece, x, rows))
  }
  values
}

# The term's label, with its level of `by`.
piece_label <- function(piece, fit, label = fit$shapes$label[piece$shape]) {
  by <- shape_columns(fit$shapes, piece$shape)$by
  if (is.na(by)) {
    label
  } else {
    paste0(label, ":", colnames(fit$x)[by], fit$blueprint$levels[[by]][piece$code])
  }
}
