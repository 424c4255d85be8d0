# Prints the time of shape_test(), and records nothing.

data <- draw(noises$equal, 1000, 1, bowl)
for (fitter in c("cvxreg", "isotonic")) {
  for (null in c("linear", "shape")) {
    fit <- get(fitter)(data$x, data$y)
    seconds <- system.time(shape_test(fit, null))[["elapsed"]]
    cat(sprintf("shape_test(), 999 resamples of 1,000: %s, %s %.2f s\n", fitter, null, seconds))
  }
}
