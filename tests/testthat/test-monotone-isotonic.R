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

test_that("quantiles are the least optimum, and expectiles the optimum, on predictors and graphs", {
  withr::local_seed(7)
  for (trial in 1:24) {
    x <- matrix(sample(4, 8 * (1 + trial %% 3), TRUE), 8)
    x <- x[!duplicated(x) | trial > 12, , drop = FALSE]
    y <- round(rowSums(x) + rnorm(nrow(x), sd = 3))
    w <- sample(3, nrow(x), TRUE) / 10
    for (loss in c("quantile", "expectile")) {
      tau <- c(0.1, 1 / 3, 0.5, 0.9)
      expected <- sapply(tau, function(tau) {
        isotonic_by_sets(dominance(x), centre_of(y, w, loss, tau))
      })
      fit_by <- function(...) {
        unname(fitted(isotonic(y = y, weights = w, loss = loss, tau = tau, ...)))
      }
      expect_near(fit_by(x = x), expected, 1e-12)
      expect_near(fit_by(x = -x, monotone = "decreasing"), expected, 1e-12)
      if (trial <= 12) {
        expect_near(fit_by(edges = dominance(x)), expected, 1e-12)
        expect_near(fit_by(edges = t(dominance(x)), monotone = "decreasing"), expected, 1e-12)
      }
    }
  }
  one_group <- isotonic(rep(0, 1000), sample(1000), loss = "quantile", tau = 1:99 / 100)
  expect_equal(unname(fitted(one_group)[1, ]), 1:99 * 10)
})

test_that("all four methods agree at size, for each loss, with bounds and zero weights", {
  withr::local_seed(8)
  n <- 3000
  x <- sample(n)
  y <- round(x / 1000 + rnorm(n), 1)
  weights <- rbinom(n, 3, 0.5)
  # A last node that stands apart keeps the graph from being a chain.
  path <- cbind(order(x)[-n], order(x)[-1])
  for (loss in c("squared", "quantile", "expectile")) {
    for (lower in list(rep(-Inf, n), x / 1000 - rexp(n, 0.2))) {
      tau <- if (loss == "squared") 0.5 else 0.2
      fit_by <- function(rows, ...) {
        bounds <- list(lower = lower[rows], upper = abs(lower[rows] - x[rows] / 500))
        fit <- isotonic(
          y = y[rows],
          weights = weights[rows],
          loss = loss,
          tau = tau,
          lower = bounds$lower,
          upper = bounds$upper + x[rows] / 1000,
          ...
        )
        fitted(fit)[1:n]
      }
      chain <- fit_by(1:n, x = x)
      expect_near(fit_by(1:n, x = cbind(x, 0)), chain, 1e-11)
      expect_near(fit_by(1:n, x = cbind(x, 0, x)), chain, 1e-11)
      expect_near(
        fit_by(c(1:n, which.max(ifelse(weights > 0, y, -Inf))), edges = path),
        chain,
        1e-11
      )
    }
  }
})

test_that("three or more predictors agree with the graph of their order", {
  withr::local_seed(9)
  for (d in c(3, 6)) {
    x <- matrix(rnorm(1200 * d), 1200)
    for (y in list(rowSums(x) + rnorm(1200), rnorm(1200), -rowSums(x))) {
      weights <- 10^runif(1200, -3, 3)
      on_graph <- isotonic(y = y, weights = weights, edges = dominance(x))
      expect_near(fitted(isotonic(x, y, weights = weights)), fitted(on_graph), 1e-10)
    }
  }
})

test_that("many predictors need no graph of the order", {
  withr::local_seed(10)
  withr::local_options(shapefit.memory_limit = 4e6)
  # Each of the lower half is covered by each of the upper half.
  x <- cbind(1:4000, c(2000:1, 4000:2001), 0)
  expect_equal(fitted(isotonic(x, rep(1:0, each = 2000))), rep(0.5, 4000))
  expect_refused(gpav(x, rep(1:0, each = 2000)), "memory", "4 MB")
})

test_that("bounds are met by the optimum, which clipping would miss", {
  expect_equal(fitted(isotonic(1:3, c(9, 0, 3), upper = c(1, Inf, Inf))), c(1, 1, 3))
  expect_equal(fitted(isotonic(1:3, c(9, 0, 3), upper = 3.5)), rep(3.5, 3))
  expect_equal(fitted(isotonic(1:3, 1:3, weights = c(1, 0, 1), lower = c(0, 5, 0))), c(1, 5, 5))
  data <- data.frame(x = c(1, NA, 2, 3), y = c(2, 0, 1, 3), least = c(0, 9, 1.8, 0))
  fit <- isotonic(y ~ x, data, lower = least, upper = 2.5)
  expect_equal(unname(fitted(fit)), c(1.8, 1.8, 2.5))
  expect_equal(unname(fitted(update(fit, lower = NULL))), c(1.5, 1.5, 2.5))
  expect_output(print(fit), "increasing; lower and upper bounds")
})

test_that("contradictory bounds name two rows", {
  lower <- c(3, 0, 0)
  upper <- c(9, 9, 1)
  named <- "`lower` is 3 in row 1, but `upper` is 1 in row 3"
  for (order in list(list(x = 1:3), list(x = matrix(1:3, 3, 3)), list(edges = cbind(1:2, 2:3)))) {
    arguments <- c(order, list(y = 1:3, lower = lower, upper = upper))
    expect_refused(do.call(isotonic, arguments), "infeasible", named)
    expect_equal(fitted(do.call(isotonic, c(arguments, monotone = "decreasing"))), c(3, 2, 1))
  }
  data <- data.frame(x = c(NA, 1:3), y = 0, a = c(0, lower), b = c(0, upper))
  expect_refused(isotonic(y ~ x, data, lower = a, upper = b), "infeasible", "row 2.*row 4")
  expect_refused(isotonic(1:3, 1:3, lower = 2, upper = 1), "infeasible", "No value")
  expect_refused(
    isotonic(1:3, 1:3, "unimodal", lower = c(3, 0, 3), upper = c(9, 1, 9)),
    "infeasible",
    "3 in row 1.*1 in row 2"
  )
})

