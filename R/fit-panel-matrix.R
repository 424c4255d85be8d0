# A matrix with a column for each unit of a panel, in space that grows with the rows alone. It is
# the sum of `tcrossprod(left, right)`, and of one `value` in one `column` of each row. A large
# panel's linear terms have this form, and so has their influence on the estimates.
#
# It can be indexed, and its rows scaled. All other arithmetic works on the full matrix.

panel_matrix <- function(column, value, left, right, names = NULL) {
  parts <- list(column = column, value = value, left = left, right = right, names = names)
  structure(parts, class = "shapefit_panel_matrix")
}

is_panel <- function(x) inherits(x, "shapefit_panel_matrix")

in_full <- function(x) if (is_panel(x)) as.matrix(x) else x

# A few columns that are finite on just the rows where `x` is.
held_columns <- function(x) if (is_panel(x)) cbind(x$left, x$value) else x

# The `right` that makes the columns of `left` those at `places` among `count`.
placing <- function(places, count) outer(seq_len(count), places, "==") + 0

#' @export
dim.shapefit_panel_matrix <- function(x) c(nrow(x$left), nrow(x$right))

#' @export
dimnames.shapefit_panel_matrix <- function(x) list(NULL, x$names)

#' @export
as.matrix.shapefit_panel_matrix <- function(x, ...) {
  require_memory(16 * prod(dim(x)))
  full <- matrix_product(unname(x$left), t(unname(x$right)))
  rows <- which(x$value != 0 | is.na(x$value))
  cells <- cbind(rows, x$column[rows])
  full[cells] <- full[cells] + x$value[rows]
  `colnames<-`(full, x$names)
}

#' @export
`[.shapefit_panel_matrix` <- function(x, i, j, drop = TRUE) {
  if (nargs() == 2) {
    return(as.matrix(x)[i])
  }
  if (!missing(i)) {
    x <- panel_matrix(x$column[i], x$value[i], x$left[i, , drop = FALSE], x$right, x$names)
  }
  if (!missing(j)) {
    kept <- stats::setNames(seq_len(ncol(x)), x$names)[j]
    if (length(kept) == 0 || anyDuplicated(kept) || anyNA(kept)) {
      return(if (length(kept)) as.matrix(x)[, j, drop = drop] else matrix(0, nrow(x), 0))
    }
    column <- match(x$column, kept)
    value <- x$value * !is.na(column)
    right <- x$right[kept, , drop = FALSE]
    x <- panel_matrix(replace(column, is.na(column), 1L), value, x$left, right, names(kept))
  }
  if (drop) drop(as.matrix(x)) else x
}

#' @export
Ops.shapefit_panel_matrix <- function(e1, e2) {
  operator <- match.fun(.Generic) # nolint: object_usage_linter.
  if (missing(e2)) {
    return(operator(as.matrix(e1)))
  }
  x <- if (is_panel(e1)) e1 else e2
  other <- if (is_panel(e1)) e2 else e1
  if (identical(operator, `*`) && is.null(dim(other)) && length(other) %in% c(1, nrow(x))) {
    return(panel_matrix(x$column, other * x$value, other * x$left, x$right, x$names))
  }
  operator(in_full(e1), in_full(e2))
}

#' @export
cbind.shapefit_panel_matrix <- function(...) do.call(cbind, lapply(list(...), in_full))

#' @export
rowsum.shapefit_panel_matrix <- function(x, group, ...) {
  group <- as.integer(factor(group))
  count <- max(group)
  rows <- which(x$value != 0 | is.na(x$value))
  column <- replace(rep(1L, count), group[rows], x$column[rows])
  left <- rowsum(x$left, group)
  if (all(column[group[rows]] == x$column[rows])) {
    return(panel_matrix(column, c(rowsum(x$value, group)), left, x$right, x$names))
  }
  full <- as.matrix(panel_matrix(column, numeric(count), left, x$right, x$names))
  full + c(sums_at(group + count * (x$column - 1), x$value, length(full)))
}

# A row for each of `count` places, with the sum of the rows of `values` that belong there.
sums_at <- function(places, values, count) {
  sums <- matrix(0, count, NCOL(values))
  sums[sort(unique(places)), ] <- rowsum(values, places)
  sums
}

