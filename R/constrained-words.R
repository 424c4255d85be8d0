# Reads constraints in words, such as "a >= b >= 0". R's parser reads each side of a comparison,
# and nothing is ever evaluated.

# The constraints `t(A) %*% coef >= b`, with their `labels` and which of them `is_equality`.
worded_constraints <- function(constraints, terms) {
  if (!is.null(constraints) && (!is.character(constraints) || anyNA(constraints))) {
    abort_must("argument", "constraints", "text such as \"a >= b >= 0\"", constraints)
  }
  links <- unlist(lapply(unname(constraints), read_comparisons, terms), recursive = FALSE)
  forms <- vapply(links, `[[`, numeric(length(terms) + 1), "form")
  list(
    A = forms[-1, , drop = FALSE],
    b = -forms[1, ],
    is_equality = vapply(links, `[[`, NA, "is_equality"),
    labels = vapply(links, `[[`, "", "label")
  )
}

# R's grammar has no chains of comparisons, so the text is first cut at those outside backticks.
read_comparisons <- function(text, terms) {
  refuse <- function(fault, hint = NULL) {
    abort_as("argument", paste0("The constraint ", quoted(text), " ", fault, "."), hint)
  }
  places <- gregexpr("`(?:[^`\\\\]|\\\\.)*`(*SKIP)(*FAIL)|[<>=!]+", text, perl = TRUE)
  relations <- regmatches(text, places)[[1]]
  sides <- trimws(regmatches(text, places, invert = TRUE)[[1]])
  unknown <- setdiff(relations, c(">=", "<=", "==", "="))
  if (length(relations) == 0 || length(unknown)) {
    refuse(
      paste0(
        "must compare by `>=`, `<=` or `==`",
        if (length(unknown)) paste(", not", code(unknown[1]))
      ),
      if (any(unknown %in% c("<", ">"))) {
        "The best fit may lie on the limit, so that must be allowed."
      }
    )
  }
  forms <- lapply(sides, function(side) linear_form(parse_side(side, refuse), terms, refuse))
  link <- function(k) {
    form <- (forms[[k]] - forms[[k + 1]]) * if (relations[k] == "<=") -1 else 1
    label <- paste(sides[k], relations[k], sides[k + 1])
    if (!all(is.finite(form))) {
      refuse("has a number that is not finite")
    }
    if (is_constant_form(form)) {
      refuse(paste("restricts no coefficient in", code(label)))
    }
    list(form = form, is_equality = relations[k] %in% c("==", "="), label = label)
  }
  lapply(seq_along(relations), link)
}

parse_side <- function(side, refuse) {
  parsed <- tryCatch(str2expression(side), error = function(error) NULL)
  # The parser would drop all that follows a `#`.
  if (length(parsed) != 1 || grepl("#", gsub("`[^`]*`", "", side), fixed = TRUE)) {
    refuse(
      if (nzchar(side)) paste("cannot be read at", quoted(side)) else "has an empty side",
      "Write one constraint in each string, products as `2 * a`, and odd names in backticks."
    )
  }
  parsed[[1]]
}

# A linear form is a constant, and then a factor for each coefficient.
is_constant_form <- function(form) isTRUE(all(form[-1] == 0))

linear_form <- function(expression, terms, refuse) {
  total <- numeric(length(terms) + 1)
  # A long sum nests to the left, too deeply for recursion.
  while (rlang::is_call(expression, c("+", "-"), n = 2, ns = "")) {
    sign <- if (rlang::is_call(expression, "-")) -1 else 1
    total <- total + sign * linear_form(expression[[3]], terms, refuse)
    expression <- expression[[2]]
  }
  total + summand_form(expression, terms, refuse)
}

summand_form <- function(expression, terms, refuse) {
  zero <- numeric(length(terms) + 1)
  if (is.numeric(expression)) {
    return(replace(zero, 1, expression))
  }
  # Names such as `(Intercept)`, `log(x)` and `a:b` are calls to the parser.
  text <- deparse1(expression, backtick = FALSE)
  place <- coefficient_place(text, terms)
  if (!is.na(place) && is.language(expression)) {
    return(replace(zero, place + 1, 1))
  }
  known <- paste0("The coefficients are ", enumerate(code(terms), 20), ".")
  if (!is.call(expression)) {
    refuse(paste0("names ", code(text), ", which is not a coefficient"), known)
  }
  is_arithmetic <- rlang::is_call(expression, c("(", "+", "-"), n = 1, ns = "") ||
    rlang::is_call(expression, c("*", "/", "^"), n = 2, ns = "")
  if (!is_arithmetic) {
    fault <- paste0("calls ", code(deparse1(expression[[1]])), " in ", code(text))
    refuse(paste0(fault, ", which is neither a coefficient nor linear in them"), known)
  }
  parts <- lapply(as.list(expression)[-1], linear_form, terms, refuse)
  combine_forms(as.character(expression[[1]]), parts) %||%
    refuse(
      paste("is not linear, because of", code(text)),
      "A coefficient can be multiplied or divided only by a number."
    )
}

# Backticks within a name may be left out, and a logical `L` may be `LTRUE`, as lm() calls it.
coefficient_place <- function(name, terms) {
  place <- match(name, terms)
  if (is.na(place)) {
    bare <- gsub("`", "", terms, fixed = TRUE)
    place <- match(name, bare, nomatch = match(sub("TRUE$", "", name), bare))
  }
  place
}

# NULL if the result is not linear.
combine_forms <- function(operator, parts) {
  left <- parts[[1]]
  if (length(parts) == 1) {
    return(if (operator == "-") -left else left)
  }
  right <- parts[[2]]
  if (!all(is.finite(c(left, right)))) {
    return(left + right)
  }
  switch(
    operator,
    `*` = if (is_constant_form(left)) {
      left[1] * right
    } else if (is_constant_form(right)) {
      left * right[1]
    },
    `/` = if (is_constant_form(right)) left / right[1],
    `^` = if (is_constant_form(left) && is_constant_form(right)) replace(left, 1, left[1]^right[1])
  )
}
