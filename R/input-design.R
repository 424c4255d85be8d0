# Turns a model frame into columns by `model.matrix()`, the same way when fitting and predicting.

shaped_matrix <- function(blueprint, frame) without_intercept(shaped_design(blueprint, frame))

shaped_design <- function(blueprint, frame) {
  variables <- names(blueprint$levels)
  frame[variables] <- Map(encode_column, frame[variables], variables, blueprint$levels)
  for (name in blueprint[["indicators"]]) {
    levels <- blueprint$levels[[name]] %||% flag_levels
    frame[[name]] <- factor(frame[[name]], 0:1, levels)
    stats::contrasts(frame[[name]]) <- "contr.treatment"
  }
  design_matrix(blueprint$shaped, frame)
}

# `model.matrix()`, if there is room for it, for the two copies that every fitter makes of it, and
# for the square matrix that a factor's contrasts are cut from.
design_matrix <- function(terms, frame, contrasts = NULL) {
  columns <- frame[term_variables(terms)]
  levels <- vapply(columns, nlevels, 0)
  widths <- pmax(levels, vapply(columns, NCOL, 0))
  coding <- matrix(attr(terms, "factors"), length(columns))
  term_width <- function(k) prod((widths - (levels > 0 & coding[, k] == 1))[coding[, k] > 0])
  count <- 1 + sum(vapply(seq_len(ncol(coding)), term_width, 0))
  bytes <- 8 * (3 * count * nrow(frame) + 2 * max(levels, 0)^2)
  if (bytes > 1e6) {
    largest <- if (max(levels, 0) > 50) {
      paste(code(names(which.max(levels))), "has", count_of(max(levels), "level"))
    }
    size <- paste("The terms make", count_of(count, "column"))
    advice <- paste0(paste(c(size, largest), collapse = ", and "), ". Use fewer, or less data.")
    require_memory(bytes, advice)
  }
  stats::model.matrix(terms, frame, contrasts.arg = contrasts)
}

# The shaped variables of two levels that need a column for each, as `g` does in `g / x`. All others
# count as numbers.
indicator_variables <- function(terms, frame, levels) {
  variables <- term_variables(terms)
  is_binary <- lengths(levels) == 2 | vapply(frame[variables], is_flag_column, NA)
  variables[is_binary & has_all_levels(terms, is_binary)]
}

is_flag_column <- function(column) is.logical(column) && NCOL(column) == 1

# Whether `model.matrix()` gives each variable a column for every level in some term, and not
# contrasts alone. Without an intercept, it does so for the first of the categorical ones.
has_all_levels <- function(terms, is_categorical) {
  coding <- matrix(attr(terms, "factors"), length(is_categorical)) * is_categorical
  if (attr(terms, "intercept") == 0) {
    coding[utils::head(which(coding > 0), 1)] <- 2
  }
  rowSums(coding == 2) > 0
}

# Linear terms are coded as in lm(), less the intercept. `recipe` replays an earlier coding. Its
# `assign` gives each column's term, and `times` names the variables that count in days.
#
# Where lm() would give a logical `L` the one column `LTRUE`, that is named `L`, unless
# `names_true`. If it `may_be_panel`, `x` is a `panel_matrix()` where one factor, the recipe's
# `unit`, would make it large.
encode_linear <- function(terms, frame, recipe = NULL, names_true = FALSE, may_be_panel = FALSE) {
  variables <- term_variables(terms)
  times <- variables[vapply(frame[variables], counts_in_days, NA)]
  frame[variables] <- if (is.null(recipe)) {
    first_coding(terms, frame[variables], names_true)
  } else {
    lapply(variables, function(name) recode(frame[[name]], name, recipe$levels[[name]]))
  }
  unit <- if (may_be_panel) panel_unit(terms, frame) else recipe[["unit"]]
  design <- if (is.null(unit)) {
    design_matrix(terms, frame, recipe$contrasts)
  } else {
    panel_design(terms, frame, recipe$contrasts, unit)
  }
  recipe <- list(
    terms = terms,
    levels = lapply(frame[variables], levels),
    contrasts = attr(design, "contrasts"),
    assign = attr(design, "assign"),
    times = times
  )
  recipe$unit <- unit
  list(x = without_intercept(design), recipe = recipe)
}

