# A feasible convex fit by quadprog, to the standardised response. `slope_rows` has rows (a, b) that
# ask for a . slope >= b in standard units. With `tau`, the loss is that quantile's.
convex_rival <- function(x, y, w, slope_rows = NULL, tau = NULL) {
  x <- matrix(apply(x, 2, standard), nrow(x))
  y <- standard(y)
  w <- w / mean(w)
  n <- nrow(x)
  slope_of <- function(j) n + (j - 1) * ncol(x) + seq_len(ncol(x))
  size <- n + n * ncol(x) + if (is.null(tau)) 0 else n
  row <- function(places, entries) replace(numeric(size), places, entries)
  A <- matrix(0, size, 1)
  b <- 0
  for (j in seq_len(n)) {
    for (i in seq_len(n)[-j]) {
      A <- cbind(A, row(c(i, j, slope_of(j)), c(1, -1, x[j, ] - x[i, ])))
    }
    for (k in seq_len(NROW(slope_rows))) {
      A <- cbind(A, row(slope_of(j), head(slope_rows[k, ], -1)))
    }
    b <- c(b, numeric(n - 1), slope_rows[, ncol(x) + 1])
    if (!is.null(tau)) {
      A <- cbind(A, row(size - n + j, 1), row(c(j, size - n + j), 1))
      b <- c(b, 0, y[j])
    }
  }
  pull <- if (is.null(tau)) row(1:n, w * y) else row(c(1:n, size - n + 1:n), c((tau - 1) * w, -w))
  curvature <- if (is.null(tau)) row(1:n, w) else numeric(size)
  nearly_solve(curvature, pull, A, b, is_linear = !is.null(tau))[1:n]
}

# quadprog needs a strictly convex problem, and some room when constraints are degenerate. The
# least of each that works is used, and if none does the test fails.
nearly_solve <- function(curvature, pull, A, b, is_linear) {
  for (ridge in 10^(-9:-5)) {
    hessian <- diag(ridge + curvature, length(pull))
    room <- if (is_linear) 1e-8 else ridge / 100
    found <- try(quadprog::solve.QP(hessian, pull, A, b - room)$solution, silent = TRUE)
    if (is.numeric(found) && min(crossprod(A, found) - b) > -1e-6) {
      return(found)
    }
  }
  stop("quadprog found no rival")
}

# A fit has its shape if its planes give back its fitted values.
expect_on_planes <- function(fit, x, y) {
  tolerance <- 1e-6 * max(sd(y), 1e-7 * abs(y), na.rm = TRUE)
  expect_near(predict(fit, x[seq_len(ncol(fit$x))]), fitted(fit), tolerance)
}

check_convex <- function(fit, x, y, w) {
  expect_on_planes(fit, x, y)
  expect_no_worse(fitted(fit), convex_rival(fit$x, y, w), y, w)
}

# The rival's slopes lie in a polygon just inside the quarter circle.
check_lipschitz <- function(fit, x, y, w) {
  expect_on_planes(fit, x, y)
  slopes <- coef(fit)[, -1, drop = FALSE]
  expect_lte(max(-slopes, sqrt(rowSums(slopes^2)) - 1), 1e-9)
  angles <- (1:16 - 0.5) * pi / 32
  sides <- t(rbind(cos(angles), sin(angles)) * spread_of(y) / apply(fit$x, 2, spread_of))
  rows <- rbind(cbind(-diag(2), 0), cbind(sides, -cos(pi / 64)) / rowSums(sides))
  expect_no_worse(-fitted(fit), convex_rival(fit$x, -y, w, rows), -y, w)
}

check_quantile <- function(fit, x, y, w) {
  expect_on_planes(fit, x, y)
  cost <- function(residuals) residuals * (0.8 - (residuals < 0))
  expect_no_worse(fitted(fit), convex_rival(fit$x, y, w, tau = 0.8), y, w, cost)
}

# In two predictors, the homogeneous convex functions are made of planes and of hinges along the
# data's rays. At an optimum the loss falls along none of those, nor along the fit itself.
check_frontier <- function(fit, x, y, w) {
  values <- fitted(fit)
  expect_near(rowSums(coef(fit)[, -1, drop = FALSE] * fit$x) / values, 1 + 0 * y, 1e-6)
  expect_near(predict(fit, x) / values, 1 + 0 * y, 1e-6)
  cross <- outer(fit$x[, 1], fit$x[, 2])
  hinges <- (cross - t(cross)) * (cross - t(cross) > 1e-9 * cross)
  moves <- cbind(values, -values, fit$x, -fit$x, hinges) / values
  pulls <- colSums(w * log(y / values) * moves) / sqrt(pmax(sum(w) * colSums(w * moves^2), 1e-300))
  expect_lte(max(pulls), 1e-4)
}

