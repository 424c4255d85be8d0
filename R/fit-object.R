# What every fit holds.

format_version <- 4L

# `fields` come first, so that a class can fix the order of its list.
new_fit <- function(
  class,
  fields,
  model,
  fitted,
  residuals = model$y - fitted,
  status = "optimal",
  iterations = 1L
) {
  force(residuals)
  if (!is.null(model$row_names)) {
    fitted <- name_rows(fitted, model$row_names)
    residuals <- name_rows(residuals, model$row_names)
  }
  common <- list(
    status = status,
    converged = status == "optimal",
    iterations = iterations,
    fitted.values = fitted,
    residuals = residuals,
    x = model$x,
    y = model$y,
    z = model$z,
    weights = model$weights,
    model = model$frame,
    na.action = attr(model$frame, "na.action"),
    blueprint = model$blueprint,
    format_version = format_version
  )
  # The insight package, which others build on, throws away a list that has a NULL in it.
  fit <- without_nulls(c(fields, common, optional_fields(model)))
  class(fit) <- c(class, "shapefit")
  fit
}

optional_fields <- function(model) {
  unclass(model)[intersect(c("trials", "lower", "upper"), names(model))]
}

# Values for each observation are a vector, or with several `tau` a matrix with a column for each.
name_rows <- function(values, names) {
  if (is.matrix(values)) `rownames<-`(values, names) else `names<-`(values, names)
}

take_rows <- function(values, rows) {
  switch(
    max(length(dim(values)), 1),
    values[rows],
    values[rows, , drop = FALSE],
    values[rows, , , drop = FALSE]
  )
}

observation_names <- function(fit) {
  values <- fit$fitted.values
  fit[["row_names"]] %||% if (is.matrix(values)) rownames(values) else names(values)
}

# Which of the data's rows the observations are, as `fitted()` numbers them.
observation_rows <- function(fit) {
  which(!is.na(stats::naresid(fit$na.action, seq_len(NROW(fit$y)))))
}

# Values for the observations alone, whether or not `na.exclude` has padded them.
unpadded <- function(fit, values) {
  if (NROW(values) > NROW(fit$y)) take_rows(values, observation_rows(fit)) else values
}

tau_labels <- function(tau) paste0("tau=", format(tau, drop0trailing = TRUE, trim = TRUE))

# The model that a fit was made from, for fits built on other fits.
fit_model <- function(fit) {
  model <- list(
    x = fit$x,
    y = fit$y,
    z = fit$z,
    weights = fit$weights,
    blueprint = fit$blueprint,
    frame = fit$model,
    row_names = observation_names(fit)
  )
  structure(c(model, optional_fields(fit)), class = "shapefit_model")
}

# The fit itself, or the one that a cross-validation chose.
chosen_fit <- function(fit) {
  check_given(fit, "fit")
  UseMethod("chosen_fit")
}

#' @export
chosen_fit.default <- function(fit) fit

# Arguments that hold data or resources. All others are options.
data_arguments <- c(
  "formula",
  "data",
  "subset",
  "weights",
  "offset",
  "na.action",
  "x",
  "y",
  "linear",
  "edges",
  "lower",
  "upper",
  "foldid",
  "cl",
  "fit"
)

# Gives a fit the user's own call, and the values of that call's options: by the time of an
# `update()`, a name in the call may stand for something else.
with_call <- function(fit, call, generic, env = parent.frame()) {
  force(fit)
  call[[1]] <- as.name(generic)
  fit$call <- with_one_spelling(call)
  in_dots <- if (exists("...", env, inherits = FALSE)) eval(quote(...names()), env)
  value_of <- function(name) {
    if (name %in% in_dots) eval(bquote(...elt(.(match(name, in_dots)))), env) else env[[name]]
  }
  is_constant <- function(name) {
    !any(all.vars(call[[name]]) %in% c(all.vars(call$x), all.vars(call$y)))
  }
  # A formula's bounds are in its blueprint.
  bounds <- if (is.null(call[["formula"]])) Filter(is_constant, c("lower", "upper"))
  options <- setdiff(names(call), c("", setdiff(data_arguments, bounds)))
  fit$call_options <- with_one_spelling(sapply(options, value_of, simplify = FALSE))
  fit
}

check_format <- function(fit) {
  if (!isTRUE(fit$format_version <= format_version)) {
    message <- paste0(
      "This fit has format version ",
      describe_value(fit$format_version),
      ", and this shapefit reads up to ",
      format_version,
      "."
    )
    abort_as("format", message, "Update shapefit.")
  }
}
