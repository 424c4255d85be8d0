test_that("the exact fit is quadprog's, in every dimension", {
  skip_if_not_installed("quadprog")
  withr::local_seed(1)
  for (d in 1:4) {
    x <- matrix(rnorm(40 * d), 40)
    y <- rowSums(x) + rnorm(40, sd = 2)
    weights <- runif(40, 0.1, 3)
    expected <- isotonic_by_quadprog(dominance(x), y, weights)
    expect_near(fitted(isotonic(x, y, weights = weights)), expected, 1e-8)
    expect_near(fitted(isotonic(-x, y, "decreasing", weights)), expected, 1e-8)
    expect_near(fitted(isotonic(y = y, weights = weights, edges = dominance(x))), expected, 1e-8)
  }
})

test_that("the sweep and the minimum cut agree at size", {
  withr::local_seed(2)
  x <- matrix(round(rnorm(12000), 2), 6000)
  for (y in list(rowSums(x) + rnorm(6000), -rowSums(x), 1.5^(50 * rowSums(x)), round(rowSums(x)))) {
    sweep <- fitted(isotonic(x, y))
    expect_near(
      (fitted(isotonic(cbind(x, 0), y)) - sweep) / (abs(sweep) + min(abs(y)) + 1e-3),
      numeric(6000),
      1e-9
    )
  }
})

test_that("monotone data come back unchanged, however they grow", {
  x <- cbind(1:2000, 1:2000)
  expect_identical(fitted(isotonic(x, 1.4^(1:2000))), 1.4^(1:2000))
  expect_near(
    fitted(isotonic(x[1:3, ], c(0.1, 0.7, 0.5), weights = c(1e15, 1e-9, 1e-9))),
    c(0.1, 0.6, 0.6),
    1e-12
  )
})

test_that("gpav() is the paper's algorithm under each of its sorts", {
  withr::local_seed(3)
  for (trial in 1:12) {
    x <- matrix(rnorm(35 * (2 + trial %% 3)), 35)
    y <- rowSums(x) + rnorm(35, sd = 2)
    weights <- runif(35, 0.1, 3)
    below <- dominance(x) & diag(35) == 0
    for (sort in c(
      "1stComp",
      "SumOrd",
      "SumComp",
      "NumPred",
      "NumSucc",
      "MinVal",
      "Hasse1",
      "Hasse2"
    )) {
      order <- sort_by_the_paper(sort, x, y, below)
      fit <- gpav(x, y, weights = weights, order = sort)
      expect_identical(fit$order, order)
      expect_near(fitted(fit), gpav_by_the_paper(below, y, weights, order), 1e-12)
      expect_near(fitted(fit), ave(weights * y, fit$blocks) / ave(weights, fit$blocks), 1e-12)
      on_graph <- gpav(
        y = y,
        weights = weights,
        edges = below,
        order = if (grepl("Comp|Ord", sort)) order else sort
      )
      expect_near(fitted(on_graph), fitted(fit), 1e-12)
    }
  }
})

test_that("an optimal order makes gpav() exact (Theorem 3.1)", {
  withr::local_seed(4)
  x <- matrix(rnorm(600), 300)
  y <- rowSums(x) + rnorm(300)
  exact <- fitted(isotonic(x, y))
  expect_near(fitted(gpav(x, y, order = order(exact, rowSums(x)))), exact, 1e-12)
})

test_that("predictions are the largest fitted value below", {
  withr::local_seed(5)
  for (d in 1:3) {
    x <- matrix(round(rnorm(300 * d), 1), 300)
    fit <- isotonic(x, rowSums(x) + rnorm(300), weights = rbinom(300, 2, 0.6))
    new <- rbind(x, matrix(rnorm(200 * d, sd = 2), 200))
    expected <- apply(new, 1, function(point) {
      max(min(fitted(fit)), fitted(fit)[colSums(t(x) <= point) == d])
    })
    expect_identical(predict(fit, new), expected)
    expect_identical(expected[1:300], fitted(fit))
  }
  expect_equal(
    predict(isotonic(c(0, 2, 2), c(0, 1, 3)), c(-1, 1, 5), method = "linear"),
    c(0, 1, 2)
  )
})

test_that("ordered factors keep their order", {
  data <- data.frame(
    dose = ordered(c("low", "mid", "high"), c("low", "mid", "high")),
    y = c(1, 3, 2)
  )
  fit <- isotonic(y ~ dose, data)
  expect_equal(unname(predict(fit, data.frame(dose = c("high", "low")))), c(2.5, 1))
  expect_refused(isotonic(y ~ factor(dose, ordered = FALSE), data), "type", "ordered")
})

test_that("all forms of a graph agree", {
  skip_if_not_installed("Matrix")
  skip_if_not_installed("igraph")
  edges <- rbind(c(1, 2), c(1, 3), c(1, 3), c(4, 5))
  sparse <- Matrix::sparseMatrix(edges[, 1], edges[, 2], dims = c(6, 6))
  for (graph in list(
    edges,
    as.data.frame(edges),
    sparse,
    as.matrix(sparse),
    igraph::make_graph(t(edges), n = 6)
  )) {
    expect_equal(fitted(isotonic(y = c(8, 7, 0, 2, 1, 9), edges = graph)), c(4, 7, 4, 1.5, 1.5, 9))
  }
  expect_equal(fitted(isotonic(y = 1:2, edges = rbind(1:2), monotone = "decreasing")), c(1.5, 1.5))
  expect_equal(fitted(gpav(y = 2:1, edges = matrix(0, 0, 2))), 2:1)
})

test_that("bad graphs and orders are refused", {
  expect_refused(
    isotonic(y = 1:5, edges = rbind(c(1, 2), c(2, 3), c(3, 4), c(4, 2))),
    "graph",
    "2 -> 3 -> 4 -> 2"
  )
  expect_refused(isotonic(y = 1:3, edges = rbind(c(1, 4))), "value", "out of range")
  expect_refused(gpav(c(3, 1, 2), 1:3, order = 1:3), "graph", "puts 1 before 3")
  expect_refused(gpav(1:3, 1:3, order = c(1, 1, 2)), "argument", "permutation")
  expect_refused(gpav(y = 1:3, edges = rbind(1:2), order = "SumComp"), "unsupported", "predictors")
  expect_refused(isotonic(1:3, 1:3, edges = rbind(1:2)), "argument", "exactly one")
})

test_that("named nodes are matched to the response's names", {
  skip_if_not_installed("igraph")
  edges <- data.frame(from = c("c", "a"), to = c("a", "b"))
  graph <- igraph::graph_from_data_frame(edges)
  for (form in list(edges, graph, igraph::as_adjacency_matrix(graph, sparse = FALSE))) {
    expect_equal(fitted(isotonic(y = c(a = 1, b = 2, c = 3), edges = form)), c(a = 2, b = 2, c = 2))
  }
  expect_refused(isotonic(y = 1:3, edges = edges), "value", "names of `y`")
})

test_that("long chains agree with isoreg() and with the sweep, at any scale", {
  withr::local_seed(6)
  y <- seq_len(5000) / 500 + rnorm(5000)
  expect_near(fitted(isotonic(1:5000, y)), isoreg(y)$yf, 1e-10)
  for (response in list(y, round(y), exp(30 * y))) {
    weights <- 10^runif(5000, -10, 10)
    sweep <- fitted(isotonic(cbind(1:5000, 0), response, weights = weights))
    chain <- fitted(isotonic(1:5000, response, weights = weights))
    expect_true(all(
      abs(chain - sweep) <= 1e-9 * abs(sweep) + 1e-12 * min(abs(response) + (response == 0))
    ))
  }
})
