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
  dimnames(full) <- if (!is.null(x$names)) list(NULL, x$names)
  full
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
  cells <- group + count * (x$column - 1)
  full[sort(unique(cells))] <- full[sort(unique(cells))] + rowsum(x$value, cells)
  full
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
