# The constraints on the coefficients of `conlm()`, in the core's form, each with a label.

coefficient_constraints <- function(terms, lower, upper, sum_to, A, b, meq, words) {
  lower <- check_limits(lower, "lower", terms, -Inf)
  upper <- check_limits(upper, "upper", terms, Inf)
  if (any(lower > upper)) {
    k <- which(lower > upper)[1]
    message <- paste0("The bounds on ", code(terms[k]), " are inconsistent: `lower` is ")
    abort_as("infeasible", paste0(message, lower[k], " and `upper` is ", upper[k], "."))
  }
  parts <- list(
    sum_constraint(sum_to, terms),
    worded_constraints(words, terms),
    general_constraints(A, b, meq, terms)
  )
  joined <- function(field) unlist(lapply(parts, `[[`, field))
  # The core takes the equalities first.
  order <- order(!joined("is_equality"))
  entries <- nonzero_entries(matrix(joined("A"), length(terms))[, order, drop = FALSE], "A")
  low <- which(lower > -Inf)
  high <- which(upper < Inf)
  list(
    dim = length(terms),
    constraint = c(entries$column, length(order) + seq_along(c(low, high))),
    coefficient = c(entries$row, low, high),
    entry = c(entries$value, rep(c(1, -1), c(length(low), length(high)))),
    bounds = c(joined("b")[order], lower[low], -upper[high]),
    equalities = sum(joined("is_equality")),
    labels = c(
      joined("labels")[order],
      paste(terms[low], ">=", limit_text(lower[low]), recycle0 = TRUE),
      paste(terms[high], "<=", limit_text(upper[high]), recycle0 = TRUE)
    )
  )
}

sum_constraint <- function(sum_to, terms) {
  if (!is.null(sum_to)) {
    total <- check_number(sum_to, "sum_to", "a finite number", is.finite)
    labels <- paste("sum =", limit_text(total))
    list(A = terms != "(Intercept)", b = total, is_equality = TRUE, labels = labels)
  }
}

limit_text <- function(values) as.character(signif(values, 7))

# Which coefficients some values are for. Without names, they may leave out the intercept.
match_coefficients <- function(given, count, name, terms, noun) {
  if (is.null(given)) {
    slopes <- which(terms != "(Intercept)")
    if (count != length(slopes)) {
      check_count(count, name, length(terms), noun, "one for each coefficient")
    }
    return(if (count == length(terms)) seq_along(terms) else slopes)
  }
  match_names(given, terms, name, "coefficient")
}

# A bound for each coefficient, which is `open` where there is none.
check_limits <- function(limits, name, terms, open) {
  values <- as_numbers(limits %||% open, name)
  if (anyNA(values) || any(values == -open)) {
    abort_must(
      "value",
      name,
      paste("made of finite numbers or", open),
      values[!values %in% open & !is.finite(values)][1]
    )
  }
  places <- if (length(values) == 1 && is.null(names(limits))) {
    terms != "(Intercept)"
  } else {
    match_coefficients(names(limits), length(values), name, terms, "value")
  }
  replace(rep(open, length(terms)), places, values)
}

general_constraints <- function(A, b, meq, terms) {
  if (is.null(A)) {
    check_needs_no_matrix(b, meq)
    return(NULL)
  }
  given <- check_matrix(A, "A")
  A <- matrix(0, length(terms), ncol(given))
  # Matrices often carry row names that mean nothing here, such as those of a spline basis.
  rows <- if (nrow(given) < length(terms) || any(rownames(given) %in% terms)) rownames(given)
  if (is.null(rows)) {
    check_upright(given, b, terms)
  }
  A[match_coefficients(rows, nrow(given), "A", terms, "row"), ] <- given
  checked <- check_constraints(A, "A", b, "b", meq, length(terms))
  is_equality <- seq_len(ncol(A)) <= checked$equalities
  relation <- ifelse(is_equality, "=", ">=")
  label <- function(k) {
    paste(combination_text(A[, k], terms, k), relation[k], limit_text(checked$bounds[k]))
  }
  labels <- vapply(seq_len(ncol(A)), label, "")
  is_named <- nzchar(colnames(given))
  labels[is_named] <- colnames(given)[is_named]
  list(A = A, b = checked$bounds, is_equality = is_equality, labels = labels)
}

# Other packages take a row for each constraint. Such a matrix could pass for one that leaves out
# the intercept's row, unless `b` or the labels of its columns say what they are.
check_upright <- function(A, b, terms) {
  has_labels <- !is.null(colnames(A)) && !any(colnames(A) %in% terms)
  is_settled <- nrow(A) == sum(terms != "(Intercept)") && (has_labels || length(b) == ncol(A))
  if (ncol(A) == length(terms) && nrow(A) != length(terms) && !is_settled) {
    abort_as(
      "size",
      paste0(
        "`A` must have a row for each coefficient and a column for each constraint, but is ",
        describe_value(A),
        " for ",
        count_of(length(terms), "coefficient"),
        "."
      ),
      "If its rows are constraints, give `t(A)`. If they are slopes, name them or give all of `b`."
    )
  }
}

# Column `k` of `A` as it would be written, such as "wt - 2 hp", if that is short.
combination_text <- function(entries, terms, k) {
  used <- which(entries != 0)
  if (!length(used) %in% 1:4) {
    return(paste0("A[, ", k, "]"))
  }
  sizes <- ifelse(abs(entries[used]) == 1, "", paste0(limit_text(abs(entries[used])), " "))
  text <- paste0(ifelse(entries[used] < 0, "- ", "+ "), sizes, terms[used], collapse = " ")
  sub("^\\+ ", "", sub("^- ", "-", text))
}

# A row for each constraint.
constraint_normals <- function(constraints) {
  normals <- matrix(0, length(constraints$bounds), constraints$dim)
  replace(normals, cbind(constraints$constraint, constraints$coefficient), constraints$entry)
}

# `normals %*% coef >= bounds` in the core's form. The first rows are the `equalities`.
as_constraints <- function(normals, bounds, equalities = 0) {
  check_constraints(t(normals), "A", bounds, "b", equalities, ncol(normals))
}

# Only the constraints that are chosen, each as an equality.
as_equalities <- function(constraints, is_chosen) {
  chosen <- which(is_chosen)
  normals <- constraint_normals(constraints)[chosen, , drop = FALSE]
  as_constraints(normals, constraints$bounds[chosen], length(chosen))
}
