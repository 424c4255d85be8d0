# Prepares new data for a fit, and predicts on the rows that are complete.

# The predictors `x` and the linear terms `z`, coded as the fit's were, with their `row_names`.
# A fit that cannot be evaluated at missing values also says which rows are `complete`.
prepare_newdata <- function(fit, newdata, linear = NULL) UseMethod("prepare_newdata")

#' @export
prepare_newdata.default <- function(fit, newdata, linear = NULL) {
  blueprint <- fit$blueprint
  if (!is.null(linear) && (!is.null(blueprint$terms) || is.null(blueprint$linear))) {
    abort_as(
      "argument",
      "`linear` is only for fits that were given `linear`.",
      "A formula's linear terms come from `newdata`."
    )
  }
  new <- if (is.null(blueprint$terms)) {
    newdata_by_columns(blueprint, newdata, linear)
  } else {
    newdata_by_formula(blueprint, newdata)
  }
  values <- cbind(new$x, held_columns(new$z))
  if (!"infinite" %in% blueprint$accepts) {
    check_not_infinite(values, "newdata")
  }
  new$complete <- if (anyNA(values)) stats::complete.cases(values) else rep(TRUE, nrow(values))
  new
}

require_columns <- function(present, wanted, name = "newdata") {
  absent <- setdiff(wanted, present)
  if (length(absent)) {
    abort_as("size", paste0(code(name), " must have the column ", enumerate(code(absent)), "."))
  }
}

# The model frame of new data, with their missing values and any `offset` argument.
new_frame <- function(blueprint, newdata) {
  if (is.atomic(newdata) && !is.null(newdata)) {
    newdata <- as_rows(newdata, length(blueprint$required))
    is_unnamed <- is.null(colnames(newdata)) && NCOL(newdata) == length(blueprint$required)
    newdata <- as.data.frame(newdata)
    if (is_unnamed) names(newdata) <- blueprint$required
  }
  require_columns(names(newdata), blueprint$required)
  newdata <- conform_columns(
    without_long_integers(newdata),
    blueprint$prototypes[blueprint$required]
  )
  frame <- with_data_errors(
    stats::model.frame(blueprint$terms, newdata, na.action = stats::na.pass),
    "newdata",
    blueprint$terms,
    newdata
  )
  if (!is.null(blueprint[["offset_call"]])) {
    frame$`(offset)` <- new_offset(blueprint, newdata, nrow(frame))
  }
  frame
}

new_offset <- function(blueprint, newdata, count) {
  require_columns(names(newdata), blueprint$offset_variables)
  offset <- with_data_errors(
    eval(blueprint$offset_call, newdata, environment(blueprint$terms)),
    "newdata"
  )
  if (!is.null(offset)) {
    check_count(length(offset), "offset", count, "value", "one for each row of `newdata`")
  }
  offset
}

newdata_by_formula <- function(blueprint, newdata) {
  frame <- new_frame(blueprint, newdata)
  x <- shaped_matrix(blueprint, frame)
  check_count(ncol(x), "newdata", length(blueprint$columns), "predictor", "as the fit has")
  z <- if (!is.null(blueprint$linear)) {
    encode_linear(blueprint$linear$terms, frame, blueprint$linear)$x
  }
  list(x = x, z = z, row_names = row.names(frame))
}

newdata_by_columns <- function(blueprint, newdata, linear) {
  columns <- blueprint$columns
  newdata <- as_rows(newdata, length(columns))
  linear_names <- names(blueprint$linear$levels)
  if (is.null(linear) && length(linear_names) && all(linear_names %in% colnames(newdata))) {
    linear <- newdata[, linear_names, drop = FALSE]
    newdata <- newdata[, !colnames(newdata) %in% setdiff(linear_names, columns), drop = FALSE]
  }
  newdata <- conform_predictors(select_columns(newdata, blueprint), blueprint)
  x <- encode_predictors(
    newdata,
    "newdata",
    levels = blueprint$levels %||% vector("list", length(columns))
  )$x
  list(
    x = x,
    z = if (length(linear_names)) new_linear_terms(blueprint$linear, linear, nrow(x)),
    row_names = rownames(x)
  )
}

