# What the tests of a term, and of nested fits, need from an additive fit.

#' @export
null_test.shapegam <- function(fit, term) {
  term <- shaped_term(fit, term)
  is_curved <- fit$shapes$slopes[term] != "none"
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
    gain_over_null(test, full$deviance, null$deviance)
  }
  apply(responses, 2, gain)
}

#' @export
model_space.shapegam <- function(fit) {
  family <- list(likelihood_of(fit$family), fit$family$link, has_known_scale(fit$family))
  list(
    setting = list(family = family, offset = fit[["offset"]]),
    shapes = describe_shapes(fit$shapes),
    holds_line = fit$shapes$values == "none",
    holds_level = ncol(fit$x) > 0
  )
}

#' @export
term_columns.shapegam <- function(fit) {
  terms <- stats::terms(fit)
  droppable <- if (length(term_labels(terms))) stats::drop.scope(terms)
  own <- function(label) {
    list(
      x = which(fit$shapes$label == label),
      z = which(column_terms(fit) == label),
      is_droppable = label %in% droppable
    )
  }
  sapply(term_labels(terms), own, simplify = FALSE)
}

#' @export
without_term.shapegam <- function(fit, term) {
  # The last shaped term leaves its level behind.
  is_last <- ncol(fit$x) == 1 && length(term$x) == 1 && !"(Intercept)" %in% colnames(fit$z)
  fit$x <- without_columns(fit$x, term$x)
  fit$z <- without_columns(fit$z, term$z)
  if (is_last) {
    fit$z <- cbind(`(Intercept)` = 1, fit$z)
  }
  fit$shapes <- fit$shapes[!seq_len(nrow(fit$shapes)) %in% term$x, ]
  found <- refit_additive(fit)
  fields <- c("coefficients", "curves", "deviance", "dimension", "separated", "family")
  fit[fields] <- found[fields]
  fit[c("fitted.values", "residuals")] <- list(found$fitted, fit$y - found$fitted)
  fit
}

#' @export
refit_response.shapegam <- function(fit, y) {
  found <- refit_additive(fit, y)
  list(deviance = found$deviance, converged = found$status == "optimal")
}
