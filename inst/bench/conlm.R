# conlm() on many mixtures beside a quadprog loop, on hard designs beside nnls, and on outcomes
# beside glm().

source("common.R")

# The loop is timed on the first 1,000 mixtures.
report(
  rbind(
    cases(spectra = 4, bands = 10, mixtures = c(1e3, 1e6), missing = c(0, 0.02)),
    cases(spectra = 12, bands = 200, mixtures = 2e4, missing = c(0, 0.02))
  ),
  function(spectra, bands, mixtures, missing) {
    pure <- matrix(runif(bands * spectra), bands)
    Y <- pure %*% prop.table(matrix(rexp(spectra * mixtures), spectra), 2)
    Y <- Y + rnorm(length(Y), sd = 0.1)
    Y[sample(length(Y), missing * length(Y))] <- NA
    A <- cbind(1, diag(spectra))
    b <- c(1, numeric(spectra))
    gram <- crossprod(pure)
    one <- function(y) {
      if (anyNA(y)) {
        pure <- pure[!is.na(y), ]
        gram <- crossprod(pure)
      }
      quadprog::solve.QP(gram, crossprod(pure, y[!is.na(y)]), A, b, 1)$solution
    }
    peer <- seconds(function() apply(Y[, 1:1000], 2, one)) * mixtures / 1000
    ours <- seconds(function() conlm(pure, Y, lower = 0, sum_to = 1))
    list(conlm = ours, quadprog = peer, ratio = peer / ours)
  }
)

# Overlapping peaks, whose cross-product is singular to working precision.
report(cases(peaks = c(30, 100, 300)), function(peaks) {
  X <- exp(-outer(seq_len(2 * peaks) / 2, seq_len(peaks), "-")^2 / peaks^2 / 0.02)
  y <- drop(X %*% rexp(peaks)) + rnorm(2 * peaks, sd = 1e-4)
  list(
    conlm = seconds(function() conlm(X, y, lower = 0)),
    nnls = seconds(function() nnls::nnls(X, y)),
    excess_loss = deviance(conlm(X, y, lower = 0)) / nnls::nnls(X, y)$deviance - 1
  )
})

# A logistic model in which about a third of the signs bind. glm() has no constraints to meet.
report(cases(threads = 1:2), function(threads) {
  options(shapefit.threads = threads)
  x <- matrix(rnorm(1e5 * 50), 1e5)
  data <- data.frame(x, y = rbinom(1e5, 1, plogis(x %*% rnorm(50, 0.1, 0.2))))
  peer <- seconds(function() glm(y ~ ., binomial, data))
  ours <- seconds(function() conlm(y ~ ., data, lower = 0, family = binomial))
  list(conlm = ours, glm = peer, ratio = peer / ours)
})
