random_metric <- function(k, trial) {
  switch(
    trial %% 3 + 1,
    diag(k),
    diag(runif(k, 0.1, 5), k),
    crossprod(matrix(rnorm(2 * k * k), 2 * k))
  )
}

# Small integers make ties and dependent vectors common.
random_entries <- function(count, trial) if (trial %% 2) rnorm(count) else sample(-1:1, count, TRUE)

test_that("the projection is in the cone, the residual in its polar, and they are orthogonal", {
  withr::local_seed(1)
  for (trial in 1:150) {
    k <- sample(12, 1)
    A <- matrix(random_entries(k * sample(15, 1), trial), ncol = k)
    M <- random_metric(k, trial)
    meq <- sample(0:min(2, nrow(A)), 1)
    fit <- cone_project(
      random_entries(k, trial),
      constraints = A,
      metric = if (trial %% 3 == 1) diag(M) else M,
      meq = meq
    )
    slack <- drop(A %*% fit$projection)
    expect_gte(min(slack, -slack[seq_len(meq)], fit$multipliers[seq_along(slack) > meq]), -1e-9)
    expect_near(M %*% fit$residual, -crossprod(A, fit$multipliers), 1e-8)
    expect_near(fit$projection %*% M %*% fit$residual, 0, 1e-8)
    expect_identical(fit$active, which(abs(slack) < 1e-9))
    expect_identical(fit$dimension, k - qr(A[fit$active, , drop = FALSE])$rank)
  }
})

test_that("the same holds with generators", {
  withr::local_seed(2)
  for (trial in 1:150) {
    k <- sample(12, 1)
    G <- matrix(random_entries(k * sample(12, 1), trial), k)
    free <- matrix(random_entries(k * sample(0:2, 1), trial), k)
    M <- random_metric(k, trial)
    fit <- cone_project(random_entries(k, trial), generators = G, free = free, metric = M)
    expect_gte(min(fit$coefficients), 0)
    expect_near(G %*% fit$coefficients + free %*% fit$free_coefficients, fit$projection, 1e-8)
    expect_lte(max(crossprod(cbind(G, free, -free), M %*% fit$residual)), 1e-8)
    expect_near(fit$projection %*% M %*% fit$residual, 0, 1e-8)
  }
})

test_that("the pivots are those of the paper's walk, at any scale", {
  withr::local_seed(3)
  for (trial in 1:10) {
    A <- matrix(rnorm(100), 10)
    y <- rnorm(10)
    basis <- solve(A)
    is_primal <- rep(TRUE, 10)
    at <- rep(1, 10)
    pivots <- 0L
    while (any((goal <- solve(basis, y)) < 0)) {
      reach <- ifelse(goal < 0, at / (at - goal), 1)
      j <- which.min(reach)
      at <- at + reach[j] * (goal - at)
      is_primal[j] <- !is_primal[j]
      basis[, j] <- if (is_primal[j]) solve(A)[, j] else -A[j, ]
      pivots <- pivots + 1L
    }
    expect_identical(cone_project(y, constraints = A)$pivots, pivots)
    expect_identical(cone_project(y * 1e12, generators = solve(A))$pivots, pivots)
  }
})

test_that("ties do not cycle or leave the method", {
  fit <- cone_project(200:1, constraints = diff(diag(200)))
  expect_near(fitted(fit), rep(100.5, 200), 1e-9)
  expect_identical(fit$method, "mixed bases")
})

test_that("bad cones and metrics are refused by name", {
  expect_refused(
    cone_project(1:2, diag(2), metric = matrix(1, 2, 2)),
    "value",
    "`metric` must be positive definite"
  )
  expect_refused(
    cone_project(1:2, diag(2), metric = c(1, 0)),
    "value",
    "`metric` must be positive definite"
  )
  expect_refused(cone_project(1:2, diag(2), metric = rbind(1:2, 3:4)), "value", "symmetric")
  expect_refused(cone_project(1:2, diag(3)), "size", "constraints")
  expect_refused(cone_project(1:2, diag(2), diag(2)), "argument", "either")
  expect_refused(cone_project(1:2, diag(2), meq = 3), "argument", "meq")
})
