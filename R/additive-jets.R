# The derivatives of an additive fit's columns in one of the data's variables. A jet is a list of
# some values, and their first and second derivatives.

# A transformation such as `x - mean(x)` gives a row another value beside other rows.
check_row_wise <- function(fit, table, variable, expressions) {
  terms <- stats::terms(fit)
  own <- table[c(1, 1), , drop = FALSE]
  own[[variable]] <- own[[variable]] + c(0, 1)
  for (expression in c(expressions)) {
    first <- function(rows) {
      values <- suppressWarnings(eval(expression, own[rows, , drop = FALSE], environment(terms)))
      in_days(take_rows(values, match(1, rows)))
    }
    moved <- function(rows) !isTRUE(all.equal(c(first(c(1, 1))), c(first(rows))))
    if (moved(1:2) || moved(2:1)) {
      message <- paste0(
        code(deparse1(expression)),
        " depends on the other rows, so it is no function of ",
        code(variable),
        "."
      )
      abort_as("unsupported", message, "Write its constants as numbers, or use `scale()`.")
    }
  }
}

# The coded rows, and their first and second derivatives in `variable`. The formula's
# transformations are differenced on five points, and the splines are later differentiated exactly.
# A row's step shrinks until its differences are those of a smooth function.
coded_jets <- function(fit, table, variable) {
  rows <- prepare_newdata(fit, table)
  prototype <- fit$blueprint$prototypes[[variable]] %||% numeric()
  table <- suppressWarnings(
    conform_columns(table, fit$blueprint$prototypes),
    "shapefit_warning_type"
  )
  values <- in_days(table[[variable]])
  columns <- function(rows) cbind(rows$x, rows$z, rows$offset)
  centre <- columns(rows)
  is_known <- stats::complete.cases(centre)
  if (any(is_known)) {
    used <- as.list(attr(stats::terms(fit), "predvars"))[1 + variable_uses(fit, variable)]
    check_row_wise(
      fit,
      table[is_known, , drop = FALSE],
      variable,
      c(used, fit$blueprint$offset_call)
    )
  }
  sizes <- apply(abs(cbind(fit$x, fit$z, if (!is.null(rows$offset)) fit[["offset"]])), 2, max)
  slopes <- bends <- centre * NA
  pending <- which(is_known)
  spread <- diff(range(in_days(plain_frame(fit)[[variable]] %||% 0)))
  scale <- if (spread > 0) {
    rep(spread, length(values))
  } else {
    ifelse(abs(values) > 1e-12, abs(values), 1)
  }
  for (share in 10^-(3:9)) {
    if (length(pending) == 0) {
      break
    }
    own <- table[pending, , drop = FALSE]
    step <- share * scale[pending]
    changes <- lapply(c(-2, -1, 1, 2), function(count) {
      own[[variable]] <- cast_like(values[pending] + count * step, prototype)
      columns(suppressWarnings(coded_anywhere(fit, own))) - centre[pending, , drop = FALSE]
    })
    noise <- 1e-13 * pmax(abs(centre[pending, , drop = FALSE]), rep(1e-3 * sizes, each = nrow(own)))
    combined <- function(weights) {
      total <- Reduce(`+`, Map(`*`, changes, weights))
      replace(total, which(abs(total) < noise), 0)
    }
    slopes[pending, ] <- combined(c(1, -8, 8, -1)) / (12 * step)
    bends[pending, ] <- combined(c(-1, 16, 16, -1)) / (12 * step^2)
    roughness <- abs(combined(c(-1, 2, -2, 1))) + abs(combined(c(1, -4, -4, 1)))
    is_smooth <- roughness <= 1e-4 * (abs(changes[[1]]) + abs(changes[[4]]))
    pending <- pending[!rowSums(!is_smooth) %in% 0]
  }
  if (length(pending)) {
    rough <- paste0(count_of(length(pending), "row"), " (", enumerate(pending, 5), ")")
    warn_as(
      "outside",
      paste0("The formula has a corner, a jump or an end at ", rough, ", which gives NA.")
    )
    slopes[pending, ] <- bends[pending, ] <- NA
  }
  parts <- function(table) {
    offset <- if (!is.null(rows$offset)) table[, ncol(table)]
    list(
      x = table[, seq_len(ncol(rows$x)), drop = FALSE],
      z = table[, ncol(rows$x) + seq_len(ncol(rows$z)), drop = FALSE],
      offset = offset
    )
  }
  list(rows, parts(slopes), parts(bends))
}

# A margin's B-splines at `x`, or a derivative of them.
margin_basis <- function(order, margin, x, has_tangents) {
  degree <- margin$degree
  edges <- range(margin$breaks)
  x <- wrapped(margin, x)
  basis <- matrix(NA_real_, length(x), length(margin$coefficients))
  known <- which(!is.na(x))
  # At the last break, splineDesign() takes its highest derivative from beyond it.
  inside <- pmax(pmin(x[known], edges[2] - 1e-9 * diff(utils::tail(margin$breaks, 2))), edges[1])
  at <- function(order) {
    knots <- c(rep(edges[1], degree), margin$breaks, rep(edges[2], degree))
    if (order > degree) 0 else splines::splineDesign(knots, inside, degree + 1, order)
  }
  is_beyond <- distance_beyond(margin, x[known]) > 1e-9
  is_straight <- is_beyond & has_tangents[1 + (x[known] > edges[2])]
  if (length(known)) {
    basis[known, ] <- switch(
      order + 1,
      at(0) + at(1) * (x[known] - inside) * is_straight,
      at(1) * (is_straight | !is_beyond),
      at(2) * !is_beyond
    )
  }
  basis
}

# A piece's B-splines at some `rows`, and their two derivatives, by the chain and the product rule.
piece_jet <- function(fit, piece, jets, rows) {
  spec <- term_spec(fit$shapes, piece$shape)
  jet_of <- function(column) lapply(jets, function(jet) jet$x[rows, column])
  along <- function(margin, column) {
    x <- jet_of(column)
    tangents <- c(margin$left_tangent, margin$right_tangent) | (piece$ends %||% 0) != 0
    basis <- lapply(0:2, margin_basis, margin, x[[1]], tangents)
    list(basis[[1]], basis[[2]] * x[[2]], basis[[3]] * x[[2]]^2 + basis[[2]] * x[[3]])
  }
  factors <- Map(along, piece_kind(fit, piece)$margins(piece), spec$predictors)
  if (!is.na(spec$multiplier)) {
    factors <- c(
      factors,
      list(lapply(jet_of(spec$multiplier), function(own) cbind(own / piece$multiplier_unit)))
    )
  }
  product <- function(a, b) {
    down <- rep(seq_len(ncol(a[[1]])), each = ncol(b[[1]]))
    across <- rep(seq_len(ncol(b[[1]])), ncol(a[[1]]))
    times <- function(i, j) a[[i]][, down, drop = FALSE] * b[[j]][, across, drop = FALSE]
    list(times(1, 1), times(2, 1) + times(1, 2), times(3, 1) + 2 * times(2, 2) + times(1, 3))
  }
  Reduce(product, factors)
}
