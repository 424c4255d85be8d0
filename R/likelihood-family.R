# The families of the likelihood fits. All that R knows of one is its entry in `likelihoods`.

not_negative <- list(ends = c(0, Inf), wanted = "at least 0", is_wrong = function(y) y < 0)

# * `names`: a pattern for the `family` field of R's family objects.
# * `links`, and the `variance` by which quasi() knows it.
# * `range`: the responses that it takes, and `edge`: what a separated row's fit is.
# * `parameter`: reads its parameter, if it has one, from a family object's variance function.
# * `gain`: the slope of the mean in the link, over the variance.
# * `exact`: a pattern for the names that stand for the distribution, and not just its variance.
# * `quantile`: that of a mean of `weights` draws. If the family `has_dispersion`, the weights come
#   divided by it.
# * `wider`: if its variance has no parameter, the families for responses that vary more.
# * `is_least_squares`, and `takes_outcomes` such as a factor.
likelihoods <- list(
  gaussian = list(
    names = "^gaussian$",
    links = "identity",
    variance = "constant",
    is_least_squares = TRUE,
    gain = function(slope, mean, parameter) 1
  ),
  binomial = list(
    names = "^(quasi)?binomial$",
    links = c("logit", "probit", "cloglog"),
    variance = "mu(1-mu)",
    exact = "^binomial$",
    wider = "`quasibinomial`",
    takes_outcomes = TRUE,
    range = list(
      ends = c(0, 1),
      wanted = "from 0 to 1",
      is_wrong = function(y) y < 0 | y > 1,
      hint = "Give counts as `cbind(successes, failures)`."
    ),
    edge = "probability is 0 or 1",
    gain = function(slope, mean, parameter) slope / (mean * (1 - mean)),
    quantile = function(p, mean, weights, parameter) {
      if (is_whole(weights)) {
        pmin(stats::qbinom(p, round(weights), mean) / weights, 1)
      }
    }
  ),
  poisson = list(
    names = "^(quasi)?poisson$",
    links = "log",
    variance = "mu",
    exact = "^poisson$",
    wider = "`quasipoisson` or `\"negbin\"`",
    range = not_negative,
    edge = "mean is 0",
    gain = function(slope, mean, parameter) 1,
    quantile = function(p, mean, weights, parameter) stats::qpois(p, weights * mean) / weights
  ),
  Gamma = list(
    names = "^Gamma$",
    links = "log",
    variance = "mu^2",
    exact = "^Gamma$",
    has_dispersion = TRUE,
    range = list(ends = c(0, Inf), wanted = "positive", is_wrong = function(y) y <= 0),
    gain = function(slope, mean, parameter) 1 / slope,
    quantile = function(p, mean, weights, parameter) {
      mean * pmax(stats::qgamma(p, weights) / weights, 1e-100)
    }
  ),
  negbin = list(
    names = "^Negative Binomial\\(",
    exact = "^Negative Binomial",
    links = "log",
    range = not_negative,
    edge = "mean is 0",
    parameter = function(variance) 2^60 / (variance(2^30) - 2^30),
    gain = function(slope, mean, parameter) 1 / (1 + mean / parameter),
    quantile = function(p, mean, weights, parameter) {
      stats::qnbinom(p, size = weights * parameter, mu = weights * mean) / weights
    }
  ),
  tweedie = list(
    names = "^Tweedie",
    links = "log",
    range = not_negative,
    edge = "mean is 0",
    parameter = function(variance) log2(variance(2)),
    gain = function(slope, mean, parameter) slope^(1 - parameter)
  )
)