# The cells that are not 0, as the core reads them.
panel_cells <- function(x) {
  others <- which(rowSums(x$right != 0) > 0)
  full <- as.matrix(x[, others, drop = FALSE])
  cells <- which(full != 0, arr.ind = TRUE)
  rows <- which(x$value != 0 & !x$column %in% others)
  list(
    row = c(cells[, 1], rows),
    column = c(others[cells[, 2]], x$column[rows]),
    value = c(full[cells], x$value[rows]),
    columns = ncol(x)
  )
}

# The functions below take an ordinary matrix too.

# `left %*% right`. The core gains by the zeros of `left`, and is far quicker than R's own BLAS.
matrix_product <- function(left, right) {
  if (is_panel(left)) {
    right <- unname(as.matrix(right))
    listed <- left$value * right[left$column, , drop = FALSE]
    return(listed + matrix_product(left$left, matrix_product(t(left$right), right)))
  }
  if (NCOL(right) == 1 || as.numeric(length(left)) * ncol(right) < 1e7) {
    return(left %*% right)
  }
  sums <- call_core(rust_product, list(left = left, right = right), "Multiplying", copies = 1)
  `dim<-`(sums$entries, c(nrow(left), ncol(right)))
}

# `crossprod(x, other)`
cross_product <- function(x, other) {
  if (!is_panel(x)) {
    return(matrix_product(t(x), other))
  }
  sums_at(x$column, x$value * other, ncol(x)) +
    matrix_product(x$right, cross_product(x$left, other))
}

# `rowSums(x^2)`
row_squares <- function(x) {
  if (is_panel(x)) pmax(x$value^2 + 2 * rowSums(x$left * half_gram(x)), 0) else rowSums(x^2)
}

# `colSums(x^2)`
column_squares <- function(x) if (is_panel(x)) column_forms(x, x$value, x$left) else colSums(x^2)

# `colSums(x * (B %*% x))`, where `B` has the `tcrossprod()` of each group's rows of `span` and
# `extra` side by side, and is 0 between the groups.
group_forms <- function(x, span, extra, groups) {
  if (is_panel(x) && max(tabulate(groups)) < ncol(span)) {
    return(panel_group_forms(x, span, extra, groups))
  }
  forms <- 0
  for (rows in split(seq_along(groups), groups)) {
    own <- cbind(span[rows, , drop = FALSE], extra[rows])
    part <- in_full(x[rows, , drop = FALSE])
    forms <- forms +
      if (length(rows) < ncol(own)) {
        colSums(part * matrix_product(tcrossprod(own), part))
      } else {
        colSums(cross_product(own, part)^2)
      }
  }
  forms
}

# Works on each group's block of `B`, so it suits small groups.
panel_group_forms <- function(x, span, extra, groups) {
  require_memory(40 * max(tabulate(groups))^2)
  halves <- half_gram(span)
  values <- x$value
  left <- x$left
  for (rows in split(seq_along(groups), groups)) {
    is_shared <- function(x) outer(x$column[rows], x$column[rows], "==")
    half <- matrix_product(halves[rows, , drop = FALSE], t(span$left[rows, , drop = FALSE]))
    block <- is_shared(span) * tcrossprod(span$value[rows]) + tcrossprod(extra[rows])
    block <- block + half + t(half)
    values[rows] <- (is_shared(x) * block) %*% values[rows]
    left[rows, ] <- matrix_product(block, left[rows, , drop = FALSE])
  }
  column_forms(x, values, left)
}

# With `H` this times `t(x$left)`, `tcrossprod(x)` is `H + t(H)` but for the values' own products.
half_gram <- function(x) {
  x$value * x$right[x$column, , drop = FALSE] + matrix_product(x$left, crossprod(x$right)) / 2
}

# `colSums(x * (B %*% x))` for a symmetric `B`, given `B %*% x$left`, and the `values` that `B`
# leaves in the cells of `x$value`.
column_forms <- function(x, values, left) {
  beside <- 2 *
    sums_at(x$column, x$value * left, ncol(x)) +
    matrix_product(x$right, cross_product(x$left, left))
  pmax(c(sums_at(x$column, x$value * values, ncol(x))) + rowSums(beside * x$right), 0)
}
