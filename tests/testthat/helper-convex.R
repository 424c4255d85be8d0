expect_near <- function(actual, expected, tolerance) {
  testthat::expect_identical(length(actual), length(expected))
  testthat::expect_lte(max(0, abs(c(actual) - c(expected))), tolerance)
}

expect_refused <- function(code, kind, pattern) {
  testthat::expect_error(code, pattern, class = paste0("shapefit_error_", kind))
}

bowl <- function(n, d, noise = 0.25) {
  x <- matrix(runif(n * d, -1, 1), n)
  list(x = x, y = rowSums(x^2) + rnorm(n, sd = noise))
}

cobb_douglas <- function(n, d, noise = 1) {
  x <- matrix(runif(n * d, 10, 100), n)
  list(x = x, y = exp(rowMeans(log(x)) / 2) + rnorm(n, sd = noise))
}

ssr <- function(fit) sum(residuals(fit)^2)

# The most that any plane passes beyond any fitted value.
shape_violation <- function(fit, x) {
  gaps <- cbind(1, x) %*% t(coef(fit)) - fit$values
  max(if (fit$shape == "convex") gaps else -gaps)
}

# A convex fit by quadprog on all pairs. The tiny ridge on the slopes makes it strictly convex.
convex_by_quadprog <- function(x, y, weights = rep(1, length(y)), increasing = FALSE) {
  n <- nrow(x)
  d <- ncol(x)
  pair <- function(i, j) {
    replace(numeric(n + n * d), c(i, j, n + (j - 1) * d + seq_len(d)), c(1, -1, x[j, ] - x[i, ]))
  }
  pairs <- which(diag(n) == 0, arr.ind = TRUE)
  A <- cbind(mapply(pair, pairs[, 1], pairs[, 2]), if (increasing) diag(n + n * d)[, -seq_len(n)])
  hessian <- diag(c(weights, rep(1e-9, n * d)))
  quadprog::solve.QP(
    hessian,
    c(weights * y, numeric(n * d)),
    A,
    rep(-1e-11, ncol(A))
  )$solution[seq_len(n)]
}

# Algorithm 1 of Mazumder et al. as printed, with entry [i, j] for point i and plane j.
admm_by_the_paper <- function(x, y, iterations) {
  n <- nrow(x)
  x <- scale(x) / sqrt(n - 1)
  unit <- sd(y) * sqrt(n - 1)
  target <- (y - mean(y)) / unit
  rho <- 1 / n
  theta <- numeric(n)
  eta <- nu <- matrix(0, n, n)
  net <- function(pairs) colSums(pairs) - rowSums(pairs)
  history <- NULL
  for (iteration in seq_len(iterations)) {
    eta_bar <- nu / rho + eta + outer(theta, theta, "-")
    rises <- sapply(seq_len(n), function(j) qr.fitted(qr(sweep(x, 2, x[j, ])), eta_bar[, j]))
    v <- target + net(nu) + rho * net(eta - rises)
    theta <- (v + 2 * rho * sum(v)) / (1 + 2 * n * rho)
    gaps <- rises - outer(theta, theta, "-")
    eta <- pmin(gaps - nu / rho, 0)
    nu <- nu + rho * (eta - gaps)
    history <- rbind(history, c(norm(eta - gaps, "F") / n, sqrt(sum((theta - target - net(nu))^2))))
  }
  list(fitted = mean(y) + unit * theta, history = history)
}

# The matrix F and the vector c of Keshvari's problems (4) and (6), from Appendix 1.
keshvari_matrices <- function(x, y, M) {
  n <- nrow(x)
  a <- function(i) diag(n) - (col(diag(n)) == i) + (row(diag(n)) == i)
  block <- function(i) {
    slopes <- lapply(seq_len(ncol(x)), function(p) diag(x[, p] - x[i, p]))
    cbind(do.call(cbind, slopes), kronecker(t(seq_len(n) == i), diag(n)))
  }
  first <- solve(a(1), block(1))
  later <- lapply(2:n, function(i) M * (block(1) - a(1) %*% solve(a(i), block(i))))
  list(f = rbind(sqrt(2) * first, do.call(rbind, later)), c = drop(-2 * (y - mean(y)) %*% first))
}

panel_data <- function(units, years = 4) {
  withr::local_seed(1)
  n <- units * years
  data <- data.frame(unit = gl(units, years), year = gl(years, 1, n), a = runif(n), b = runif(n))
  data$z <- rnorm(n) + 50
  data$w <- replace(runif(n, 0.5, 2), c(6, 11), 0)
  data$y <- data$a^2 + data$b^2 + rnorm(units)[data$unit] + data$z + rnorm(n, sd = 0.2)
  data
}
