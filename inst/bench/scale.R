# cvxreg()'s time, iterations and memory against n and d, and the gain from a second thread.
# Usage: Rscript scale.R [N ...]. A fit is given up after half an hour.
# The variables D, DESIGN and ONE_THREAD=false choose a part of the runs.

source("common.R")

chosen <- Sys.getenv("DESIGN", NA)
dimensions <- scan(text = Sys.getenv("D", "2 4 10"), quiet = TRUE)
report(
  cases(
    design = if (is.na(chosen)) names(designs) else chosen,
    d = dimensions,
    n = arguments(10^(3:5))
  ),
  function(design, d, n) {
    set.seed(1)
    data <- designs[[design]](n, d)
    fit <- function() do.call(cvxreg, data)
    two <- measure(fit)
    one <- if (as.logical(Sys.getenv("ONE_THREAD", "true"))) {
      measure(fit, threads = 1)$seconds
    } else {
      NA
    }
    cbind(two, thread_gain = one / two$seconds)
  }
)