# The columns are in the fit's order by now. A fit to a matrix has one prototype for all of them.
conform_predictors <- function(newdata, blueprint) {
  prototypes <- rep_len(blueprint$prototypes %||% list(NULL), length(blueprint$columns))
  if (!is.data.frame(newdata)) {
    if (!any(vapply(prototypes, is.object, NA)) && !is.object(newdata)) {
      return(newdata)
    }
    if (length(dim(newdata)) < 2) {
      return(conform(newdata, prototypes[[1]], blueprint$columns))
    }
    newdata <- columns_of(newdata)
  }
  newdata[] <- Map(conform, newdata, prototypes, blueprint$columns)
  newdata
}

columns_of <- function(matrix) {
  frame <- list2DF(lapply(seq_len(ncol(matrix)), function(k) matrix[, k]), nrow(matrix))
  if (!anyDuplicated(rownames(matrix))) {
    row.names(frame) <- rownames(matrix)
  }
  stats::setNames(frame, colnames(matrix) %||% numbered("x", ncol(matrix)))
}

# With several predictors, a plain vector is one point.
as_rows <- function(newdata, width) {
  if (is.list(newdata) && !is_time(newdata)) {
    return(with_data_errors(as.data.frame(newdata, optional = TRUE), "newdata"))
  }
  if (is.null(dim(newdata)) && width > 1 && is_number_like(newdata)) t(newdata) else newdata
}

# Columns are matched by name if both sides have names, and otherwise by position.
select_columns <- function(newdata, blueprint) {
  columns <- blueprint$columns
  if (blueprint$named && !is.null(colnames(newdata)) || all(columns %in% colnames(newdata))) {
    require_columns(colnames(newdata), columns)
    newdata <- newdata[, columns, drop = FALSE]
  }
  check_count(NCOL(newdata), "newdata", length(columns), "column", "one for each predictor")
  newdata
}

new_linear_terms <- function(recipe, linear, count) {
  wanted <- names(recipe$levels)
  if (is.null(linear)) {
    abort_as(
      "argument",
      paste0("The fit has the linear term ", enumerate(code(wanted)), "."),
      "Give its new values as `linear`, or as a column of `newdata`."
    )
  }
  frame <- as_linear_frame(linear)
  check_count(nrow(frame), "linear", count, "row", "as `newdata` has")
  if (recipe$named && has_usable_names(linear)) {
    require_columns(names(frame), wanted, "linear")
  } else if (!all(wanted %in% names(frame))) {
    check_count(ncol(frame), "linear", length(wanted), "column", "as in the fit")
    names(frame) <- wanted
  }
  encode_linear(recipe$terms, conform_columns(frame, recipe$prototypes), recipe)$x
}

# As `prepare_newdata()`, but the fit's own rows if there are no new data.
coded_rows <- function(fit, newdata, linear = NULL) {
  if (is.null(newdata)) {
    list(x = fit$x, z = fit$z, offset = fit[["offset"]], row_names = observation_names(fit))
  } else {
    prepare_newdata(fit, newdata, linear)
  }
}

# Calls `evaluate(rows)`, which returns a vector or a matrix, and gives incomplete rows NA.
# With no new data, it predicts at the fit's own rows, padded as `na.action` asks.
predict_rows <- function(fit, newdata, linear, evaluate) {
  new <- coded_rows(fit, newdata, linear)
  result <- if (all(new$complete)) {
    evaluate(new)
  } else {
    places <- ifelse(new$complete, cumsum(new$complete), NA_integer_)
    take_rows(evaluate(model_rows(new, new$complete)), places)
  }
  result <- name_rows(result, new$row_names)
  if (is.null(newdata)) stats::napredict(fit$na.action, result) else result
}
