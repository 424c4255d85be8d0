# The noise level, as a percentage of the truth.

sigma_ratio <- function(fitter, d, f, noise) {
  data <- draw(noise, 150, d, f)
  truth <- sqrt(mean(data$e^2 * if (is.null(data$w)) 1 else data$w))
  list(`sigma over the truth` = sigma(fitter(data$x, data$y, weights = data$w)) / truth)
}
for (d in c(1, 2, 4)) {
  measure(
    paste("sigma: convex, 150 x", d),
    function(noise) sigma_ratio(cvxreg, d, bowl, noise),
    0.1
  )
}
measure("sigma: isotonic, 150 x 2", function(noise) sigma_ratio(isotonic, 2, rowSums, noise), 0.1)
