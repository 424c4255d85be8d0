# The factors of an additive model that have no columns in `z`: those of `by`, of random intercepts,
# and one of very many fixed levels. Each is a column of codes in `x`, counted from 1.

# A fixed factor with more levels than this is swept out by the core.
many_levels <- 100

# The levels that occur. Numbers and times stay so, since their text may not tell them apart.
group_levels <- function(column, name) {
  if (NCOL(column) != 1 || !is.atomic(column)) {
    abort_must("type", name, "a factor or a vector", column)
  }
  if (anyNA(column)) {
    abort_as("value", paste(code(name), "has missing values."), "`na.action` can drop those rows.")
  }
  if (is.numeric(column)) {
    return(sort(unique(as_doubles(column))))
  }
  if (inherits(column, "POSIXct")) {
    return(sort(unique(column)))
  }
  column <- as.factor(column)
  levels <- levels(column)[tabulate(column, nlevels(column)) > 0]
  warn_of_similar_levels(levels, name)
  levels
}

# A new level of a random intercept gets the code 0. Any other new level is refused.
group_codes <- function(column, name, levels, is_random) {
  if (!is_random) {
    return(match_levels(column, name, levels))
  }
  codes <- level_codes(column, levels)
  if (anyNA(codes)) replace(codes, is.na(codes) & !is.na(column), 0) else codes
}

check_random_terms <- function(model) {
  for (k in which(model$shapes$kind == "random")) {
    term <- variables_of(attr(model$frame, "terms"))[[model$shapes$variable[k]]]
    levels <- model$blueprint$levels[[k]]
    if (!is_bar(term) && is.numeric(levels)) {
      hint <- paste0(
        "For an intercept in each of its values, write `(1 | ",
        model$shapes$name[k],
        ")`."
      )
      refuse_term(
        term,
        "of a number it is a random slope, which is not available.",
        hint,
        "unsupported"
      )
    }
    if (length(levels) < 2) {
      refuse_term(term, "a random intercept needs at least two levels.", kind = "size")
    }
    if (length(levels) == length(model$y) && !has_known_scale(model$family)) {
      refuse_term(
        term,
        "with one row in every level, it cannot be told from the noise.",
        kind = "size"
      )
    }
  }
}

# The fixed factor that is worth sweeping out, as a row for `shapes`, or NULL. It stands in no
# interaction, has treatment contrasts, and has at least as many levels as any random intercept.
swept_factor <- function(frame, shapes) {
  terms <- attr(frame, "terms")
  uses <- term_uses(terms)
  count <- function(column) if (is.factor(column)) nlevels(column) else length(unique(column))
  linear <- setdiff(which(rowSums(uses) > 0), shapes$variable)
  factors <- Filter(function(k) is.factor(frame[[k]]) || is.character(frame[[k]]), linear)
  # Without an intercept, the first categorical variable has a column for every level.
  categorical <- length(factors) + sum(vapply(frame[linear], is.logical, NA))
  is_alone <- function(k) sum(uses[, uses[k, ]]) == 1 && has_treatment_contrasts(frame[[k]])
  candidates <- if (attr(terms, "intercept") == 1 || categorical == 1) Filter(is_alone, factors)
  counts <- vapply(frame[candidates], count, 0)
  rivals <- vapply(frame[shapes$variable[shapes$kind == "random"]], count, 0)
  if (max(counts, 0) > max(many_levels, rivals - 1)) {
    k <- candidates[which.max(counts)]
    read <- list(list(kind = "fixed", x = variables_of(terms)[[k]]))
    structure(shape_table(read, terms, k, which(uses[k, ])), levels = max(counts))
  }
}

has_treatment_contrasts <- function(column) {
  !is.ordered(column) &&
    is.null(attr(column, "contrasts")) &&
    identical(getOption("contrasts")[[1]], "contr.treatment")
}

# Beside polygons alone, a swept factor that has not too many `cells` as indicators is listed as
# glm() lists it: in its place among the coefficients, and in the summary.
lists_levels <- function(shapes, cells) {
  all(is_unpenalised(shapes) & is.na(shapes$by)) && cells <= 2e8
}

# The fitted intercepts of the swept fixed factor, named as in glm(), with their `codes`, and the
# `order` that puts the coefficients of `z` and then these as `coef()` has them. It is NULL if there
# is no such factor, or for a fit `without_levels()`.
fixed_effects <- function(fit) {
  k <- match("fixed", fit$shapes$kind)
  if (is.na(k) || isTRUE(fit[["hides_levels"]])) {
    return(NULL)
  }
  piece <- pieces_of(fit, k)[[1]]
  codes <- which(!is.na(piece$columns))
  names <- paste0(fit$shapes$label[k], fit$blueprint$levels[[k]][codes])
  columns <- seq_len(ncol(fit$z))
  list(
    values = stats::setNames(piece$effects[codes], names),
    codes = codes,
    order = append(
      columns,
      ncol(fit$z) + seq_along(codes),
      fit$blueprint$levels_after %||% ncol(fit$z)
    ),
    shape = k,
    piece = piece
  )
}

# Those of the columns of `z`. The field `coefficients` also has any listed levels.
column_coefficients <- function(fit) fit[["column_coefficients"]] %||% fit$coefficients

with_listed_levels <- function(fit) {
  if (!is.null(fit$blueprint$levels_after)) {
    fit$column_coefficients <- fit$coefficients
    fit$coefficients <- linear_estimates(fit)
  }
  fit
}

# A summary, and the tests of other terms, have no use for the covariance of thousands of levels.
without_levels <- function(fit) replace(fit, "hides_levels", TRUE)
