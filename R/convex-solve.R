# Solves convex and concave fits, one or many at a time. A *plan* is a fit that is checked but not
# yet solved: its `model`, `spec` and `control`. The core takes all the fits of several plans in one
# call, and gives each thread whole fits.

# Fits a checked model, at each level of `tau`.
solve_convex <- function(model, spec, control = cvxreg_control()) {
  check_combination(model, spec)
  warn_if_uncentred(model, spec)
  if (!is.list(control)) {
    abort_must("argument", "control", "the result of `cvxreg_control()`", control)
  }
  plan <- list(model = model, spec = spec, control = do.call(cvxreg_control, control))
  if (isTRUE(model[["is_deferred"]])) {
    return(plan)
  }
  fit <- solve_plans(list(plan))[[1]] %||% abort_infeasible()
  warn_if_unidentified(fit)
  warn_if_too_coarse(model, spec)
  # Programs may read this field as a matrix, up to the size at which released fits had one.
  if (is_panel(fit$z) && !is_large_factor(ncol(fit$z) + 1, nrow(fit$z), 1e7)) {
    fit$z <- as.matrix(fit$z)
  }
  fit
}

# Given this model, `cvxreg()` checks everything and returns its plan.
deferred <- function(model) `[[<-`(model, "is_deferred", TRUE)

# A fit for each plan, or NULL where no function meets its bounds.
solve_plans <- function(plans) {
  plans <- with_chosen_ridges(plans)
  fits <- fit_plans(plans)
  for (k in seq_along(fits)) {
    if (isFALSE(fits[[k]]$converged)) warn_short_of(fits[[k]], plans[[k]]$control$tolerance)
  }
  fits
}

fit_plans <- function(plans) {
  problems <- lapply(plans, level_problems)
  results <- solve_problems(unlist(problems, recursive = FALSE))
  Map(assemble_fit, plans, split(results, rep(seq_along(plans), lengths(problems))))
}

level_problems <- function(plan) {
  problem <- c(convex_problem(plan$model, plan$spec), plan$control)
  if (envelops(plan$model, plan$spec)) {
    # A linear loss puts the efficient units on the frontier to twice as many digits.
    problem[c("loss", "weights")] <- list("quantile", sign(problem$weights))
    plan$spec$tau[] <- 0.5
  }
  lapply(plan$spec$tau, replace, x = problem, list = "tau")
}

# The least concave function above the data is the best under every loss and weights, and so is the
# greatest convex one below them.
envelops <- function(model, spec) {
  room <- if (spec$shape == "concave") model$lower - model$y else model$y - model$upper
  is_plain <- is.null(model$z) && spec$ridge == 0 && spec$lasso == 0
  is_plain && length(room) > 0 && all(room >= 0 | model_weights(model) == 0)
}

# The core's fit or failure for each. A fit that runs alone reports its own progress, and its log.
solve_problems <- function(problems) {
  if (length(problems) > 1 && !problems[[1]]$verbose) {
    request <- list(problems = lapply(problems, require_room))
    return(call_core(rust_convex_batch, request, "Fitting")$fits)
  }
  lapply(problems, function(problem) {
    callCC(function(give_back) {
      keep_infeasible <- function(failure) if (failure$failure == "infeasible") give_back(failure)
      call_core(rust_convex_fit, problem, "Fitting", keep_infeasible)
    })
  })
}

assemble_fit <- function(plan, results) {
  failed <- Find(function(result) !is.null(result$failure), results)
  if (!is.null(failed)) {
    return(if (failed$failure != "infeasible") raise_failure(failed))
  }
  at_level <- function(tau, result) new_cvxreg(plan$model, replace(plan$spec, "tau", tau), result)
  fits <- Map(at_level, unname(plan$spec$tau), results)
  if (length(fits) == 1) fits[[1]] else new_cvxreg_levels(plan$model, plan$spec, fits)
}

abort_infeasible <- function() {
  abort_as(
    "infeasible",
    "No function of this shape has its fitted values between `lower` and `upper`.",
    "Widen the bounds, or relax `shape`, `monotone`, `lipschitz` or `returns`."
  )
}

# The option `control` for fits to folds of `model`, if they may stop early. They only predict, so
# they need no digits far under the noise that `fit`, to all the rows, leaves. Small fits are quick
# anyway, and never evaluate `fit`.
fold_options <- function(model, fit) {
  if (sum(model_weights(model) > 0) > 200 && is.null(fit$call_options[["control"]])) {
    share <- residual_share(fit, model$y)
    list(control = cvxreg_control(min(max(share^2 / 10, cvxreg_control()$tolerance), 1e-3)))
  }
}

#' @export
refit_to.cvxreg <- function(fit, model, ...) {
  if (isTRUE(fit[["auto_ridge"]])) {
    fit$ridge <- "auto"
  }
  refit_to.shapefit(fit, model, ...)
}

#' @export
predictions_by_fold.cvxreg <- function(fit, held_outs, new) {
  if (is_approximate(fit)) {
    return(NextMethod())
  }
  model <- deferred(fit_model(fit))
  options <- fold_options(model, fit)
  plan_without <- function(held_out) {
    rlang::exec(refit_to, fit, model_rows(model, !held_out), !!!options)
  }
  predict_by <- function(trained, held_out) {
    predictions_of(trained %||% abort_infeasible(), model_rows(model, held_out), new)
  }
  Map(predict_by, solve_plans(lapply(held_outs, plan_without)), held_outs)
}