# As glm() takes it: a family, its function, or that function's name. Or "negbin".
check_family <- function(family, env) {
  given <- family
  if (identical(family, "negbin")) {
    return(negbin_family(10))
  }
  if (rlang::is_string(family)) {
    family <- get0(family, env, "function") %||% get0(family, asNamespace("stats"), "function")
  }
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) NULL)
  }
  if (!inherits(family, "family")) {
    abort_must("argument", "family", "a family such as `binomial()`", given)
  }
  # This is mgcv::nb(), with a `theta` to estimate.
  if (
    identical(list(family$family, family$link, family$n.theta), list("negative binomial", "log", 1))
  ) {
    return(negbin_family(10))
  }
  # statmod writes its links as powers.
  family$link <- sub("^mu\\^0$", "log", family$link)
  if (inherits(family, "extended.family")) {
    hint <- "For a given parameter, use `MASS::negative.binomial()` or `statmod::tweedie()`."
    abort_as("unsupported", "Of mgcv's own families, `family` can only be a plain `nb()`.", hint)
  }
  if (length(likelihood_of(family)) == 0) {
    abort_as(
      "unsupported",
      paste0("`family` cannot be ", describe_family(family), "."),
      paste(
        "It can be `gaussian()`, `binomial()` with the logit, probit or cloglog link, `poisson()`,",
        "`Gamma(link = \"log\")`, or a quasi family with the link and the variance of one of",
        "these. With the log link, it can also be `\"negbin\"`, `MASS::negative.binomial()`, or",
        "`statmod::tweedie()` with a power from 1 to 2."
      )
    )
  }
  family
}

# The name of the likelihood whose deviance this family shares, or none.
likelihood_of <- function(family) {
  is_same <- function(known) {
    family$link %in%
      known$links &&
      if (identical(family$family, "quasi")) {
        any(family$varfun %in% known$variance)
      } else {
        grepl(known$names, family$family)
      }
  }
  name <- names(Filter(is_same, likelihoods))
  if (!identical(name, "tweedie")) {
    return(name)
  }
  power <- likelihoods$tweedie$parameter(family$variance)
  c("poisson", "tweedie", "Gamma")[c(power == 1, power > 1 && power < 2, power == 2)]
}

family_entry <- function(family) likelihoods[[likelihood_of(family)]]

# A fit that names no family is Gaussian.
family_of <- function(fit) fit[["family"]] %||% stats::gaussian()

is_least_squares <- function(family) isTRUE(family_entry(family)$is_least_squares)

takes_outcomes <- function(family) isTRUE(family_entry(family)$takes_outcomes)

# The least and the greatest response that a fit's family allows, or NULL if it allows any.
response_range <- function(fit) family_entry(family_of(fit))$range$ends

# The family's entry if responses can be drawn from it, and else NULL.
distribution_of <- function(family) {
  entry <- family_entry(family)
  if (!is.null(entry$exact) && grepl(entry$exact, family$family)) entry
}

# Whether draws from the family need an estimate of its dispersion.
has_dispersion <- function(family) isTRUE(distribution_of(family)$has_dispersion)

# The family as the core reads it.
core_family <- function(family) {
  name <- likelihood_of(family)
  read <- likelihoods[[name]]$parameter
  list(name = name, link = family$link, parameter = if (!is.null(read)) read(family$variance))
}

# As in glm() and MASS::glm.nb(), every other family has its dispersion estimated.
has_known_scale <- function(family) {
  !is.null(distribution_of(family)$wider) || estimates_theta(family)
}

describe_family <- function(family) {
  variance <- if (identical(family$family, "Tweedie")) {
    paste0("mu^", format(likelihoods$tweedie$parameter(family$variance)))
  } else if (is.character(family$varfun)) {
    family$varfun
  }
  paste0(
    family$family,
    " with the ",
    family$link,
    " link",
    if (length(variance)) paste(" and the variance", variance)
  )
}

check_response_range <- function(y, family, name) {
  allowed <- family_entry(family)$range
  if (!is.null(allowed) && any(allowed$is_wrong(c(min(y), max(y))))) {
    row <- which(allowed$is_wrong(y))[1]
    message <- paste0(
      code(name),
      " must be ",
      allowed$wanted,
      " for the ",
      family$family,
      " family"
    )
    abort_as("value", paste0(message, ", but row ", row, " is ", y[row], "."), allowed$hint)
  }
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
  core <- core_family(fit$family)
  slope <- switch(
    core$link,
    identity = 1,
    logit = mean * (1 - mean),
    log = pmax(mean, .Machine$double.xmin),
    fit$family$mu.eta(fit$family$linkfun(mean))
  )
  gain <- likelihoods[[core$name]]$gain(slope, mean, core$parameter)
  list(weights = model_weights(fit) * (slope * gain), residuals = unname(fit$residuals) / slope)
}

