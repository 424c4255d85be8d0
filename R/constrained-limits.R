# The constraints on the coefficients of `conlm()`, in the core's form, each with a label.

coefficient_constraints <- function(terms, lower, upper, sum_to, A, b, meq) {
  lower <- check_limits(lower, "lower", terms, -Inf)
  upper <- check_limits(upper, "upper", terms, Inf)
  if (any(lower > upper)) {
    k <- which(lower > upper)[1]
    message <- paste0("The bounds on ", code(terms[k]), " are inconsistent: `lower` is ")
    abort_as("infeasible", paste0(message, lower[k], " and `upper` is ", upper[k], "."))
  }
  general <- general_constraints(A, b, meq, terms)
  if (!is.null(sum_to)) {
    general$A <- cbind(terms != "(Intercept)", general$A)
    general$b <- c(check_number(sum_to, "sum_to", "a finite number", is.finite), general$b)
    general$meq <- general$meq + 1
    general$labels <- c(paste("sum =", limit_text(general$b[1])), general$labels)
  }
  low <- which(lower > -Inf)
  high <- which(upper < Inf)
  entries <- nonzero_entries(general$A, "A")
  list(
    dim = length(terms),
    constraint = c(entries$column, length(general$b) + seq_along(c(low, high))),
    coefficient = c(entries$row, low, high),
    entry = c(entries$value, rep(c(1, -1), c(length(low), length(high)))),
    bounds = c(general$b, lower[low], -upper[high]),
    equalities = general$meq,
    labels = c(
      general$labels,
      paste(terms[low], ">=", limit_text(lower[low]), recycle0 = TRUE),
      paste(terms[high], "<=", limit_text(upper[high]), recycle0 = TRUE)
    )
  )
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
    return(list(A = matrix(0, length(terms), 0), b = numeric(), meq = 0, labels = character()))
  }
  given <- check_matrix(A, "A")
  A <- matrix(0, length(terms), ncol(given))
  # Matrices often carry row names that mean nothing here, such as those of a spline basis.
  rows <- if (nrow(given) < length(terms) || any(rownames(given) %in% terms)) rownames(given)
  A[match_coefficients(rows, nrow(given), "A", terms, "row"), ] <- given
  checked <- check_constraints(A, "A", b, "b", meq, length(terms))
  relation <- ifelse(seq_len(ncol(A)) <= checked$equalities, "=", ">=")
  label <- function(k) {
    paste(combination_text(A[, k], terms, k), relation[k], limit_text(checked$bounds[k]))
  }
  labels <- vapply(seq_len(ncol(A)), label, "")
  is_named <- nzchar(colnames(given))
  labels[is_named] <- colnames(given)[is_named]
  list(A = A, b = checked$bounds, meq = checked$equalities, labels = labels)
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