test_that("a unimodal fit has the best mode", {
  skip_if_not_installed("quadprog")
  withr::local_seed(11)
  for (trial in 1:10) {
    x <- sample(12, 20, TRUE)
    y <- dnorm(x, trial, 3) * 10 + rnorm(20)
    w <- runif(20, 0.1, 3)
    rivals <- sapply(unique(x), function(mode) isotonic_by_quadprog(peaked(x, mode), y, w))
    best <- rivals[, which.min(colSums(w * (y - rivals)^2))]
    expect_near(fitted(isotonic(x, y, "unimodal", w)), best, 1e-8)
    expect_near(fitted(isotonic(x, y + 1e7, "unimodal", w, loss = "expectile")) - 1e7, best, 1e-7)
  }
  for (unit in c(1e-200, 1e200)) {
    for (loss in c("squared", "expectile")) {
      expect_near(fitted(isotonic(x, y * unit, "unimodal", w, loss = loss)) / unit, best, 1e-8)
    }
  }
  lifted <- isotonic(1:4, numeric(4), "unimodal", lower = c(0, 1, 2, 0))
  expect_equal(fitted(lifted), c(0, 1, 2, 0))
  idle <- isotonic(1:7, c(9, 1, 9, 3, 9, 2, 9), "unimodal", rep_len(0:1, 7))
  expect_equal(fitted(idle), c(1, 1, 1, 3, 2, 2, 2))
  expect_refused(isotonic(cbind(x, x), y, "unimodal"), "unsupported", "one predictor, not 2")
  expect_refused(isotonic(y = y, edges = rbind(1:2), monotone = "unimodal"), "unsupported", "edges")
  expect_refused(gpav(x, y, "unimodal"), "argument", "decreasing")
})

test_that("unimodal quantiles share a mode only if they would cross", {
  x <- rep(1:3, each = 2)
  quartiles <- function(y) {
    unname(fitted(isotonic(x, y, "unimodal", loss = "quantile", tau = c(0.25, 0.75))))[c(1, 3, 5), ]
  }
  expect_equal(quartiles(c(2, 4, 1, 5, 0, 6)), cbind(c(2, 1, 0), c(4, 5, 6)))
  x <- rep(1:4, each = 2)
  y <- c(5, 2, 0, 1, 0, 1, 2, 2)
  taus <- c(0.4, 0.6)
  alone <- sapply(taus, function(tau) {
    fitted(isotonic(x, y, "unimodal", loss = "quantile", tau = tau))
  })
  expect_true(any(alone[, 1] > alone[, 2]))
  joint <- isotonic(x, y, "unimodal", loss = "quantile", tau = taus)
  expect_true(all(fitted(joint)[, 1] <= fitted(joint)[, 2]))
  shared <- sapply(1:4, function(mode) {
    sum(sapply(taus, function(tau) {
      residuals <- y - isotonic_by_sets(peaked(x, mode), centre_of(y, rep(1, 8), "quantile", tau))
      sum(residuals * (tau - (residuals < 0)))
    }))
  })
  expect_equal(sum(deviance(joint)), min(shared))
})

test_that("outcomes are fitted as probabilities", {
  trial <- data.frame(dose = 1:4, hit = c(1, 6, 0, 2), miss = c(9, 4, 0, 3))
  expected <- c(0.1, 8 / 15, 8 / 15, 8 / 15)
  counts <- isotonic(cbind(hit, miss) ~ dose, trial)
  expect_equal(unname(fitted(counts)), expected)
  expect_equal(fitted(isotonic(trial$dose, trial[2:3])), expected)
  expect_equal(fitted(gpav(y = trial[2:3], edges = cbind(1:3, 2:4))), expected)
  outcome <- factor(rep(c("yes", "no"), c(9, 16)))
  single <- isotonic(rep(c(1:4, 1:4), c(trial$hit, trial$miss)), outcome)
  expect_equal(predict(single, 1:4), expected)
  expect_output(print(single), "1 for \"yes\"")
  expect_identical(
    c(counts$response_type, single$response_type, isotonic(1:3, c(0, 1, 2))$response_type),
    c("counts", "binary", "numeric")
  )
  expect_refused(isotonic(1:3, gl(3, 1)), "type", "two levels")
})

test_that("infinite predictors count by their order alone", {
  withr::local_seed(12)
  for (d in 1:3) {
    x <- matrix(sample(c(-9, -1, 0, 1, 9), 300 * d, TRUE), 300)
    y <- rowSums(sign(x)) + rnorm(300)
    infinite <- ifelse(abs(x) == 9, x * Inf, x)
    fit <- isotonic(infinite, y)
    expect_identical(fitted(fit), fitted(isotonic(x, y)))
    expect_identical(predict(fit, infinite), fitted(fit))
    heuristic <- fitted(gpav(infinite, y, order = "SumComp"))
    expect_true(all(outer(heuristic, heuristic, "<=")[dominance(x)]))
  }
  expect_refused(isotonic(c(-Inf, NaN), 1:2), "value", "row 2")
})
