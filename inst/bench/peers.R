# shapefit beside the R solvers that people use for the same problems.

source("common.R")

compare <- function(ours, peer) {
  times <- c(seconds(ours), seconds(peer))
  list(shapefit = times[1], peer = times[2], ratio = times[2] / times[1])
}

problems <- list(
  `one predictor, 1,000 / quadprog` = function() {
    x <- 1:1000 / 1000
    y <- x^2 + rnorm(1000, sd = 0.3)
    bends <- t(diff(diag(1000), differences = 2))
    compare(function() cvxreg(x, y), function() {
      quadprog::solve.QP(diag(1000), y, bends, factorized = TRUE)
    })
  },
  `100 x 100 grid / Iso::biviso` = function() {
    cells <- as.matrix(expand.grid(1:100, 1:100))
    y <- rowSums(cells) / 100 + rnorm(1e4)
    compare(function() isotonic(cells, y), function() Iso::biviso(matrix(y, 100)))
  },
  `chain of a million / fdrtool::monoreg` = function() {
    x <- 1:1e6 / 1e6
    y <- x + rnorm(1e6)
    compare(function() isotonic(x, y), function() fdrtool::monoreg(x, y))
  },
  `moninc, 8 x 200 / quadprog` = function() {
    data <- spectra(8, 200)
    vectorised <- function() {
      hessian <- kronecker(crossprod(data$X), diag(200))
      quadprog::solve.QP(hessian, crossprod(data$Y, data$X), kronecker(diag(8), t(diff(diag(200)))))
    }
    compare(function() cmls(data$X, data$Y, "moninc"), vectorised)
  }
)
report(cases(problem = names(problems)), function(problem) problems[[problem]]())
