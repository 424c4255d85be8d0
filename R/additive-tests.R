# What the tests of a term, and of nested fits, need from an additive fit.

#' @export
null_test.shapegam <- function(fit, term) {
  term <- shaped_term(fit, term)
  kind <- shape_kinds(fit$shapes)[term]
  if (!kind %in% c("polygon", "curve") || !is.na(shape_columns(fit$shapes, term)$by)) {
    hint <- "`anova()` compares a fit with one that lacks the term."
    abort_as("unsupported", "`shape_test()` needs a term in one predictor, with no `by`.", hint)
  }
  is_curved <- fit$shapes$slopes[term] != "none" || fit$shapes$values[term] == "none"
  if (is_curved) {
    fit$shapes$values[term] <- "none"
  }
  null <- if (is_curved) "straight" else "flat"
  change <- list(straight = if (is_curved) term, dropped = if (!is_curved) term)
  base <- refit_additive(fit, straight = change$straight, dropped = change$dropped)
  test <- c(
    null_model(fit, base$fitted, base$dimension),
    change,
    list(fit = portable(fit), cost = 10)
  )
  test$method <- paste(describe_bootstrap(test), "test of a", null, "term")
  shape <- describe_shapes(fit$shapes)[term]
  test$alternative <- paste("the term in", fit$shapes$name[term], "is", shape, "and not", null)
  structure(test, class = "additive_test")
}

shaped_term <- function(fit, term) {
  shapes <- fit$shapes
  if (is.null(term) && nrow(shapes) == 1) {
    return(1)
  }
  found <- if (length(term) == 1) {
    which(shapes$label == term | shapes$name == term | seq_len(nrow(shapes)) == term)
  }
  if (length(found) != 1) {
    wanted <- paste0("one of the shaped terms (", enumerate(code(shapes$label)), ")")
    abort_must("argument", "term", wanted, term)
  }
  found
}

#' @export
test_statistics.additive_test <- function(test, responses) {
  gain <- function(y) {
    full <- refit_additive(test$fit, y)
    null <- refit_additive(test$fit, y, straight = test$straight, dropped = test$dropped)
    warn_if_unconverged(full$status == "optimal" && null$status == "optimal")
    gain_over_null(test, refit_loss(full, test$fit, y), refit_loss(null, test$fit, y))
  }
  apply(responses, 2, gain)
}

# Deviances at different estimates of theta cannot be compared, but likelihoods can.
refit_loss <- function(found, fit, y) {
  if (!estimates_theta(found$family)) {
    return(found$deviance)
  }
  used <- model_weights(fit) > 0
  found$family$aic(y[used], 1, found$fitted[used], model_weights(fit)[used], found$deviance)
}

#' @export
model_space.shapegam <- function(fit) {
  family <- c(core_family(fit$family), is_known = has_known_scale(fit$family))
  family$parameter <- if (!estimates_theta(fit$family)) family$parameter
  roles <- column_roles(fit$shapes)
  # The columns of one term match another fit's only if all its variables do.
  terms <- paste(
    describe_shapes(fit$shapes),
    ifelse(tabulate(roles$shape) > 1, describe_variables(fit), "")
  )
  is_free <- fit$shapes$values == "none" & !is_grouping(fit$shapes)
  list(
    setting = list(family = family, offset = fit[["offset"]]),
    shapes = terms[roles$shape],
    holds_line = seq_along(roles$shape) %in% which(is_free),
    holds_level = !is.na(level_holder(fit$shapes))
  )
}

#' @export
term_columns.shapegam <- function(fit) {
  terms <- stats::terms(fit)
  droppable <- if (length(term_labels(terms))) stats::drop.scope(terms)
  own <- function(label) {
    list(
      x = which(fit$shapes$label[column_roles(fit$shapes)$shape] == label),
      z = which(column_terms(fit) == label),
      is_droppable = label %in% droppable
    )
  }
  sapply(term_labels(terms), own, simplify = FALSE)
}

#' @export
without_term.shapegam <- function(fit, term) {
  had_constant <- needs_constant(fit)
  fit$x <- without_columns(fit$x, term$x)
  fit$z <- without_columns(fit$z, term$z)
  fit$blueprint$levels[term$x] <- NULL
  fit$shapes <- fit$shapes[!seq_len(nrow(fit$shapes)) %in% term$x, ]
  # The last shaped term leaves its level behind.
  if (had_constant && !needs_constant(fit)) {
    fit$z <- cbind(`(Intercept)` = 1, fit$z)
  }
  found <- refit_additive(fit)
  fields <- solution_fields(found)
  fit[names(fields)] <- fields
  fit[c("fitted.values", "residuals")] <- list(found$fitted, fit$y - found$fitted)
  fit
}

#' @export
refit_response.shapegam <- function(fit, y) {
  found <- refit_additive(fit, y)
  list(deviance = refit_loss(found, fit, y), converged = found$status == "optimal")
}
