# A fit's data, for variables that its model frame does not hold.

# What the call's `data` stands for now, or FALSE if that no longer gives the fit's model frame.
unchanged_data <- function(fit) {
  data <- formula_data(with_data_errors(
    eval(fit$call$data, environment(stats::formula(fit))),
    "data"
  ))
  own <- fit[["model"]]
  # Sorting a table can renumber its rows.
  if (is.null(own) || has_same_values(at_own_rows(fit, attr(own, "terms"), data), own)) {
    data
  } else {
    FALSE
  }
}

at_own_rows <- function(fit, formula, data) {
  frame <- with_data_errors(stats::model.frame(formula, data, na.action = stats::na.pass), "data")
  own <- fit[["model"]]
  if (is.null(own)) frame else frame[match(row.names(own), row.names(frame)), , drop = FALSE]
}

has_same_values <- function(frame, own) {
  is_same <- function(k) isTRUE(all.equal(as.vector(frame[[k]]), as.vector(own[[k]])))
  all(vapply(seq_along(frame), is_same, NA))
}

# The model frame, with each shaped term named as its variable.
plain_frame <- function(fit) {
  frame <- stats::model.frame(fit)
  shaped <- fit$shapes$variable
  if (length(shaped)) {
    names(frame)[shaped] <- vapply(plain_variables(stats::terms(fit))[shaped], variable_name, "")
  }
  frame
}

# The fit's rows under the data's own names. Other packages would look the data up by name, and
# after a loop find the last that had it. Here they are checked, or else the frame must do.
fitted_data <- function(fit) {
  frame <- plain_frame(fit)
  needed <- c(fit$blueprint$required, fit$blueprint$offset_variables)
  data <- if (is_by_formula(fit)) {
    tryCatch(unchanged_data(fit), shapefit_error = function(error) FALSE)
  } else {
    FALSE
  }
  if (!isFALSE(data)) {
    columns <- names(Filter(is.atomic, as.list(if (is.list(data)) data)))
    model <- stats::formula(fit)[-2]
    model[[2]] <- sum_of(union(c(needed, fit$blueprint$response_variables), setdiff(columns, "")))
    frame <- at_own_rows(fit, model, data)
  } else if (!all(needed %in% names(frame))) {
    message <- "The data have changed or gone since the fit, which does not keep "
    absent <- enumerate(code(setdiff(needed, names(frame))))
    abort_as("value", paste0(message, absent, "."), "Fit again.")
  }
  structure(frame[!duplicated(names(frame))], terms = NULL)
}
