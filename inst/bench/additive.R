# Time and memory of shapegam() with four terms, beside mgcv's unconstrained fits where it is
# installed.

source("common.R")

draw <- function(n, family, noise = 0.5) {
  data <- setNames(as.data.frame(matrix(runif(4 * n, -1, 1), n)), letters[1:4])
  signal <- data$a^2 + pnorm(4 * data$b) - abs(data$c) + exp(data$d) / 2
  data$y <- switch(
    family,
    gaussian = signal + rnorm(n, sd = noise),
    binomial = rbinom(n, 1, plogis(2 * signal - 2)),
    poisson = rpois(n, exp(signal))
  )
  data
}

smooths <- y ~ s(a, "convex") + s(b, "increasing") + s(c, "concave") + s(d)

shaped <- function(smooth = FALSE) {
  y ~ convex(a, smooth = smooth) +
    increasing(b, smooth = smooth) +
    concave(c, smooth = smooth) +
    convex(d, "increasing", smooth = smooth)
}

peer_seconds <- function(data, family) {
  if (!requireNamespace("mgcv", quietly = TRUE)) {
    return(NA)
  }
  free <- y ~ s(a) + s(b) + s(c) + s(d)
  seconds(function() {
    if (nrow(data) > 1e4) {
      mgcv::bam(free, family, data, discrete = TRUE)
    } else {
      mgcv::gam(free, family, data, method = "REML")
    }
  })
}

# The peer runs afterwards, so that its memory is not counted as ours.
sizes <- cases(family = c("gaussian", "binomial", "poisson"), n = arguments(c(8000, 1e5, 1e6)))
report(sizes, function(family, n) {
  data <- draw(n, family)
  measure(function() shapegam(smooths, data, family))
})
report(cases(groups = c("(1 | site)", "site"), n = 1e5), function(groups, n) {
  data <- transform(draw(n, "gaussian"), site = gl(n / 20, 20))
  data$y <- data$y + rnorm(n / 20)[data$site]
  measure(function() shapegam(update(smooths, paste("~ . +", groups)), data))
})
report(merge(sizes, list(smooth = c(FALSE, TRUE))), function(family, n, smooth) {
  data <- draw(n, family)
  measure(function() suppressWarnings(shapegam(shaped(smooth), data, family)))
})
report(sizes, function(family, n) list(mgcv = peer_seconds(draw(n, family), family)))

# With less noise there are more knots, and their equations come to cost more than the rows.
report(cases(noise = c(0.1, 0.01, 0.001), n = 1e4), function(noise, n) {
  data <- draw(n, "gaussian", noise)
  measure(function() shapegam(shaped(), data))
})
