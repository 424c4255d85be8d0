# The design of Keshvari's Tables 1 to 3: seconds, root mean squared residual and the largest
# augmented R-squared, for the penalised problem at M = 100 and for the exact fit.
# Usage: Rscript keshvari-tables.R [REPLICATIONS [STEP]]. The paper has 20, and steps of 50 in n.

source("common.R")

settings <- c(arguments(20), 50)
compare <- function(n, inputs) {
  runs <- replicate(settings[1], {
    data <- noisy_production(n, inputs)
    penalised_time <- system.time(penalised <- dual_pmcls(data$x, data$y), gcFirst = FALSE)[[
      "elapsed"
    ]]
    exact_time <- system.time(exact <- do.call(cvxreg, data), gcFirst = FALSE)[["elapsed"]]
    errors <- sqrt(c(penalised$SSR, sum(residuals(exact)^2)) / n)
    c(penalised_time, exact_time, errors, penalised$R2_aug)
  })
  labels <- c("penalised_s", "exact_s", "penalised_rmse", "exact_rmse", "R2_aug")
  as.list(setNames(c(rowMeans(runs)[1:4], max(runs[5, ])), labels))
}
report(cases(n = rev(seq(700, 50, by = -settings[2])), inputs = 2:8), compare)

report(cases(n = c(1000, 1500, 2000, 2500)), function(n) {
  data <- noisy_production(n, 4)
  measure(function() dual_pmcls(data$x, data$y))
})
