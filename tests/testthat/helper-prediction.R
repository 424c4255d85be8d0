# The limits of CV+ at one new row, by sorting. `centres` are its predictions without each row's
# fold, and `rank` counts from each end.
cv_plus <- function(y, held_out, centres, fold, rank, deviation = function(means) 1 + 0 * means) {
  errors <- y - held_out
  candidate <- function(i) {
    others <- which(fold != fold[i])
    others <- others[order(held_out[others])]
    spread <- fit_spread(held_out[others], errors[others], deviation)
    centres[i] + errors[i] * spread(centres[i]) / spread(held_out[i])
  }
  sort(vapply(seq_along(y), candidate, 0))[c(rank, length(y) + 1 - rank)]
}

holds <- function(limits, y) limits[, "lwr"] <= y & y <= limits[, "upr"]

widths_of <- function(limits) unname(limits[, "upr"] - limits[, "lwr"])
