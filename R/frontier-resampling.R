# What the frontiers' intervals and tests share.

# A seed for each of `nsim` samples, in batches of at most `size`. No result depends on the batches.
seed_batches <- function(nsim, size, cl) {
  size <- max(1, min(floor(size), ceiling(nsim / max(1, length(cl)))))
  unname(split(floor(stats::runif(nsim) * 2^32), ceiling(seq_len(nsim) / size)))
}

percent_labels <- function(tails) paste(format(100 * tails, trim = TRUE, digits = 3), "%")

# The places of `parm` among `count` things with these `names`.
check_parm <- function(parm, names, count = length(names)) {
  places <- if (is.numeric(parm)) match(parm, seq_len(count)) else match(as.character(parm), names)
  if (length(places) == 0 || anyNA(places)) {
    among <- if (length(names)) paste0(", or among ", enumerate(code(names)))
    wrong <- if (length(places)) as.vector(parm[is.na(places)][1]) else parm
    abort_must("argument", "parm", paste0("from 1 to ", count, among), wrong)
  }
  places
}

# A convex fit's problem, for `convex_residuals()`, with all that its refits need.
refittable <- function(fit) {
  model <- fit_model(fit)
  list(problem = c(convex_problem(model, fit), cvxreg_control()), z = model$z)
}

# The `residuals` of a `refittable()` fit with each column of `responses` in turn, and whether all
# the fits `converged`. A directional distance has a response of 0, so its units move instead.
convex_residuals <- function(refittable, responses) {
  problem <- refittable$problem
  with_response <- function(k) {
    if (is.null(problem$unit_step)) {
      replace(problem, "y", list(responses[, k]))
    } else {
      replace(problem, "x", list(problem$x - outer(responses[, k], problem$unit_step)))
    }
  }
  problems <- lapply(seq_len(ncol(responses)), with_response)
  results <- solve_problems(problems)
  residuals <- function(given, result) {
    if (!is.null(result$failure)) {
      raise_failure(result)
    }
    terms <- list(error = problem$error, linear_coefficients = result$linear)
    residuals_from(problem, given$y, with_linear_terms(terms, result$values, refittable$z))
  }
  list(
    residuals = do.call(cbind, Map(residuals, problems, results)),
    converged = all(vapply(results, function(result) result$certificate$status, "") == "optimal")
  )
}
