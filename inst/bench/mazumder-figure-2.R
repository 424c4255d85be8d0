# Figure 2 of Mazumder et al.: risk and training error against the Lipschitz bound, at n = 100.
# Usage: Rscript mazumder-figure-2.R [REPLICATIONS]. Writes figure-2.png.

source("common.R")

bounds <- c(0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10, Inf)
dimensions <- c(3, 4, 6, 8, 10)
errors <- function(d) {
  data <- quadratic(100, d)
  fits <- sapply(bounds, function(bound) fitted(cvxreg(data$x, data$y, lipschitz = bound)))
  cbind(colMeans((fits - rowSums(data$x^2))^2), colMeans((fits - data$y)^2))
}
means <- sapply(
  dimensions,
  function(d) apply(replicate(arguments(20), errors(d)), 1:2, mean),
  simplify = "array"
)
dimnames(means) <- list(bound = bounds, c("Risk", "Training error"), d = dimensions)

png("figure-2.png", width = 1200, height = 550, res = 120)
par(mfrow = 1:2, mar = c(4, 4, 1, 1))
for (panel in colnames(means)) {
  cat(panel, "\n")
  print(round(means[, panel, ], 3))
  matplot(
    means[, panel, ],
    type = "b",
    pch = 16,
    lty = 1,
    xaxt = "n",
    xlab = "Lipschitz bound",
    ylab = panel
  )
  axis(1, seq_along(bounds), bounds)
  legend("topright", paste("d =", dimensions), col = seq_along(dimensions), pch = 16, bty = "n")
}
invisible(dev.off())