check_admm <- function(fit, x, y, w) {
  exact <- suppressWarnings(cvxreg(x, y, weights = w, monotone = "increasing", lipschitz = 2))
  expect_lte(sqrt(weighted.mean((fitted(fit) - fitted(exact))^2, w)), 0.05 * spread_of(y))
}

check_smooth <- function(fit, x, y, w) {
  check_convex(fit$fit, x, y, w)
  planes <- coef(fit$fit)[, -1, drop = FALSE]
  smooth_at <- function(i) {
    heights <- fitted(fit$fit) + colSums(t(planes) * (fit$x[i, ] - t(fit$x)))
    max(heights) + 0.1 * log(mean(exp((heights - max(heights)) / 0.1)))
  }
  values <- vapply(seq_along(y), smooth_at, 0)
  values <- values + weighted.mean(fitted(fit$fit) - values, w)
  expect_near(fitted(fit), values, 1e-6 * max(sd(y), 1e-7 * abs(y), 1e-9, na.rm = TRUE))
}

# A few planes can do no better than the exact fit, and should do no worse than a line.
check_few_planes <- function(fit, x, y, w) {
  expect_on_planes(fit, x, y)
  loss <- function(values) sum(w * (y - values)^2) / spread_of(y)^2
  exact <- suppressWarnings(cvxreg(x, y, weights = w))
  if (exact$converged) {
    expect_gte(loss(fitted(fit)), loss(fitted(exact)) * (1 - 1e-5) - 1e-6 * max(w))
  }
  line <- lm.wfit(cbind(1, matrix(apply(fit$x, 2, standard), length(y))), standard(y), w)
  expect_no_worse(fitted(fit), line$fitted.values, y, w)
}

check_cv <- function(fit, x, y, w) {
  refit <- function(rows) {
    suppressWarnings(cvxreg(
      fit$fit$x[rows, , drop = FALSE],
      y[rows],
      lipschitz = fit$lipschitz_1se,
      weights = w[rows]
    ))
  }
  expect_identical(unname(fitted(fit)), unname(fitted(refit(TRUE))))
  held_out <- y
  for (fold in 1:2) {
    rows <- fit$foldid == fold
    held_out[rows] <- predict_anywhere(refit(!rows), fit$fit$x[rows, , drop = FALSE])
  }
  results <- fit$results
  error <- results$error[results$lipschitz == fit$lipschitz_1se]
  expect_near(error, weighted.mean((y - held_out)^2, w), 1e-9 * error)
  expect_lte(error, min(results$error) + results$std.error[which.min(results$error)])
}

check_stoned <- function(fit, x, y, w) {
  check_convex(fit$fit, x, y, w)
  errors <- y - fitted(fit$fit)
  third <- weighted.mean((errors - weighted.mean(errors, w))^3, w)
  cubed <- max(third / (sqrt(2 / pi) * (1 - 4 / pi)), 0)
  expect_near(fit$sigma_u^3, cubed, 1e-9 * weighted.mean(abs(errors)^3, w))
  expect_near(fitted(fit), fitted(fit$fit) + sqrt(2 / pi) * fit$sigma_u, 1e-12 * max(abs(y)))
}

quiet_stoned <- function(fit) {
  suppressWarnings(
    stoned(fit),
    paste0("shapefit_warning_", c("skewness", "variance", "flexible", "sizes"))
  )
}

# The penalised objective, from a fit's own values and violations.
penalised_objective <- function(fit, y) {
  sum((y - fitted(fit))^2) + fit$M^2 / 2 * fit$R2_aug * sum((fit$y - mean(fit$y))^2)
}

