# A monotone fit predicts from its `outlines`, one for each `tau`. With one predictor, an outline
# lists the blocks in ascending order of the predictor: their `value`, their ends `from` and `to`,
# and the `first`, `last`, `centre` and `weight` of their finite points. With more, it has the
# lowest corners `x` of every level set with their `value`, and `floors` that index them. To
# interpolate, it has the same for the fit's negative as `mirrored`, and the plane `trend`.

#' Predictions and steps of a monotone fit
#'
#' A monotone fit has values only at its observations, and there are three ways to predict between
#' them. A *block* is a run of observations that share one fitted value.
#'
#' | `method` | Prediction |
#' | --- | --- |
#' | `"step"` | the largest fitted value below the point, or the least of all if there is none |
#' | `"linear"` | a line from each fitted value to the next; in several predictors, see below |
#' | `"centred"` | a line from each block's weighted centre to the next (Oron and Flournoy 2017) |
#'
#' All keep the fit's shape, and stay within the range of its values. Between two observations, the
#' step of a unimodal fit takes the lower of their values.
#'
#' Steps are too low on average, and the more so with more predictors. `"linear"` predicts better.
#' In several predictors it follows the least-squares plane through the fitted values whose slopes
#' have the fit's directions, but is held between the largest fitted value below the point and the
#' least above it. So it equals the fit at every observation of positive weight. Its prediction
#' intervals there come from the same interpolation, and all others from the steps.
#'
#' `"centred"` needs one predictor. It is strictly monotone between the centres of the end blocks.
#' So it keeps a classifier's ranking, and gives one dose for each response in that range. It need
#' not equal the fit at the data, or meet bounds that vary.
#'
#' Unlike the steps, the last two methods change if a predictor is transformed, say by `log()`.
#' Where their predictions for several `tau` would cross, that of the lower `tau` is held down.
#' Their lines, centres and planes use only finite predictors. A single predictor gets its step
#' where it is infinite.
#'
#' @inheritParams predict.cvxreg
#' @inheritParams shapefit-intervals
#' @param object,x,Fn A fit by [isotonic()] or [gpav()].
#' @param method `"step"`, `"linear"` or `"centred"`, which can be spelled `"centered"`.
#' @param type Only `"response"`.
#' @param ... Must be empty.
#' @returns `predict()` gives a vector, or a matrix with a column for each `tau`.
#'
#'   For one predictor, `as.stepfun()` gives the `"step"` prediction as a [stepfun()], and `knots()`
#'   the places where it jumps. Both are on the scale of the formula's term, such as `log(dose)`.
#'   With several `tau`, they give a list.
#' @references
#' Oron, A. P. and Flournoy, N. (2017). Centered isotonic regression: point and interval estimation
#' for dose-response studies. *Statistics in Biopharmaceutical Research*, 9, 258-267.
#' @examples
#' trial <- data.frame(dose = 1:5, toxic = c(0, 2, 1, 3, 5), safe = c(6, 7, 8, 3, 1))
#' fit <- isotonic(cbind(toxic, safe) ~ dose, data = trial)
#' predict(fit)
#' predict(fit, method = "centred")
#'
#' # The dose at which 30% of patients have a toxic response.
#' excess <- function(dose) predict(fit, data.frame(dose), method = "centred") - 0.3
#' uniroot(excess, c(1, 5))$root
#'
#' knots(fit)
#' as.stepfun(fit)(2.5)
#'
#' fit <- isotonic(Volume ~ Girth + Height, data = trees)
#' predict(fit, data.frame(Girth = 15, Height = 70), method = "linear")
#' @export
predict.isotonic <- function(
  object,
  newdata = NULL,
  method = c("step", "linear", "centred"),
  ...,
  type = "response",
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL
) {
  check_format(object)
  check_no_dots(...)
  check_choice(type, "type", "response")
  uncertainty <- check_uncertainty(se.fit, interval, level, cl)
  if (identical(method, "centered")) {
    method <- "centred"
  }
  method <- check_choice(method, "method", c("step", "linear", "centred"))
  prediction <- predict_monotone(object, newdata, method)
  object$interpolates <- method == "linear" && NCOL(object$x) > 1
  with_uncertainty(prediction, uncertainty, object, newdata)
}

# In several predictors the steps are far enough under the interpolation to misplace its interval.
#' @export
predictions_by_fold.isotonic <- function(fit, held_outs, new) {
  if (!isTRUE(fit[["interpolates"]])) {
    return(NextMethod())
  }
  lapply(held_outs, function(held_out) {
    trained <- refit_to(fit, model_rows(fit_model(fit), !held_out))
    rows <- list(held_out = fit$x[held_out, , drop = FALSE], new = new$x)
    lapply(rows, function(x) interpolate(trained, x, "linear"))
  })
}

predict_monotone <- function(object, newdata, method) {
  if (is.null(newdata) && method != "centred") {
    return(fitted(object))
  }
  if (is.null(object$x) && !is.null(newdata)) {
    abort_as(
      "unsupported",
      "A fit made from `edges` has no predictors, so it cannot predict at `newdata`."
    )
  }
  if (method == "centred") {
    require_one_predictor(object, "`method = \"centred\"`")
  }
  predict_rows(object, newdata, NULL, function(rows) {
    if (method == "step") fit_surface(object, rows$x) else interpolate(object, rows$x, method)
  })
}

