# dea_scores() beside a linear program for each unit, and the level of the frontiers' intervals and
# tests, in percent. Usage: Rscript efficiency.R [PART ...], where the parts are 1 for speed, 2 for
# the scores' intervals, 3 for StoNED's, and 4 for the test of returns to scale.

source("common.R")
parts <- arguments(1:4)

# Doubling the inputs multiplies the outputs by 2^power. `truth` is the score along the outputs.
firms <- function(n, inputs = 2, outputs = 3, power = 0.9) {
  x <- rlnorm(n, sdlog = 0.7) * matrix(rlnorm(n * inputs, sdlog = 0.3), n)
  mix <- matrix(runif(n * outputs, 0.2, 1), n)
  truth <- exp(abs(rnorm(n, sd = 0.3)))
  size <- exp(power * rowMeans(log(x)))
  list(x = x, y = mix / sqrt(rowSums(mix^2)) * size / truth, truth = truth, size = size)
}

if (1 %in% parts) {
  report(cases(units = 10^(4:6)), function(units) {
    measure(function() with(firms(units), dea_scores(x, y)))[c("seconds", "MB")]
  })

  # The peers are timed on the first 100 units.
  report(
    rbind(cases(units = c(1000, 5000), columns = 5), cases(units = 5000, columns = 10)),
    function(units, columns) {
      data <- firms(units, 0.4 * columns, 0.6 * columns)
      rows <- rbind(t(data$x), t(data$y), 1)
      senses <- rep(c("<=", ">=", "="), c(ncol(data$x), ncol(data$y), 1))
      score <- function(i) {
        own <- cbind(c(-data$x[i, ], 0 * data$y[i, ], 0), rows)
        lpSolve::lp("min", c(1, numeric(units)), own, senses, c(0 * data$x[i, ], data$y[i, ], 1))
      }
      loop <- system.time(right <- sapply(1:100, function(i) score(i)$objval))[["elapsed"]]
      by_peer <- function() {
        Benchmarking::dea(data$x[1:100, ], data$y[1:100, ], XREF = data$x, YREF = data$y)
      }
      peer <- if (nzchar(system.file(package = "Benchmarking"))) seconds(by_peer) else NA
      ours <- seconds(function() dea_scores(data$x, data$y))
      list(
        seconds = ours,
        times_lpSolve = loop * units / 100 / ours,
        times_Benchmarking = peer * units / 100 / ours,
        difference = max(abs(fitted(dea_scores(data$x, data$y))[1:100] - right))
      )
    }
  )

  report(cases(units = 1000, samples = 2000), function(units, samples) {
    fit <- with(firms(units), dea_scores(x, y))
    list(seconds = seconds(function() confint(fit, nsim = samples)))
  })
}

# The edge is the smallest and the largest twentieth of the units. The errors are in logs.
if (2 %in% parts) {
  set.seed(1)
  grid <- cases(units = c(100, 400), returns = c("constant", "variable"), columns = c(2, 5))
  report(grid, function(units, returns, columns) {
    trial <- function() {
      power <- if (returns == "constant") 1 else 0.9
      data <- firms(units, columns %/% 2, columns - columns %/% 2, power)
      fit <- dea_scores(data$x, data$y, "output", returns)
      limits <- confint(fit, nsim = 300)
      covers <- limits[, 1] <= data$truth & data$truth <= limits[, 2]
      is_edge <- abs(rank(data$size) - (units + 1) / 2) > 0.45 * units
      c(
        covered = mean(covers),
        on_edge = mean(covers[is_edge]),
        truth_worse = mean(data$truth > limits[, 2]),
        bias = mean(log(fitted(fit) / data$truth)),
        corrected_bias = mean(log(limits[, 3] / data$truth))
      )
    }
    as.list(100 * rowMeans(replicate(if (columns == 2) 200 else 40, trial())))
  })
}

if (3 %in% parts) {
  set.seed(1)
  grid <- rbind(
    cases(inputs = 1, sigma_u = c(0.15, 0.6), sets = 150),
    cases(inputs = 3, sigma_u = 0.6, sets = 60)
  )
  report(grid, function(inputs, sigma_u, sets) {
    trial <- function() {
      x <- matrix(runif(150 * inputs, 1, 10), 150)
      y <- 3 * rowMeans(log(x)) - abs(rnorm(150, sd = sigma_u)) + rnorm(150, sd = 0.3)
      fit <- if (inputs == 3) {
        shapegam(y ~ concave(X1) + concave(X2) + concave(X3), data.frame(x, y))
      } else {
        cvxreg(x, y, "concave", "increasing")
      }
      suppressWarnings(confint(stoned(fit), "sigma_u", nsim = if (inputs == 1) 79 else 39))
    }
    limits <- matrix(replicate(sets, trial()), 2)
    covers <- limits[1, ] <= sigma_u & sigma_u <= limits[2, ]
    list(covered = 100 * mean(covers), width = median(limits[2, ] - limits[1, ]))
  })
}

# 50 firms with two inputs. Returns are constant at a power of 1.
if (4 %in% parts) {
  set.seed(1)
  report(cases(power = c(1, 0.9), error = c("additive", "multiplicative")), function(power, error) {
    rejects <- function() {
      x <- matrix(runif(100, 1, 10), 50)
      y <- 3 * sqrt(x[, 1] * x[, 2])^power
      y <- if (error == "additive") y + rnorm(50, sd = 0.4) else y * rlnorm(50, sdlog = 0.08)
      fit <- function(returns) {
        cvxreg(x, y, "concave", "increasing", returns = returns, error = error)
      }
      anova(fit("constant"), fit("variable"), nsim = 19)[2, "Pr(>Stat)"] <= 0.05
    }
    sets <- if (power == 1) 200 else 40
    list(sets = sets, rejected = 100 * mean(replicate(sets, rejects())))
  })
}