# The name of the factor with the most levels, if it stands alone and has the usual contrasts.
panel_unit <- function(terms, frame) {
  variables <- term_variables(terms)
  k <- which.max(vapply(frame[variables], nlevels, 0))
  unit <- frame[[variables[k]]]
  is_usual <- c(
    attr(terms, "order")[attr(terms, "factors")[k, ] > 0] == 1,
    identical(getOption("contrasts")[[1]], "contr.treatment"),
    !is.ordered(unit),
    is.null(attr(unit, "contrasts"))
  )
  if (all(is_usual) && is_large_factor(nlevels(unit), length(unit))) variables[k]
}

is_large_factor <- function(levels, rows, cells = 1e6) levels >= 500 && levels > cells / rows

# As `model.matrix()`, which is shown one column in place of all the effects of the `unit`.
panel_design <- function(terms, frame, contrasts, unit) {
  units <- frame[[unit]]
  frame[[unit]] <- factor(character(nrow(frame)), c("first", ""))
  design <- design_matrix(terms, frame, contrasts)
  term <- which(attr(terms, "factors")[match(unit, term_variables(terms)), ] > 0)
  place <- match(term, attr(design, "assign"))
  source <- sort(c(seq_len(ncol(design)), rep(place, nlevels(units) - 2)))
  names <- colnames(design)[source]
  names[source == place] <- paste0(names[place], levels(units)[-1])
  level <- as.integer(units)
  panel <- panel_matrix(
    column = place + pmax(level - 2L, 0L, na.rm = TRUE),
    value = as.numeric(level > 1),
    left = `rownames<-`(design[, -place, drop = FALSE], NULL),
    right = placing(which(source != place), length(source)),
    names = names
  )
  structure(panel, assign = attr(design, "assign")[source], contrasts = attr(design, "contrasts"))
}

first_coding <- function(terms, columns, names_true) {
  is_flag <- vapply(columns, is_flag_column, NA)
  has_levels <- vapply(columns, function(column) is.character(column) || is.factor(column), NA)
  is_indicator <- !names_true &
    identical(getOption("contrasts")[[1]], "contr.treatment") &
    !has_all_levels(terms, is_flag | has_levels)
  lapply(seq_along(columns), function(k) {
    if (has_levels[k]) {
      as_categories(columns[[k]], names(columns)[k])
    } else {
      recode(columns[[k]], names(columns)[k], if (is_flag[k] && !is_indicator[k]) flag_levels)
    }
  })
}

flag_levels <- c("FALSE", "TRUE")

# A factor with these levels, or numbers if there are none.
recode <- function(column, name, levels) {
  if (is.null(levels)) {
    return(encode_column(column, name, NULL))
  }
  if (identical(levels, flag_levels) && is.numeric(column) && all(column %in% c(0, 1, NA))) {
    column <- column == 1
  }
  structure(match_levels(column, name, levels), levels = levels, class = "factor")
}

# A factor with no unused level stays as it is, with its contrasts.
as_categories <- function(column, name) {
  if (is.character(column)) {
    refuse_numbers_as_text(column, name)
  }
  used <- as.factor(column)[, drop = TRUE]
  warn_of_similar_levels(levels(used), name)
  if (nlevels(used) < 2) {
    abort_unidentified(name)
  }
  if (nlevels(used) == nlevels(column)) column else used
}

# `cause` is what the first of the terms is.
abort_unidentified <- function(names, cause = "constant", hint = NULL) {
  others <- if (length(names) > 1) paste0(" The same goes for ", enumerate(code(names[-1])), ".")
  abort_as(
    "value",
    paste0(
      "The linear term ",
      code(names[1]),
      " is ",
      cause,
      ", so its coefficient cannot be identified.",
      others
    ),
    hint %||% "Remove it.",
    unidentified = names
  )
}

without_intercept <- function(design) {
  design <- design[, attr(design, "assign") > 0, drop = FALSE]
  names <- sub("^`([^`]*)`([^`:]*)$", "\\1\\2", colnames(design))
  if (is_panel(design)) {
    design$names <- names
  } else {
    dimnames(design) <- list(NULL, names)
  }
  design
}