# The log likelihood of a fit that is not Gaussian. It is NA if the family has none.
family_log_lik <- function(fit) {
  used <- model_weights(fit) > 0
  trials <- fit$trials %||% rep(1, length(used))
  parts <- list(fit$y, trials, fit$fitted.values, model_weights(fit))
  penalty <- do.call(fit$family$aic, c(lapply(parts, `[`, used), fit$deviance))
  # The penalty counts any dispersion already.
  extra <- has_dispersion(fit$family)
  df <- fit_df(fit) + extra + estimates_theta(fit$family)
  structure(extra - penalty / 2, nobs = sum(used), df = df, class = "logLik")
}

# Pearson's estimate, which is not finite if the fit leaves no residual degrees of freedom.
pearson_dispersion <- function(fit) {
  squares <- family_residuals(fit, "pearson")[model_weights(fit) > 0]^2
  sum(squares) / max(residual_df(fit, fit_df(fit)), 0)
}

# That of the responses which `draw_outcomes()` gives.
drawn_dispersion <- function(fit) {
  if (has_dispersion(fit$family)) max(pearson_dispersion(fit), 1e-16) else 1
}

# Whether the size of the resamples' noise is an estimate, which the statistic must not depend on.
estimates_scale <- function(test) is.null(test$source) || has_dispersion(family_of(test$source))

# Why a fit to a family cannot serve a `task`, or NULL. The tasks in `drawing` need its responses.
family_refusal <- function(fit, task, drawing) {
  if (task == "prediction" && takes_outcomes(fit$family)) {
    not_for("a binomial fit", "For the probability, use `interval = \"confidence\"`.")
  } else if (task %in% drawing && fit$family$family != "gaussian" && !has_outcomes(fit)) {
    no_distribution(fit$family$family)
  }
}

# The refusal of a fit whose responses cannot be drawn. `name` is its family's.
no_distribution <- function(name) {
  hint <- "It needs a family with a distribution to draw from, and whole numbers of any trials."
  not_for(paste("this fit of the", name, "family"), hint)
}

# The negative binomial family at the present estimate of its `theta`.
negbin_family <- function(theta) {
  force(theta)
  family <- stats::poisson()
  family$family <- paste0("Negative Binomial(", format(signif(theta, 4)), ")")
  family$theta <- theta
  family$variance <- function(mu) mu + mu^2 / theta
  family$dev.resids <- function(y, mu, wt) {
    surprise <- ifelse(y > 0, y * log(y / mu), 0)
    2 * wt * (surprise - (y + theta) * (log1p(y / theta) - log1p(mu / theta)))
  }
  family$aic <- function(y, n, mu, wt, dev) {
    odds <- ifelse(y > 0, y * log(mu / (mu + theta)), 0)
    2 * sum(wt * (lbeta(theta, y + 1) + log(theta + y) + theta * log1p(mu / theta) - odds))
  }
  family$simulate <- NULL
  family
}

estimates_theta <- function(family) !is.null(family[["theta"]])

# What `solve(family)` returns, with the `family`. If that estimates its theta, fits and estimates
# alternate until the variance at the mean count settles. `solve` gives `eta` and `status`.
with_best_theta <- function(family, y, weights, solve) {
  used <- weights > 0
  for (round in 1:50) {
    found <- solve(family)
    found$family <- family
    if (!estimates_theta(family)) {
      return(found)
    }
    rows <- list(y = y[used], weights = weights[used], eta = found$eta[used])
    theta <- call_core(rust_best_theta, c(rows, start = family$theta), "Estimating theta")$theta
    level <- stats::weighted.mean(rows$y, rows$weights)
    if (abs(diff(log1p(level / c(theta, family$theta)))) < 1e-6) {
      return(found)
    }
    family <- negbin_family(theta)
  }
  found$status <- "stalled"
  found
}
