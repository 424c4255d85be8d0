#' shapefit: exact least squares under shape constraints
#'
#' Fits functions of a known shape, such as increasing or convex, without a formula for them.
#' `vignette("shapefit")` says how to choose among the fitters.
#'
#' | Job | Functions |
#' | --- | --- |
#' | Convex and concave regression | [cvxreg()], [cv_cvxreg()], [cvxreg_smooth()] |
#' | The same with a few planes, and a fit's best point | [cvxreg_planes()], [fitted_optimum()] |
#' | Efficiency scores and their change | [dea_scores()], [malmquist_index()] |
#' | Frontiers with noise | [stoned()], [directional_distance()], [slope_range()] |
#' | Monotone regression on a partial order | [isotonic()] |
#' | Additive models with shaped terms | [shapegam()], [derivative()], [inverse_predict()] |
#' | Regression with constrained coefficients | [conlm()] |
#' | Many responses, as in the CMLS package | [cmls()], [mlsei()], [mlsun()], [cv.cmls()] |
#' | Projection on a cone | [cone_project()] |
#' | Uncertainty | [vcov()][vcov.shapefit], [intervals][shapefit-intervals], [shape_test()] |
#' | Published approximate methods | [cvxreg_admm()], [pmcls()], [dual_pmcls()], [gpav()] |
#'
#' @section Options:
#' * `shapefit.threads`: the number of threads. The default is all cores, or fewer if one of the
#'   environment variables `OMP_NUM_THREADS`, `OMP_THREAD_LIMIT` and `RAYON_NUM_THREADS` asks for
#'   that, and at most 2 under `R CMD check`. Under `ulimit -v` or `-d`, at most one starts for each
#'   400 MB of room. Results do not depend on it.
#' * `shapefit.memory_limit`: the bytes that one call may use, here or on a cluster's worker. Work
#'   that would need more is refused. On Linux the default is 80% of what is free at the time of the
#'   call: on the machine, in the job's or container's control group, and under `ulimit`. Elsewhere
#'   it is 8 GB.
#' * `shapefit.progress`: whether long work shows a progress bar. The default is `interactive()`.
#' * `shapefit.digits`: the significant digits in a printed fit. The default is 4.
#'
#' Long work stops on Ctrl-C. Fits are safe under [parallel::mclapply()], and none uses R's random
#' numbers; only tests and intervals that resample, `simulate()` and [cv.cmls()] do.
#'
#' @section Conditions:
#' Errors have class `shapefit_error` and warnings `shapefit_warning`, each with a subclass.
#'
#' | Subclass | Cause |
#' | --- | --- |
#' | `shapefit_error_argument` | an option with a wrong value, or an unknown one |
#' | `shapefit_error_type` | data of a type that cannot be used |
#' | `shapefit_error_size` | lengths or dimensions that do not fit |
#' | `shapefit_error_value` | missing, infinite or out-of-range data |
#' | `shapefit_error_unsupported` | options that make no sense together |
#' | `shapefit_error_graph` | a cycle, or an order that is not topological |
#' | `shapefit_error_infeasible` | contradictory constraints or bounds |
#' | `shapefit_error_memory` | work over the memory limit, or over a method's size limit |
#' | `shapefit_error_numerical` | a solver defeated by rounding |
#' | `shapefit_error_format` | a fit saved by a later version |
#' | `shapefit_error_internal` | a bug |
#' | `shapefit_warning_convergence` | a stop short of the tolerance; the best fit is returned |
#' | `shapefit_warning_extrapolation` | predictions far beyond the fitted values, at its `rows` |
#' | `shapefit_warning_outside` | points outside the data's hull or a spline's range |
#' | `shapefit_warning_type` | new data of another type than the fit's, which R cannot convert |
#' | `shapefit_warning_unidentified` | a coefficient or term that the data do not fix |
#' | `shapefit_warning_errors` | a [standard error][vcov.shapefit] or test that is `NA` |
#' | `shapefit_warning_levels` | levels that differ only in case, spaces or punctuation |
#' | `shapefit_warning_uncentred` | a linear term far from 0 that biases a multiplicative fit |
#' | `shapefit_warning_separation` | fitted means at the edge of their range, in [shapegam()] |
#' | `shapefit_warning_flexible` | a fit too close to the data to tell the noise level |
#' | `shapefit_warning_approximate` | see [cvxreg_smooth()] |
#' | `shapefit_warning_skewness`, `shapefit_warning_variance` | see [stoned()] |
#' | `shapefit_warning_sizes` | units too unequal in size for a fit's error or its accuracy |
#' | `shapefit_warning_unscored` | units that [dea_scores()] cannot score |
#' | `shapefit_warning_argument` | an option that was ignored or changed, or looks wrong |
#' | `shapefit_warning_infeasible` | see `catchError` in [mlsei()] |
#'
#' @section Saved fits:
#' A fit is a plain list, so [saveRDS()] and cluster workers take it. Its `format_version` is 4.
#' This release also reads formats 1 to 3, and later ones will keep reading them all.
#'
#' @useDynLib shapefit, .registration = TRUE
#' @importFrom stats coef deviance fitted formula knots model.frame nobs predict residuals terms
#' @importFrom stats anova confint df.residual drop1 logLik model.matrix sigma simulate update vcov
#' @importFrom stats weights
#' @keywords internal
"_PACKAGE"

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment
