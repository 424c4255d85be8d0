# Entry [i, j] says whether observation i is at or below observation j.
dominance <- function(x) {
  Reduce(`&`, lapply(as.data.frame(x), function(column) outer(column, column, "<=")))
}

isotonic_by_quadprog <- function(below, y, weights = rep(1, length(y))) {
  edges <- which(below & diag(length(y)) == 0, arr.ind = TRUE)
  A <- cbind(
    0,
    diag(length(y))[, edges[, 2], drop = FALSE] - diag(length(y))[, edges[, 1], drop = FALSE]
  )
  quadprog::solve.QP(diag(weights, length(y)), weights * y, A, rep(-1e-12, ncol(A)))$solution
}

# Algorithm GPAV as printed, on a strict order.
gpav_by_the_paper <- function(below, y, weights, order) {
  predecessors <- lapply(seq_along(y), function(i) which(below[, i]))
  head <- seq_along(y)
  for (k in order) {
    while (any(y[predecessors[[k]]] >= y[k])) {
      j <- predecessors[[k]][which.max(y[predecessors[[k]]])]
      predecessors[[k]] <- setdiff(union(predecessors[[j]], predecessors[[k]]), c(j, k))
      y[k] <- (weights[k] * y[k] + weights[j] * y[j]) / (weights[k] + weights[j])
      weights[k] <- weights[k] + weights[j]
      head[head == j] <- k
      predecessors <- lapply(predecessors, function(set) unique(replace(set, set == j, k)))
    }
  }
  y[head]
}

# The sorts of Section 4 as printed.
sort_by_the_paper <- function(name, x, y, below) {
  peel <- function(below, y, take) {
    left <- seq_along(y)
    done <- integer()
    while (length(left)) {
      lower <- left[colSums(below[left, left, drop = FALSE]) == 0]
      done <- c(done, head(lower[order(y[lower])], take))
      left <- setdiff(left, done)
    }
    done
  }
  switch(
    name,
    `1stComp` = do.call(order, as.data.frame(x)),
    SumOrd = order(rowSums(apply(x, 2, rank))),
    SumComp = order(rowSums(x)),
    NumPred = order(colSums(below)),
    NumSucc = order(-rowSums(below)),
    MinVal = peel(below, y, 1),
    Hasse1 = peel(below, y, Inf),
    Hasse2 = rev(peel(t(below), -y, Inf))
  )
}

# The least optimum for any loss, by the min-max formula over all upper and lower sets. `centre`
# gives the best value for a set of rows. Weights must be positive, and there can be few rows.
isotonic_by_sets <- function(below, centre) {
  subsets <- as.matrix(expand.grid(rep(list(c(FALSE, TRUE)), nrow(below))))
  uppers <- subsets[rowSums((subsets %*% below > 0) & !subsets) == 0, , drop = FALSE]
  keys <- drop(uppers %*% 2^(seq_len(nrow(below)) - 1))
  cells <- outer(keys, keys, function(upper, other) bitwAnd(upper, bitwNot(other)))
  used <- setdiff(cells, 0)
  centres <- vapply(used, function(key) centre(subsets[key + 1, ]), 0)
  centres <- matrix(centres[match(cells, used)], length(keys))
  vapply(
    seq_len(nrow(below)),
    function(i) max(apply(centres[uppers[, i], !uppers[, i], drop = FALSE], 1, min)),
    0
  )
}

# Returns a function of some rows, for `isotonic_by_sets()`.
centre_of <- function(y, w, loss, tau) {
  function(rows) {
    sorted <- which(rows)[order(y[rows])]
    y <- y[sorted]
    w <- w[sorted]
    if (loss == "quantile") {
      return(y[cumsum(w) >= tau * sum(w) * (1 - 1e-14)][1])
    }
    # Of the means with each split into under and over, the expectile is the most extreme.
    tilted <- w * ifelse(outer(seq_along(y), seq_along(y), ">"), tau, 1 - tau)
    y[1] + (if (tau > 0.5) max else min)(colSums(tilted * (y - y[1])) / colSums(tilted))
  }
}

# The order of a unimodal fit whose mode is at `x == mode`.
peaked <- function(x, mode) {
  outer(x, x, function(a, b) a <= b & b <= mode | a >= b & b >= mode)
}
