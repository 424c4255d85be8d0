# The folds of a cross-validation.

check_folds <- function(foldid, count) {
  if (!is.atomic(foldid) || anyNA(foldid) || length(unique(foldid)) < 2) {
    abort_must(
      "argument",
      "foldid",
      "a vector that names at least two folds, with no missing value",
      foldid
    )
  }
  check_count(length(foldid), "foldid", count, "value", "one for each observation")
  as.integer(factor(foldid))
}

# Multiples of the golden ratio spread neighbouring rows, and any period in them, over the folds.
scrambled_folds <- function(weights, nfolds) {
  used <- which(weights > 0)
  if (length(used) < 2) {
    abort_as("size", "Cross-validation needs at least 2 observations, but there is 1.")
  }
  nfolds <- check_whole(nfolds, "nfolds", 2, length(used))
  place <- rank((seq_along(used) * (sqrt(5) - 1) / 2) %% 1, ties.method = "first")
  replace(rep(1, length(weights)), used, ceiling(place * nfolds / length(used)))
}
