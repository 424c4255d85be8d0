# One iteration of cvxreg_admm(), beside vectorised R and beside one pass over an n by n array.

source("common.R")

n <- 3000
data <- quadratic(n, 4)
run <- function(data, iterations) {
  suppressWarnings(cvxreg_admm(data$x, data$y, max_iter = iterations))
}
ours <- (seconds(function() run(data, 210)) - seconds(function() run(data, 10))) / 200

x <- scale(data$x) / sqrt(n - 1)
y <- c(scale(data$y)) / sqrt(n - 1)
inverses <- lapply(seq_len(n), function(j) solve(crossprod(x) + n * tcrossprod(x[j, ])))
iterate_in_r <- function(state, rho = 1 / n) {
  differences <- outer(state$theta, state$theta, "-")
  target <- state$nu / rho + state$eta
  sides <- crossprod(target + differences, cbind(1, x))
  slopes <- t(sapply(seq_len(n), function(j) {
    inverses[[j]] %*% (sides[j, -1] - sides[j, 1] * x[j, ])
  }))
  rises <- tcrossprod(cbind(x, -1), cbind(slopes, rowSums(x * slopes)))
  rest <- target - rises
  v <- y + rho * (colSums(rest) - rowSums(rest))
  theta <- (v + 2 * rho * sum(v)) / (1 + 2 * n * rho)
  gaps <- rises - outer(theta, theta, "-")
  eta <- pmin(gaps - state$nu / rho, 0)
  list(theta = theta, eta = eta, nu = state$nu + rho * (eta - gaps))
}
state <- list(theta = numeric(n), eta = matrix(0, n, n), nu = matrix(0, n, n))
in_r <- system.time(
  for (k in 1:5) {
    state <- iterate_in_r(state)
  }
)[["elapsed"]] /
  5
stopifnot(all.equal(mean(data$y) + sd(data$y) * sqrt(n - 1) * state$theta, fitted(run(data, 5))))

# R cannot update an array in place, so the plain pass is a few lines of C.
source_file <- file.path(tempdir(), "pass.c")
writeLines(
  "void pass(double *a, int *n, int *times) {
  for (int t = 0; t < *times; t++) for (long i = 0; i < (long) *n * *n; i++) a[i] = 0.5 * a[i] + 1;
}",
  source_file
)
system2(file.path(R.home("bin"), "R"), c("CMD", "SHLIB", source_file), stdout = FALSE)
dyn.load(sub("[.]c$", .Platform$dynlib.ext, source_file))
passes <- function(times) seconds(function() .C("pass", state$nu, as.integer(n), as.integer(times)))
pass <- (passes(110) - passes(10)) / 100

print(
  data.frame(iteration = ours, vectorised_r = in_r, ratio = in_r / ours, one_pass = pass),
  digits = 3
)
rm(state)
invisible(gc())
large <- quadratic(1e4, 4)
print(cbind(n = 1e4, measure(function() run(large, 20))))
