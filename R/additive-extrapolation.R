# How an additive fit predicts beyond its data, and when it warns of that.

# A fit that predicts as these arguments of `predict()` ask.
as_predictor <- function(fit, extrapolate = "level", re.form = NULL) {
  if (check_choice(extrapolate, "extrapolate", c("level", "linear")) == "linear") {
    extended <- function(own) {
      replace(own, "pieces", list(lapply(fit_pieces(own), with_tangents, fit)))
    }
    fit <- if (is.null(fit[["by_tau"]])) {
      extended(fit)
    } else {
      replace(fit, "by_tau", list(lapply(fit$by_tau, extended)))
    }
  }
  if (is.null(re.form)) fit else without_groups(fit, re.form)
}

# A staircase has no tangent, and one of a surface could break the shape along its other predictor.
with_tangents <- function(piece, fit) {
  spec <- term_spec(fit$shapes, piece$shape)
  is_free <- spec$monotonicity == "none" & spec$curvature == "none"
  extended <- function(curve) replace(curve, c("left_tangent", "right_tangent"), TRUE)
  if (!is.null(piece[["margins"]])) {
    piece$margins[rev(is_free)] <- lapply(piece$margins[rev(is_free)], extended)
  } else if (isTRUE(piece[["curve"]]$degree > 0) && spec$curvature == "none") {
    piece$curve <- extended(piece$curve)
  }
  piece
}

# Warns of rows of `x` at which an `s()` is held level, more than a tenth of its range from its
# data.
warn_if_held_level <- function(fit, x) {
  held_rows <- function(piece) {
    rows <- piece_rows(fit, piece, x)
    is_held <- function(margin, at) !margin$right_tangent & distance_beyond(margin, at) > 0.1
    margins <- if (!any(piece$ends != 0)) piece_kind(fit, piece)$margins(piece)
    rows[which(Reduce(
      `|`,
      Map(is_held, margins, piece_predictors(fit, piece, x, rows)[seq_along(margins)]),
      FALSE
    ))]
  }
  pieces <- pieces_of(fit, which(is_spline(fit$shapes)))
  held <- lapply(pieces, held_rows)
  rows <- sort(unique(unlist(held)))
  if (length(rows)) {
    labels <- unique(short_labels(fit)[vapply(pieces[lengths(held) > 0], `[[`, 0, "shape")])
    message <- paste0(
      "The term ",
      enumerate(code(labels)),
      " is held level at ",
      count_of(length(rows), "row"),
      " of `newdata` (",
      enumerate(rows, 5),
      "), well beyond its data."
    )
    hint <- paste(
      "With `extrapolate = \"linear\"` a curve goes straight on,",
      "but not a surface whose other predictor has a shape."
    )
    warn_as("extrapolation", message, hint, rows = rows)
  }
}

# An offset is left out of both sides, since a large exposure rightly gives a large count.
warn_of_wild_means <- function(fit, prediction, newdata, type) {
  if (is.null(newdata) || type == "terms" || length(prediction) == 0) {
    return(invisible())
  }
  remedy <- if (any(is_unpenalised(fit$shapes))) {
    "Terms written as `s(x, shape = )` are smooth, and far less steep at the edge of the data."
  }
  to_mean <- function(eta) inverse_link(fit$family, eta)
  if (is.null(fit[["offset"]])) {
    return(warn_if_wild(fit, if (type == "link") to_mean(prediction) else prediction, remedy))
  }
  without_offset <- function(rows) additive_link(fit, rows[names(rows) != "offset"])
  # The prediction has already warned about the new data.
  eta <- suppressWarnings(predict_rows(fit, newdata, NULL, without_offset))
  fitted <- to_mean(fit$linear.predictors - fit$offset)
  warn_if_wild(fit, to_mean(eta), remedy, fitted, "without the offset, ")
}