#' @export
fit_surface.isotonic <- function(fit, x) {
  step <- function(outline) {
    if (ncol(x) == 1) {
      step_at(outline, x[, 1])
    } else {
      on_outline(rust_isotonic_predict, outline, fit, x)
    }
  }
  by_tau(lapply(outlines(fit), step), fit$tau)
}

on_outline <- function(binding, outline, fit, x) {
  call_core(binding, c(outline, list(monotone = fit$monotone, new = x)), "Predicting")$values
}

# Format 1 kept none, and format 2 no `trend`.
outlines <- function(fit, needs = "value") {
  kept <- fit[["outlines"]]
  if (is.null(kept[[1]][[needs]])) {
    each_column(fit, function(values) outline_of(fit, values))
  } else {
    kept
  }
}

outline_of <- function(model, values) {
  if (!is.null(model$x)) {
    outline <- call_core(rust_isotonic_outline, ordered_problem(model, values), "Finding corners")
    located(outline, model$x, values)
  }
}

# The core gives corners by their rows.
located <- function(outline, x, values) {
  if (is.null(outline$corners)) {
    return(outline)
  }
  locate <- function(corners, sign) {
    rows <- corners$rows
    list(
      x = unname(x[rows, , drop = FALSE]),
      value = sign * unname(values[rows]),
      floors = corners$floors
    )
  }
  c(
    locate(outline$corners, 1),
    list(mirrored = locate(outline$mirrored, -1), trend = outline$trend)
  )
}

# Between two blocks, the lower value is that of the block below, whichever way the fit runs.
step_at <- function(blocks, x) {
  before <- pmax.int(findInterval(x, blocks$from), 1L)
  after <- pmin.int(findInterval(x, blocks$to, left.open = TRUE) + 1L, length(blocks$to))
  pmin.int(blocks$value[before], blocks$value[after])
}

interpolate <- function(fit, x, method) {
  columns <- if (ncol(x) == 1) {
    lapply(outlines(fit), line_at, x[, 1], method)
  } else {
    lapply(outlines(fit, "trend"), on_outline, binding = rust_isotonic_linear, fit, x)
  }
  # The least of two functions has their shape, whether they are monotone or unimodal.
  for (k in rev(seq_along(columns))[-1]) {
    columns[[k]] <- pmin(columns[[k]], columns[[k + 1]])
  }
  by_tau(columns, fit$tau)
}

line_at <- function(blocks, x, method) {
  points <- if (method == "centred") block_centres(blocks) else block_ends(blocks)
  values <- if (length(points$x) > 1) {
    stats::approx(points$x, points$y, x, rule = 2, ties = "ordered")$y
  } else if (length(points$x) == 1) {
    rep(points$y, length(x))
  } else {
    step_at(blocks, x)
  }
  replace(values, is.infinite(x), step_at(blocks, x[is.infinite(x)]))
}

block_ends <- function(blocks) {
  x <- c(rbind(blocks$first, blocks$last))
  kept <- which(is.finite(x) & !duplicated(x))
  list(x = x[kept], y = rep(blocks$value, each = 2)[kept])
}

# Values that differ only by rounding are one block, or the line would be flat between them.
block_centres <- function(blocks) {
  blocks <- lapply(blocks, `[`, blocks$weight > 0)
  value <- blocks$value
  is_new <- abs(diff(c(Inf, value))) > 4 * .Machine$double.eps * abs(value)
  if (all(is_new)) {
    return(list(x = blocks$centre, y = value))
  }
  sums <- rowsum(blocks$weight * cbind(blocks$centre, 1), cumsum(is_new))
  list(x = sums[, 1] / sums[, 2], y = value[is_new])
}

#' @rdname predict.isotonic
#' @importFrom stats as.stepfun
#' @export
as.stepfun.isotonic <- function(x, ...) {
  check_no_dots(...)
  call <- match.call()
  call[[1]] <- quote(as.stepfun)
  with_blocks(x, "`as.stepfun()`", function(blocks) `attr<-`(step_function(blocks), "call", call))
}

#' @rdname predict.isotonic
#' @export
knots.isotonic <- function(Fn, ...) {
  warn_of_dots(...)
  with_blocks(Fn, "`knots()`", function(blocks) unique(jumps(blocks)))
}

with_blocks <- function(fit, what, use) {
  check_format(fit)
  require_one_predictor(fit, what)
  listed_by_tau(lapply(outlines(fit), use), fit$tau)
}

# The one result, or a list named by `tau`.
listed_by_tau <- function(results, tau) {
  if (length(results) == 1) results[[1]] else stats::setNames(results, tau_labels(tau))
}

# A jump is at the nearer end of the higher block.
jumps <- function(blocks) {
  is_rising <- diff(blocks$value) > 0
  replace(utils::head(blocks$to, -1), is_rising, blocks$from[-1][is_rising])
}

step_function <- function(blocks) {
  if (length(blocks$value) == 1) {
    # A step function needs a knot.
    return(stats::stepfun(blocks$from, rep(blocks$value, 2)))
  }
  places <- jumps(blocks)
  is_falling <- diff(blocks$value) < 0
  if (!all(is_falling)) {
    # Its steps are all closed on one side, so a fall comes at the very next number.
    falls <- pmax(places[is_falling], -.Machine$double.xmax)
    places[is_falling] <- falls + pmax(abs(falls) * 0.6 * .Machine$double.eps, 2^-1074)
  }
  stats::stepfun(places, blocks$value, right = all(is_falling))
}
