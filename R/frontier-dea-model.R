# The units of a data envelopment analysis, checked. Errors name the row as the data do.

envelopment_model <- function(x, y) {
  if (!missing(x) && inherits(x, "shapefit_model")) {
    return(x)
  }
  names <- if (!missing(x) && !missing(y)) own_row_names(x) %||% own_row_names(y)
  model <- distance_model(x, y, check = function(table) check_complete(table, names))
  model$row_names <- names
  check_envelopment(model)
}

own_row_names <- function(table) {
  if (!is.data.frame(table) || .row_names_info(table) > 0) {
    names <- if (is.null(dim(table))) names(table) else rownames(table)
    if (!is.null(names)) make.unique(paste(names))
  }
}

envelopment_formula_model <- function(formula, data, call, env) {
  call$na.action <- call$na.action %||% quote(stats::na.pass)
  check_envelopment(distance_formula_model(formula, data, call, env, check_complete))
}

check_complete <- function(table, names = rownames(table)) {
  if (anyNA(table)) {
    hint <- "Leaving a unit out can change the others' scores. If you mean to, remove its row."
    abort_cell(is.na(table), colnames(table), names, "is missing", hint)
  }
  table
}

abort_cell <- function(is_wrong, columns, names, problem, hint) {
  cell <- which(is_wrong, arr.ind = TRUE)[1, ]
  place <- describe_units(cell[[1]], names)
  abort_as("value", paste0(code(columns[cell[[2]]]), " ", problem, " in ", place, "."), hint)
}

check_envelopment <- function(model) {
  if (!is.null(model$z)) {
    abort_as(
      "unsupported",
      "Data envelopment analysis takes no linear terms after a bar.",
      "`directional_distance()` does."
    )
  }
  factors <- names(Filter(length, model$blueprint$levels))
  if (length(factors)) {
    abort_as("type", paste(code(factors[1]), "must be an amount, not a factor or text."))
  }
  check_amounts(model$x, model$blueprint, model$row_names)
  model
}

# Rows with missing values pass.
check_amounts <- function(units, blueprint, names) {
  columns <- blueprint$columns
  if (any(units < 0, na.rm = TRUE)) {
    hint <- "A score scales amounts, so none may be negative. `directional_distance()` allows that."
    abort_cell(units < 0, columns, names, "is negative", hint)
  }
  for (side in c("input", "output")) {
    is_own <- (columns %in% blueprint$outputs) == (side == "output")
    empty <- which(rowSums(units[, is_own, drop = FALSE]) == 0)
    if (length(empty)) {
      message <- paste0(
        "Every unit needs a positive ",
        side,
        ", but ",
        describe_units(empty[1], names),
        " has 0 in ",
        enumerate(code(columns[is_own])),
        "."
      )
      abort_as("value", message, "Remove that unit.")
    }
  }
}
