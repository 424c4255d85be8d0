# Shared by the benchmarks. Run them from this folder, on Linux, with shapefit installed.

library(shapefit)
set.seed(1)
options(width = 150)

# The script's numeric arguments, or else the default.
arguments <- function(default) {
  given <- as.numeric(commandArgs(trailingOnly = TRUE))
  if (length(given)) given else default
}

# Median seconds for a call. Quick calls are batched, and slow ones run once.
seconds <- function(call) {
  once <- system.time(call(), gcFirst = FALSE)[["elapsed"]]
  if (once > 0.5) {
    return(once)
  }
  batch <- ceiling(0.05 / max(once, 2e-4))
  median(replicate(
    3,
    system.time(replicate(batch, length(call())), gcFirst = FALSE)[["elapsed"]]
  )) /
    batch
}

# Runs a fit in a child process, for its time and its peak memory, which includes R's own.
measure <- function(fit, threads = 2, limit = 1800) {
  job <- parallel::mcparallel({
    options(shapefit.threads = threads)
    time <- system.time(result <- fit())[["elapsed"]]
    peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
    data.frame(
      seconds = time,
      MB = round(as.numeric(gsub("\\D", "", peak)) / 1000),
      result[c("iterations", "converged")]
    )
  })
  outcome <- parallel::mccollect(job, wait = FALSE, timeout = limit)[[1]]
  if (is.data.frame(outcome)) {
    return(outcome)
  }
  tools::pskill(job$pid, tools::SIGKILL)
  data.frame(seconds = NA, MB = NA, iterations = NA, converged = FALSE)
}

# Calls `run` on each row of `cases`, and prints each result as it comes.
report <- function(cases, run) {
  for (k in seq_len(nrow(cases))) {
    case <- cases[k, , drop = FALSE]
    row <- data.frame(case, do.call(run, case), check.names = FALSE, row.names = NULL)
    cells <- vapply(row, format, "", digits = 3, scientific = 4)
    writeLines(c(
      if (k == 1) paste(c("", names(row)), collapse = "\t"),
      paste(c("", cells), collapse = "\t")
    ))
  }
}

cases <- function(...) expand.grid(..., stringsAsFactors = FALSE)

# The quadratic design of Mazumder et al., with a signal-to-noise ratio of 3.
quadratic <- function(n, d, truth = function(x) rowSums(x^2)) {
  x <- matrix(runif(n * d, -1, 1), n)
  list(x = x, y = truth(x) + rnorm(n, sd = sd(truth(x)) / sqrt(3)))
}

# Keshvari's Cobb-Douglas design, whose noise is several times its signal.
noisy_production <- function(n, d) {
  x <- matrix(runif(n * d, 10, 100), n)
  y <- exp(rowMeans(log(x)) / 2) + rnorm(n, sd = 10)
  list(x = x, y = y, shape = "concave", monotone = "increasing")
}

designs <- list(quadratic = quadratic, `cobb-douglas` = noisy_production)

# Mixtures of `p` spectra with one peak each, at `m` wavelengths.
spectra <- function(p, m, n = 200) {
  X <- matrix(runif(n * p), n)
  B <- t(sapply(seq_len(p), function(j) dnorm(seq_len(m) / m, j / (p + 1), 0.1) / 4))
  list(X = X, Y = X %*% B + rnorm(n * m, sd = 0.25))
}
