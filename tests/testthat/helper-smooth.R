# Penalised additive models written out in full, for other solvers to check.

smooth_data <- function(n = 150) {
  data <- data.frame(a = runif(n), b = rlnorm(n), z = rnorm(n), g = gl(2, 1, n), w = runif(n, 1, 2))
  data$site <- factor(sample(rep_len(1:12, n)))
  data$eta <- 2 *
    plogis(9 * data$a - 5) -
    log(data$b + 0.3) / 2 +
    data$z / 3 +
    rnorm(12)[data$site] / 2
  data$y <- data$eta + rnorm(n, sd = 0.3)
  data
}

# A spline's basis, and the rows that give the slopes and the bends of its control polygon.
literal_spline <- function(x, breaks) {
  knots <- (c(rep(breaks[1], 3), breaks, rep(max(breaks), 3)) - breaks[1]) / diff(range(breaks))
  x <- (x - breaks[1]) / diff(range(breaks))
  j <- seq_len(length(breaks) + 2)
  sites <- (knots[j + 1] + knots[j + 2] + knots[j + 3]) / 3
  slopes <- diff(diag(length(j))) / diff(sites)
  list(
    basis = splines::splineDesign(knots, x),
    slopes = slopes,
    bends = diff(slopes),
    x = x,
    sites = sites
  )
}

shape_signs <- c(increasing = 1, decreasing = -1, none = 0)

# A piece of a fit written out: its `basis`, `penalty` and `cone`.
literal_piece <- function(piece, fit) {
  shape <- fit$shapes[piece$shape, ]
  rows <- piece_rows(fit, piece, fit$x)
  x <- piece_predictors(fit, piece, fit$x, rows)
  w <- model_weights(fit)[rows]
  signs <- shape_signs[c(shape$values, shape$slopes, shape$second_values)]
  if (shape$kind == "random") {
    own <- list(basis = outer(x[[1]], seq_along(piece$effects), "==") + 0)
    own$penalty <- diag(piece$lambda, ncol(own$basis))
  } else if (shape$kind == "polygon") {
    sites <- sort(unique(x[[1]]))
    slopes <- diff(diag(length(sites))) / diff(sites)
    own <- list(basis = outer(x[[1]], sites, "==") + 0, penalty = diag(0, length(sites)))
    own$cone <- rbind(signs[1] * slopes, signs[2] * diff(slopes))
  } else if (shape$kind == "curve") {
    own <- literal_spline(x[[1]], piece$curve$breaks)
    own$penalty <- piece$lambda * crossprod(own$bends)
    own$cone <- rbind(signs[1] * own$slopes, signs[2] * own$bends)
    if (has_known_scale(fit$family)) {
      line <- (own$sites - mean(own$sites)) / sum((own$sites - mean(own$sites))^2)
      spread <- weighted.mean((own$x - weighted.mean(own$x, w))^2, w)
      own$penalty <- own$penalty + spread / 100 * tcrossprod(line)
    }
  } else {
    margins <- Map(literal_spline, x, lapply(piece$margins, `[[`, "breaks"))
    a <- margins[[1]]
    b <- margins[[2]]
    down <- function(rows) rows %x% diag(length(b$sites))
    across <- function(rows) diag(length(a$sites)) %x% rows
    own <- list(
      basis = t(sapply(seq_along(w), function(i) a$basis[i, ] %x% b$basis[i, ])),
      penalty = piece$lambda[1] *
        crossprod(down(a$bends)) +
        piece$lambda[2] * crossprod(across(b$bends)),
      cone = rbind(signs[1] * down(a$slopes), signs[3] * across(b$slopes))
    )
  }
  size <- ncol(own$basis)
  free <- if (shape$kind == "random") diag(size) else MASS::Null(colSums(w * own$basis))
  basis <- matrix(0, nrow(fit$x), size)
  basis[rows, ] <- own$basis
  cone <- (own$cone %||% matrix(0, 0, size)) %*% free
  cone <- cone[rowSums(cone != 0) > 0, , drop = FALSE]
  list(
    basis = basis %*% free,
    penalty = t(free) %*% own$penalty %*% free,
    cone = cone / sqrt(rowSums(cone^2))
  )
}

# The whole model in that form, with the linear columns first.
literal_model <- function(fit) {
  skip_if_not_installed("MASS")
  skip_if_not_installed("Matrix")
  linear <- list(basis = fit$z, penalty = diag(0, ncol(fit$z)), cone = matrix(0, 0, ncol(fit$z)))
  parts <- c(list(linear), lapply(fit$pieces, literal_piece, fit))
  blocks <- function(name) as.matrix(Matrix::bdiag(lapply(parts, `[[`, name)))
  list(
    basis = do.call(cbind, lapply(parts, `[[`, "basis")),
    penalty = blocks("penalty"),
    cone = blocks("cone"),
    part = rep(seq_along(parts) - 1, vapply(parts, function(part) ncol(part$basis), 0))
  )
}

# Each row's score. Intercepts that the fit integrates out are averaged over, on a fine grid.
marginal_scores <- function(fit, y) {
  family <- fit$family
  w <- model_weights(fit)
  eta <- unname(fit$linear.predictors)
  score <- function(eta) {
    mean <- family$linkinv(eta)
    w * (y - mean) * family$mu.eta(eta) / family$variance(mean)
  }
  piece <- Find(function(piece) isTRUE(piece$is_integrated), fit$pieces)
  if (is.null(piece)) {
    return(score(eta))
  }
  codes <- fit$x[, piece$shape]
  grid <- seq(-7, 7, 0.02) / sqrt(piece$lambda)
  etas <- outer(eta - piece$effects[codes], grid, "+")
  deviances <- apply(etas, 2, function(eta) family$dev.resids(y, family$linkinv(eta), w))
  losses <- sweep(rowsum(deviances, codes), 2, piece$lambda * grid^2, "+")
  chances <- prop.table(exp((apply(losses, 1, min) - losses) / 2), 1)
  rowSums(chances[codes, ] * apply(etas, 2, score))
}

# The linear predictor after one step of Fisher's scoring by quadprog, at the fit's own penalties.
# Only the optimum is left where it is.
quadprog_step <- function(fit, y = fit$y) {
  skip_if_not_installed("quadprog")
  model <- literal_model(fit)
  eta <- unname(fit$linear.predictors)
  offset <- fit[["offset"]] %||% 0
  mean <- fit$family$linkinv(eta)
  slope <- fit$family$mu.eta(eta)
  w <- model_weights(fit) * slope^2 / fit$family$variance(mean)
  gram <- crossprod(model$basis, w * model$basis)
  gram <- gram + model$penalty + diag(1e-11 * diag(gram))
  rhs <- crossprod(model$basis, w * (eta - offset) + marginal_scores(fit, y))
  size <- max(diag(gram))
  cone <- rbind(model$cone, 0)
  found <- quadprog::solve.QP(gram / size, rhs / size, t(cone), rep(-1e-12, nrow(cone)))
  drop(model$basis %*% found$solution) + offset
}

expect_penalised_optimum <- function(fit, tolerance = 1e-5) {
  expect_true(fit$converged)
  expect_equal(unname(fit$linear.predictors), quadprog_step(fit), tolerance = tolerance)
}
