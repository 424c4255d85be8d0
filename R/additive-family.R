# The families that shapegam() fits, and the responses that each of them takes.

additive_families <- data.frame(
  name = c("gaussian", "binomial", "poisson", "Gamma"),
  link = c("identity", "logit", "log", "log"),
  variance = c("constant", "mu(1-mu)", "mu", "mu^2")
)

# As glm() takes it: a family, its function, or that function's name.
check_family <- function(family, env) {
  given <- family
  if (rlang::is_string(family)) {
    family <- get0(family, env, "function") %||% get0(family, asNamespace("stats"), "function")
  }
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) NULL)
  }
  if (!inherits(family, "family")) {
    abort_must("argument", "family", "a family such as `binomial()`", given)
  }
  if (length(likelihood_of(family)) == 0) {
    abort_as(
      "unsupported",
      paste0("`family` cannot be ", describe_family(family), "."),
      paste(
        "It can be `gaussian()`, `binomial()`, `poisson()` or `Gamma(link = \"log\")`, or a quasi",
        "family with the link and the variance of one of these."
      )
    )
  }
  family
}

# The family whose deviance this one shares, or none.
likelihood_of <- function(family) {
  known <- additive_families
  is_same <- if (identical(family$family, "quasi")) {
    known$variance %in% family$varfun
  } else {
    known$name %in% sub("^quasi", "", family$family)
  }
  known$name[is_same & known$link %in% family$link]
}

describe_family <- function(family) {
  variance <- if (is.character(family$varfun)) paste(" and the variance", family$varfun)
  paste0(family$family, " with the ", family$link, " link", variance)
}

check_response_range <- function(y, family, name) {
  refuse <- function(is_wrong, wanted, hint = NULL) {
    row <- which(is_wrong)[1]
    message <- paste0(code(name), " must be ", wanted, " for the ", family$family, " family")
    abort_as("value", paste0(message, ", but row ", row, " is ", y[row], "."), hint)
  }
  switch(
    likelihood_of(family),
    binomial = if (min(y) < 0 || max(y) > 1) {
      refuse(y < 0 | y > 1, "from 0 to 1", "Give counts as `cbind(successes, failures)`.")
    },
    poisson = if (min(y) < 0) refuse(y < 0, "at least 0"),
    Gamma = if (min(y) <= 0) refuse(y <= 0, "positive")
  )
}

# Each row's share of the deviance. A row of zero weight has none, even if its prediction overflows.
deviance_shares <- function(family, y, fitted, weights) {
  shares <- pmax(family$dev.resids(y, fitted, weights), 0)
  if (min(weights) > 0) shares else replace(shares, weights == 0, 0)
}

# R's log link stops at 2e-16, which is wrong for a response in tiny units.
inverse_link <- function(family, eta) if (family$link == "log") exp(eta) else family$linkinv(eta)

# The weights and the residuals of the weighted least-squares problem that the fit solves.
working_values <- function(fit) {
  mean <- unname(fit$fitted.values)
  slope <- switch(
    fit$family$link,
    identity = 1,
    logit = mean * (1 - mean),
    log = pmax(mean, .Machine$double.xmin)
  )
  list(
    weights = model_weights(fit) * if (likelihood_of(fit$family) == "Gamma") 1 else slope,
    residuals = unname(fit$residuals) / slope
  )
}
