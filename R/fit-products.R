# Products and sums of squares, of an ordinary matrix or a `panel_matrix()`.

# `left %*% right`. The core gains by the zeros of `left`, and is far quicker than R's own BLAS.
matrix_product <- function(left, right) {
  if (is_panel(left)) {
    return(panel_sums(rust_panel_product, left, other = core_matrix(right), cross = FALSE))
  }
  # With so few columns on either side, the core's copies would cost more than the product.
  if (NCOL(right) == 1 || NCOL(left) <= 4 || as.numeric(length(left)) * ncol(right) < 1e7) {
    return(left %*% right)
  }
  sums <- call_core(rust_product, list(left = left, right = right), "Multiplying", copies = 1)
  `dim<-`(sums$entries, c(nrow(left), ncol(right)))
}

cross_product <- function(x, other) {
  if (!is_panel(x)) {
    return(matrix_product(t(x), other))
  }
  panel_sums(rust_panel_product, x, other = core_matrix(other), cross = TRUE)
}

row_squares <- function(x) {
  if (is_panel(x)) panel_sums(rust_panel_squares, x, by_row = TRUE) else rowSums(x^2)
}

column_squares <- function(x) {
  if (is_panel(x)) panel_sums(rust_panel_squares, x, by_row = FALSE) else colSums(x^2)
}

# `colSums(x * (B %*% x))`, where `B` has the `tcrossprod()` of each group's rows of `span` and
# `extra` side by side, and is 0 between the groups.
group_forms <- function(x, span, extra, groups) {
  if (is_panel(x) && max(tabulate(groups)) < ncol(span)) {
    span <- core_panel(span)
    return(panel_sums(rust_panel_group_forms, x, span = span, extra = extra, groups = groups))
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

# With `V` the inverse of `crossprod(x)`: the `form` of `vector` in `V`, and if they are wanted the
# `leverages`, which are those of the rows of `x`. Both are NULL if the columns depend on each
# other.
inverse_forms <- function(x, vector = numeric(ncol(x)), leverages = FALSE) {
  request <- list(x = if (is_panel(x)) core_panel(x) else x, vector = vector, leverages = leverages)
  call_core(rust_inverse_forms, request, "Testing")
}

panel_sums <- function(binding, x, ...) {
  call_core(binding, list(x = core_panel(x), ...), "Multiplying", copies = 1)$sums
}

core_panel <- function(x) {
  list(column = as.integer(x$column), value = x$value + 0, left = x$left, right = x$right)
}

core_matrix <- function(x) `storage.mode<-`(as.matrix(x), "double")
