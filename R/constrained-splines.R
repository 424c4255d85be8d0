#' M-spline and I-spline bases
#'
#' A *spline* is a curve made of polynomial pieces that join smoothly at its *knots*. These matrices
#' hold the curves of which [cmls()] builds its smooth rows: bumps (M-splines), and rising ramps
#' (I-splines, for "integrated").
#'
#' `MsplineBasis()` is the B-spline basis with each function scaled to integrate to 1. Column `i` of
#' `IsplineBasis()` is the sum of the B-splines after the `i`-th, which rises from 0 to 1. The
#' interface is that of the CMLS package, version 1.1.
#'
#' @param x The points to evaluate at. Missing ones give rows of `NA`. Outside the boundary knots,
#'   with a warning, an M-spline is 0 and an I-spline is constant.
#' @param df The number of columns. The inner knots are then at equally spaced quantiles of `x`.
#'   If some of those are outside the boundary knots, only the `x` inside count.
#' @param knots The inner knots, in place of `df`. With neither, there are none.
#' @param degree The degree of the polynomial pieces.
#' @param intercept Whether the span includes a constant. An M-spline basis then keeps its first
#'   function. A periodic or I-spline basis starts with a column of ones.
#' @param Boundary.knots The two ends of the basis.
#' @param periodic Whether to drop the first and the last function, so that both ends are equal.
#' @returns A matrix with a row for each point, and the attributes `degree`, `knots`,
#'   `Boundary.knots`, `intercept` and, for M-splines, `periodic`.
#' @examples
#' x <- seq(0, 1, length.out = 101)
#' matplot(x, MsplineBasis(x, df = 6, intercept = TRUE), type = "l", ylab = "M-splines")
#' matplot(x, IsplineBasis(x, df = 6), type = "l", ylab = "I-splines")
#' @export
MsplineBasis <- function(
  x,
  df = NULL,
  knots = NULL,
  degree = 3,
  intercept = FALSE,
  Boundary.knots = range(x),
  periodic = FALSE
) {
  periodic <- check_flag(periodic, "periodic")
  spline <- b_splines(
    x,
    df,
    knots,
    degree,
    intercept,
    if (!missing(Boundary.knots)) Boundary.knots,
    periodic
  )
  widths <- diff(spline$all_knots, lag = degree + 1)
  basis <- spline$basis *
    rep(ifelse(widths > 0, (degree + 1) / widths, 0), each = length(x)) *
    spline$is_inside
  keep <- setdiff(seq_len(ncol(basis)), c(if (periodic || !intercept) 1, if (periodic) ncol(basis)))
  basis <- finish_basis(basis[, keep, drop = FALSE], x, spline, periodic && intercept)
  attr(basis, "periodic") <- periodic
  basis
}

#' @rdname MsplineBasis
#' @export
IsplineBasis <- function(
  x,
  df = NULL,
  knots = NULL,
  degree = 3,
  intercept = FALSE,
  Boundary.knots = range(x)
) {
  spline <- b_splines(
    x,
    df,
    knots,
    degree,
    intercept,
    if (!missing(Boundary.knots)) Boundary.knots,
    FALSE
  )
  later <- lower.tri(diag(ncol(spline$basis)))[, -ncol(spline$basis), drop = FALSE]
  finish_basis(spline$basis %*% later, x, spline, intercept)
}

raised_df <- function(df, least) {
  if (check_whole(df, "df", 0) < least) {
    warn_as(
      "argument",
      paste0("`df` was raised from ", df, " to ", least, ", the least for this basis.")
    )
  }
  max(df, least)
}

b_splines <- function(x, df, knots, degree, intercept, boundary, periodic) {
  x <- as_numbers(x, "x")
  known <- check_finite(x[!is.na(x)], "x")
  degree <- check_whole(degree, "degree", 0)
  intercept <- check_flag(intercept, "intercept")
  boundary <- sort(check_finite(
    as_numbers(boundary %||% if (length(known)) range(known) else 0, "Boundary.knots"),
    "Boundary.knots"
  ))
  if (length(boundary) != 2 || boundary[1] == boundary[2]) {
    abort_as(
      "value",
      "`Boundary.knots` must be two different numbers.",
      "By default they are the range of `x`, which then needs two different values."
    )
  }
  is_inside <- x >= boundary[1] & x <= boundary[2]
  if (!all(is_inside, na.rm = TRUE)) {
    warn_as(
      "outside",
      paste0(
        "`x` has ",
        count_of(sum(!is_inside, na.rm = TRUE), "value"),
        " outside `Boundary.knots`."
      )
    )
  }
  if (is.null(knots) && !is.null(df)) {
    least <- degree + intercept - periodic
    count <- raised_df(df, least) - least
    place <- function(x) stats::quantile(x, seq_len(count) / (count + 1), names = FALSE)
    knots <- place(known)
    if (any(knots < boundary[1] | knots > boundary[2], na.rm = TRUE)) {
      knots <- place(x[which(is_inside)])
    }
  }
  knots <- sort(check_finite(as_numbers(knots %||% numeric(), "knots"), "knots"))
  if (any(knots < boundary[1] | knots > boundary[2])) {
    abort_as("value", "`knots` must lie between the `Boundary.knots`, but some do not.")
  }
  all_knots <- c(rep(boundary[1], degree + 1), knots, rep(boundary[2], degree + 1))
  # Inner knots on the upper boundary would leave the last point in an empty interval.
  at_end <- sum(knots == boundary[2])
  basis <- matrix(0, length(x), length(knots) + degree + 1)
  if (length(known)) {
    inside <- pmin(pmax(known, boundary[1]), boundary[2])
    basis[!is.na(x), seq_len(ncol(basis) - at_end)] <- splines::splineDesign(
      all_knots[seq_len(length(all_knots) - at_end)],
      inside,
      degree + 1
    )
  }
  settings <- list(
    degree = as.integer(degree),
    knots = knots,
    Boundary.knots = boundary,
    intercept = intercept
  )
  list(basis = basis, all_knots = all_knots, is_inside = is_inside, settings = settings)
}

finish_basis <- function(basis, x, spline, add_constant) {
  labels <- as.character(seq_len(ncol(basis)))
  if (add_constant) {
    basis <- cbind(1, basis)
  }
  basis[is.na(spline$is_inside), ] <- NA
  dimnames(basis) <- list(names(x) %||% seq_along(x), c(if (add_constant) "", labels))
  attributes(basis) <- c(attributes(basis), spline$settings)
  basis
}
