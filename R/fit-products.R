# Products and sums of squares, of an ordinary matrix or a `panel_matrix()`.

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

cross_product <- function(x, other) {
  if (!is_panel(x)) {
    return(matrix_product(t(x), other))
  }
  sums_at(x$column, x$value * other, ncol(x)) +
    matrix_product(x$right, cross_product(x$left, other))
}

row_squares <- function(x) {
  if (is_panel(x)) pmax(x$value^2 + 2 * rowSums(x$left * half_gram(x)), 0) else rowSums(x^2)
}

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