run_sweep(list(
  cvxreg = sweep_case(function(x, y, w) cvxreg(x, y, weights = w), check_convex),
  formula = sweep_case(
    function(x, y, w) cvxreg(y ~ ., cbind(x, y = y), weights = w, na.action = na.fail),
    function(fit, x, y, w) {
      expect_identical(unname(predict(fit, x)), unname(predict(cvxreg(x, y, weights = w), x)))
    }
  ),
  univariate = sweep_case(
    function(x, y, w) cvxreg(x[1], y + 0 * as.numeric(x[[2]]), weights = w),
    check_convex
  ),
  lipschitz = sweep_case(
    function(x, y, w) cvxreg(x, y, "concave", "increasing", 1, w),
    check_lipschitz
  ),
  quantile = sweep_case(
    function(x, y, w) cvxreg(x, y, weights = w, loss = "quantile", tau = 0.8),
    check_quantile
  ),
  frontier = sweep_case(
    function(x, y, w) cvxreg(x, y, weights = w, returns = "constant", error = "multiplicative"),
    check_frontier,
    stops_short = c(ill_conditioned, "outlying_response")
  ),
  admm = sweep_case(
    function(x, y, w) {
      cvxreg_admm(
        x,
        y,
        "convex",
        "increasing",
        2,
        weights = w,
        tol_primal = 1e-5,
        tol_gradient = 1e-4
      )
    },
    check_admm,
    stops_short = c(ill_conditioned, "two_rows", "mixed_scales")
  ),
  smooth = sweep_case(
    function(x, y, w) cvxreg_smooth(cvxreg(x, y, weights = w), 0.1),
    check_smooth
  ),
  planes = sweep_case(function(x, y, w) cvxreg_planes(x, y, weights = w), check_few_planes),
  `plain planes` = sweep_case(
    function(x, y, w) cvxreg_planes(x, y, smooth = FALSE, weights = w),
    check_few_planes
  ),
  cv = sweep_case(
    function(x, y, w) cv_cvxreg(x, y, nfolds = 2, weights = w),
    check_cv,
    refuses = "one_row"
  ),
  stoned = sweep_case(function(x, y, w) quiet_stoned(cvxreg(x, y, weights = w)), check_stoned),
  pmcls = sweep_case(function(x, y, w) pmcls(x, y), function(fit, x, y, w) {
    exact <- suppressWarnings(cvxreg(x, y, "concave", "increasing"))
    expect_lte(sum((y - fitted(fit))^2), ssr(exact) + 1e-6 * sum((y - mean(y))^2))
  }),
  dual_pmcls = sweep_case(
    function(x, y, w) dual_pmcls(x, y, M = 3, method = "literal"),
    function(fit, x, y, w) {
      structured <- penalised_objective(suppressWarnings(pmcls(x, y, M = 3)), y)
      expect_lte(penalised_objective(fit, y), structured + 1e-4 * sum((y - mean(y))^2))
    }
  )
))

# Beyond 200 rows the engine uses its sparse preconditioner, and quadprog is too slow. So the
# optimum is planted: three planes, and residuals that are a positive sum of the constraints that
# hold within each.
planted_response <- function(x, y, w, error) {
  x <- apply(data.matrix(x), 2, standard)
  heights <- cbind(0, x[, 1] - 0.3, x[, 2] - x[, 1] / 2 - 0.5)
  facet <- max.col(heights, "first")
  values <- heights[cbind(seq_along(y), facet)] + 3
  pull <- 0 * values
  withr::local_seed(1)
  for (j in rep(seq_along(y), 8)) {
    corners <- which(facet == facet[j])[sample.int(sum(facet == facet[j]), 3, replace = TRUE)]
    triangle <- rbind(1, t(x[corners, ]))
    shares <- if (rcond(triangle) > 1e-3) solve(triangle, c(1, x[j, ])) else -1
    if (all(shares >= 0)) {
      pull[j] <- pull[j] + min(w[c(j, corners)]) / 10
      pull[corners] <- pull[corners] - shares * min(w[c(j, corners)]) / 10
    }
  }
  noisy <- if (error == "additive") values + pull / w else values * exp(pull * values / w / 3)
  list(y = sum(range(y)) * noisy, optimum = sum(range(y)) * values)
}

planted_case <- function(error) {
  sweep_case(
    function(x, y, w) cvxreg(x, planted_response(x, y, w, error)$y, weights = w, error = error),
    function(fit, x, y, w) {
      planted <- planted_response(x, y, w, error)
      expect_on_planes(fit, x, planted$y)
      misses <- (fitted(fit) - planted$optimum) / sd(planted$y)
      expect_lte(sqrt(weighted.mean(misses^2, pmin(w, median(w)))), 1e-4)
    }
  )
}

run_sweep(
  list(large = planted_case("additive"), `large logs` = planted_case("multiplicative")),
  n = 260,
  kinds = setdiff(names(usable), c("one_row", "two_rows", "tibble", "names"))
)

# Beyond 700 planes, the preconditioner has unknowns of its own for each large facet.
run_sweep(
  list(facets = planted_case("additive"), `facets of logs` = planted_case("multiplicative")),
  n = 900,
  kinds = c("plain", "one_heavy_weight")
)

test_that("a multiplicative median converges where its optimum is a flat edge", {
  withr::local_seed(1)
  for (round in 1:3) {
    fit <- cvxreg(
      z ~ y + x,
      randu[sample(400), ],
      shape = "concave",
      monotone = "increasing",
      loss = "quantile",
      error = "multiplicative"
    )
    expect_lte(fit$iterations, 50)
  }
})

test_that("heavy rows do not end a run while light rows are still far off", {
  data <- withr::with_seed(23, sweep_data("extreme_weights", 260))
  expect_sound(planted_case("multiplicative"), "plain", data)
})
