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
