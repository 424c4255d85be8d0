# cone_project() beside quadprog on dense random cones.

source("common.R")

report(
  cases(constraints = c(100, 300, 1000), dimension = c(1, 2)),
  function(constraints, dimension) {
    k <- constraints * dimension
    A <- matrix(rnorm(constraints * k), constraints)
    y <- rnorm(k)
    identity <- diag(k)
    columns <- t(A)
    ours <- seconds(function() cone_project(y, constraints = A))
    peer <- seconds(function() quadprog::solve.QP(identity, y, columns, factorized = TRUE))
    list(k = k, cone_project = ours, quadprog = peer, ratio = peer / ours)
  }
)
