# An additive fit is a list of terms. Its `shapes` say what each term is, and its `pieces` are the
# fitted terms, with one for each level of a `by`.

# All that R knows of a kind of term is its entry, in a file `additive-kind-*.R`:
# * `is_penalised`, and `is_grouping` if its variable is a factor's codes;
# * `describe(spec)`: its shape in words;
# * `request(spec, model, x)`: what the core needs to fit it on the rows `x`;
# * `piece(piece, request)`: completes what the core returned, if anything is missing;
# * `values(piece, predictors)`, and `raised(piece, level)`, which adds a constant to them;
# * `margins(piece)`: the curves whose bases it is the product of;
# * `panel(fit, piece, label)`: how it is plotted;
# * `test(fit, pieces)`: its test against zero, if it has one of its own;
# * `redraw(fit, piece, normals)`: the piece as a resample has it, if that is not as it was fitted.
term_kind <- function(name) {
  switch(
    name,
    polygon = polygon_kind,
    curve = curve_kind,
    cycle = cycle_kind,
    surface = surface_kind,
    random = random_kind,
    fixed = fixed_kind,
    abort_as("format", paste0("The fit has a term of the unknown kind ", quoted(name), "."))
  )
}

# Format 2 had polygons alone.
shape_kinds <- function(shapes) shapes[["kind"]] %||% rep("polygon", nrow(shapes))

kind_flags <- function(shapes, flag) {
  vapply(shape_kinds(shapes), function(name) isTRUE(term_kind(name)[[flag]]), NA, USE.NAMES = FALSE)
}

is_grouping <- function(shapes) kind_flags(shapes, "is_grouping")

is_unpenalised <- function(shapes) !kind_flags(shapes, "is_penalised") & !is_grouping(shapes)

is_spline <- function(shapes) kind_flags(shapes, "is_penalised") & !is_grouping(shapes)

piece_kind <- function(fit, piece) term_kind(shape_kinds(fit$shapes)[piece$shape])

# The term `k`: its `predictors` and any `by` or `multiplier` as columns of `x`, and its shape along
# each predictor.
term_spec <- function(shapes, k) {
  stored <- lapply(shapes, `[`, k)
  columns <- shape_columns(shapes, k)
  predictors <- c(k, columns$second[!is.na(columns$second)])
  along <- seq_along(predictors)
  list(
    kind = shape_kinds(shapes)[k],
    label = stored$label,
    predictors = predictors,
    by = columns$by,
    multiplier = columns$multiplier,
    period = stored[["period"]] %||% NA_real_,
    monotonicity = c(stored$values, stored[["second_values"]])[along],
    curvature = c(stored$slopes, stored[["second_slopes"]], "none")[along],
    sizes = c(stored[["size"]] %||% 0, stored[["second_size"]])[along],
    smooth = stored$smooth
  )
}

term_specs <- function(shapes) lapply(seq_len(nrow(shapes)), term_spec, shapes = shapes)

describe_shapes <- function(shapes) {
  vapply(term_specs(shapes), function(spec) term_kind(spec$kind)$describe(spec), "")
}

# Up to format 3, a fit of polygons alone had only `curves`.
fit_pieces <- function(fit) {
  migrated <- function(k) {
    curve <- fit$curves[[k]]
    list(shape = k, code = NA, curve = curve, edf = curve_dimension(curve) - 1)
  }
  fit[["pieces"]] %||% lapply(seq_along(fit$curves), migrated)
}

pieces_of <- function(fit, k) Filter(function(piece) piece$shape %in% k, fit_pieces(fit))

# The rows of `x` that a piece applies to.
piece_rows <- function(fit, piece, x) {
  by <- shape_columns(fit$shapes, piece$shape)$by
  if (is.na(by)) seq_len(nrow(x)) else which(x[, by] == piece$code)
}

# A piece's predictors at some rows of `x`.
piece_predictors <- function(fit, piece, x, rows) {
  lapply(term_spec(fit$shapes, piece$shape)$predictors, function(column) x[rows, column])
}

# What a piece is multiplied by at some rows of `x`.
piece_multiplier <- function(fit, piece, x, rows) {
  column <- shape_columns(fit$shapes, piece$shape)$multiplier
  if (is.na(column)) 1 else x[rows, column] / piece$multiplier_unit
}

# The shaped term `k` at the rows of `x`.
shaped_values <- function(fit, x, k) {
  values <- rep(NA_real_, nrow(x))
  for (piece in pieces_of(fit, k)) {
    rows <- piece_rows(fit, piece, x)
    own <- piece_kind(fit, piece)$values(piece, piece_predictors(fit, piece, x, rows))
    values[rows] <- piece_multiplier(fit, piece, x, rows) * own
  }
  values
}

# The term's label, with its level of `by`.
piece_label <- function(piece, fit, label = fit$shapes$label[piece$shape]) {
  columns <- shape_columns(fit$shapes, piece$shape)
  by <- columns$by
  if (!is.na(columns$multiplier)) {
    paste0(label, ":", colnames(fit$x)[columns$multiplier])
  } else if (is.na(by)) {
    label
  } else {
    paste0(label, ":", colnames(fit$x)[by], fit$blueprint$levels[[by]][piece$code])
  }
}

# The request of a term that is a function of numbers. Each level of `by` needs `distinct` values.
function_request <- function(spec, model, x, distinct = 2) {
  request <- spec[c("kind", "monotonicity", "curvature", "sizes", "smooth")]
  predictors <- lapply(spec$predictors, function(column) x[, column])
  request[c("x", "x2")[seq_along(predictors)]] <- predictors
  if (!is.na(spec$multiplier)) {
    request$multiplier_unit <- max(abs(x[, spec$multiplier]))
    refuse_levels(spec, model, request$multiplier_unit == 0, "a `by` that is not always 0")
    request$multiplier <- x[, spec$multiplier] / request$multiplier_unit
  }
  if (!is.na(spec$by)) {
    request$codes <- as.integer(x[, spec$by])
    request$count <- length(model$blueprint$levels[[spec$by]])
    is_short <- tabulate(request$codes, request$count) < 2
    refuse_levels(
      spec,
      model,
      is_short,
      "two rows in each level of `by`, but has only one row, or none,"
    )
  }
  for (j in seq_along(predictors)[distinct > 1]) {
    is_flat <- in_each_level(predictors[[j]], request$codes, function(x) min(x) == max(x))
    name <- code(colnames(x)[spec$predictors[j]])
    refuse_levels(spec, model, is_flat, paste0("two distinct values of ", name, ", but has one"))
  }
  request
}

in_each_level <- function(values, codes, find) {
  if (is.null(codes)) find(values) else tapply(values, codes, find)
}

# Stops if any level of the term's `by` `is_wrong`, or the whole term if it has none.
refuse_levels <- function(spec, model, is_wrong, needs) {
  if (any(is_wrong)) {
    levels <- if (!is.na(spec$by)) model$blueprint$levels[[spec$by]][is_wrong]
    where <- if (length(levels)) paste(" at the level", enumerate(quoted(levels)))
    hint <- if (length(levels)) "Merge that level with another, or drop its rows."
    abort_as("size", paste0("The term ", code(spec$label), " needs ", needs, where, "."), hint)
  }
}
