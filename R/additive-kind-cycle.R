# A penalised spline that repeats. Its piece is a curve over one period.

cycle_kind <- utils::modifyList(
  curve_kind,
  list(
    describe = function(spec) paste("penalised, period", figure(spec$period)),
    request = function(spec, model, x) {
      request <- c(function_request(spec, model, x), period = spec$period)
      turns <- (request$x - request$x[1]) / spec$period
      is_flat <- in_each_level(turns, request$codes, function(own) is_whole(own - own[1]))
      refuse_levels(spec, model, is_flat, "two distinct places in its period, but has one")
      request
    },
    piece = function(piece, request) {
      piece$curve$period <- request$period
      piece
    }
  )
)

# The place of each `x` within a curve's breaks, if that repeats.
wrapped <- function(curve, x) {
  period <- curve[["period"]]
  if (is.null(period)) x else curve$breaks[1] + (x - curve$breaks[1]) %% period
}
