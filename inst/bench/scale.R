# cvxreg()'s time, iterations and memory against n, on simulated and on real data, with the gain
# from a second thread. `exponent` is the power of n by which the time grew since the row above.
# Usage: Rscript scale.R [N ...]. A fit is given up after half an hour.
# The variables D, DESIGN and ONE_THREAD=false choose a part of the runs.

source("common.R")

# At most `n` rows of a data set, with the response first.
sampled <- function(columns, ...) {
  columns <- na.omit(as.data.frame(columns))
  function(n) {
    rows <- columns[sample(nrow(columns), min(n, nrow(columns))), ]
    list(x = rows[-1], y = rows[[1]], ...)
  }
}

draws <- list(
  diamonds = sampled(ggplot2::diamonds[c("price", "carat", "depth", "table")]),
  houses = sampled(
    ggplot2::txhousing[c("volume", "listings", "inventory")],
    shape = "concave",
    error = "multiplicative"
  ),
  `light-chains` = sampled(
    survival::flchain[c("lambda", "kappa", "age", "creatinine")],
    loss = "quantile",
    tau = 0.9
  )
)
for (design in names(designs)) {
  for (d in scan(text = Sys.getenv("D", "2 4 10"), quiet = TRUE)) {
    draws[[paste(design, d)]] <- local({
      fixed <- list(design = designs[[design]], d = d)
      function(n) fixed$design(n, fixed$d)
    })
  }
}

for (design in grep(Sys.getenv("DESIGN"), names(draws), value = TRUE)) {
  last <- list(rows = NA, seconds = NA)
  report(cases(design = design, n = arguments(10^(3:5))), function(design, n) {
    set.seed(1)
    data <- draws[[design]](n)
    fit <- function() do.call(cvxreg, data)
    two <- cbind(rows = length(data$y), measure(fit))
    has_one <- as.logical(Sys.getenv("ONE_THREAD", "true"))
    thread_gain <- if (has_one) measure(fit, threads = 1)$seconds / two$seconds else NA
    has_grown <- isTRUE(two$rows > last$rows)
    exponent <- if (has_grown) log(two$seconds / last$seconds, two$rows / last$rows) else NA
    last <<- two
    cbind(two, exponent, thread_gain)
  })
}
