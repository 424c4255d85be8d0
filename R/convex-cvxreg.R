#' Convex and concave regression
#'
#' Finds the convex (bowl-shaped) or concave (dome-shaped) function of the predictors that fits the
#' data best. The result is made of flat planes, and the data decide how many there are and where
#' they meet. `vignette("shapefit")` is an introduction.
#'
#' Each observation \eqn{i} gets a value \eqn{f_i} and a vector of slopes \eqn{\beta_i}{beta_i},
#' which together make its plane. For a convex shape they minimise
#' \deqn{\sum_i w_i \left[ L(y_i - f_i - z_i' \lambda)
#'   + \mathrm{ridge} \sum_k \beta_{ik}^2 + \mathrm{lasso} \sum_k |\beta_{ik}| \right]}{
#'   sum_i w_i [L(y_i - f_i - z_i' lambda) + ridge |beta_i|^2 + lasso |beta_i|_1]}
#' subject to every plane passing at or under every value,
#' \deqn{f_j + \beta_j' (x_i - x_j) \le f_i \quad \textrm{for all } i, j.}{
#'   f_j + beta_j' (x_i - x_j) <= f_i for all i, j.}
#' For a concave shape the inequality is reversed. Here \eqn{w} are the weights, and \eqn{z} are any
#' linear terms, with the coefficients \eqn{\lambda}{lambda}. `monotone` fixes the slopes' signs,
#' and `lipschitz` limits their size. [cvxreg_control()] says when the solver stops.
#'
#' The loss \eqn{L} is by default the square, which estimates the mean. The *quantile* loss charges
#' `tau` for each unit that an observation lies above the fit and `1 - tau` below, so about a share
#' `tau` of the data ends up below it. The *expectile* loss charges those rates on squares.
#'
#' The fitted values of a least-squares fit are unique, but where planes meet its slopes are not.
#' Each observation gets the flattest that fits (the slope of *least norm*): in standardised units,
#' or in those of `lipschitz` and `ridge` if either is set. Predictions therefore do not depend on
#' the order of the rows. [slope_range()] gives the other slopes. A quantile fit need not be unique
#' even in its fitted values.
#'
#' Rows of zero weight and no bound take no part, and get predictions as their fitted values.
#'
#' Predictors that are not `monotone` and are collinear to within 1e-7 count as collinear, as in
#' [lm()]. Rows on the edge of the data that nearly coincide can call for slopes too steep to
#' compute. The fit then warns; round the predictors, or set `lipschitz`. Rows within about 1e-12 of
#' a predictor's spread count as ties.
#'
#' @section Overfitting:
#' Slopes are free to grow at the edge of the data, and with several predictors the plain fit
#' predicts badly there. To predict, use `ridge = "auto"`. The plain fit is the one to use for the
#' classical estimator of a frontier, and for confidence intervals, which allow no penalty.
#' `lipschitz` and `lasso` hold the slopes back too, and [cv_cvxreg()] tunes `lipschitz` or `ridge`.
#'
#' @section The automatic ridge:
#' `ridge = "auto"` sets `standardise = TRUE`, and takes the time of about two fits. The first has
#' the slight ridge \eqn{u / 1000}, and the second the ridge
#' \deqn{u \, r \, d / (2 \sqrt{n}).}{u r d / (2 sqrt(n)).}
#' Here \eqn{d} is the number of predictors, and \eqn{n} the effective number of rows,
#' \eqn{(\sum w)^2 / \sum w^2}{sum(w)^2 / sum(w^2)}. The share of noise \eqn{r} is the standard
#' deviation of the first fit's residuals over \eqn{s}, that of the response less its linear terms.
#'
#' | `loss` | \eqn{u} | \eqn{r} |
#' | --- | --- | --- |
#' | `"squared"` | 1 | as above |
#' | `"expectile"` | `2 * tau * (1 - tau)` | as above |
#' | `"quantile"` | `dnorm(qnorm(tau)) / s` | 1/2 |
#'
#' With a multiplicative error, \eqn{s} is taken in logs, and \eqn{u} is multiplied by the square of
#' its ratio to the standard deviation without logs. Several `tau` share one ridge, from the means
#' of \eqn{u} and \eqn{r}. The rule rests on trials, not on theory: see `vignette("shapefit")`.
#'
#' The fit keeps the number in `ridge`, and has `auto_ridge = TRUE`. `update()` and the folds of a
#' prediction interval choose it afresh. Standard errors and degrees of freedom take it as given.
#'
#' @section Units:
#' `lipschitz`, `ridge` and `lasso` depend on the predictors' units, unless `standardise = TRUE`.
#' They also depend on the response's units, except for `ridge` with an additive squared or
#' expectile loss and `lasso` with an additive quantile loss. `lower` and `upper` are in the
#' response's units. No other option depends on units.
#'
#' @section Bounds:
#' `lower` and `upper` bound the fitted values, linear terms included. They hold at the observations
#' only: predictions elsewhere can pass them. Equal bounds fix a value. To bound the function at
#' another point, add a row there with zero weight and any finite response. `lower = y` with a
#' concave, increasing shape is data envelopment analysis (DEA). A value on its bound equals it
#' exactly. Bounds that no function of the shape meets are an error of class
#' `shapefit_error_infeasible`.
#'
#' The solver's accuracy is relative to the spread of the whole response. So a fit that envelops
#' units whose sizes differ by over a million warns. [dea_scores()] has no such limit.
#'
#' @section Several quantiles or expectiles:
#' With several `tau`, each is fitted alone and the fits are then put in order, so that they cross
#' nowhere. A concave fit is lowered to the next one up wherever it was above it, and a convex fit
#' is raised to the next one down. That keeps the shape, and costs a little loss. `fitted()`,
#' `residuals()` and `predict()` have a column for each `tau`, and tables such as `coef()` have a
#' layer for each.
#'
#' @section Frontier models:
#' A *production function* gives a firm's output from its inputs, and is concave and increasing. A
#' *cost function* gives its cost from its outputs, and is convex and increasing. Their options can
#' be combined with all the others. For several inputs and several outputs, see
#' [directional_distance()].
#'
#' *Returns to scale* say what happens when all predictors grow in proportion. Under `"constant"`
#'   returns the function grows in the same proportion, so every plane has an intercept of 0. Under
#'   `"nonincreasing"` returns a larger firm is never more productive: the intercepts are at least 0
#'   for a concave function, and at most 0 for a convex one. `"nondecreasing"` is the reverse, and
#'   `"variable"` assumes nothing.
#'
#' `anova(update(fit, returns = "constant"), fit)` tests one kind of returns against a wider one,
#' with either kind of error. It is a bootstrap test, which gives the smaller fit's residuals random
#' signs and fits both models again. The fits must have the same terms, and no bounds or
#' `undesirable`. With an additive error, a mean inefficiency counts against constant returns.
#'
#' `undesirable` names the predictors of a concave fit that are by-products, such as emissions. They
#' are *weakly disposable*: any firm could shrink them to 0 along with its output, so the function
#' is at least 0 at every firm's inputs with no by-products. Whether it also rises with them is up
#' to `monotone`.
#'
#' With `error = "multiplicative"` the model is `y = f(x) * exp(linear terms + error)`. The
#' response must be positive, `fitted()` is on its scale, and `residuals()` are
#' `log(y) - log(fitted)`. This problem is not convex: the result meets the optimality conditions,
#' but is only known to be a local optimum.
#'
#' @section Linear terms:
#' Terms after a bar in the formula, or in `linear`, enter as they do in [lm()]. One that is
#' constant, or a linear function of the predictors, cannot be told from the shaped part, and is
#' refused. In a least-squares fit, one that the data do not fix for another reason gets a warning.
#' See [vcov()][vcov.shapefit] for their standard errors.
#'
#' One factor may have thousands of levels, as a panel's unit does. If it has the usual contrasts
#' and no interaction, the fit, its predictions, its `summary()` and the Wald tests of its linear
#' terms need memory in proportion to the rows. `vcov()`, confidence intervals for the function,
#' other tests, and the errors of a fit with a bound or a penalty need a matrix of rows by levels.
#'
#' With a multiplicative error, `lipschitz` and the penalties apply to the function where the linear
#' terms are 0. Centre a term that is far from 0, such as a year, or the fit warns.
#'
#' @param x The predictors: a vector, a matrix or a data frame. Columns may be numeric, logical or
#'   factors with two levels, which are coded 0 and 1. Dates, times and durations count in days.
#' @param y The response, which keeps its own units.
#' @param formula A formula such as `y ~ x1 + log(x2)`. In [cvxreg()] and [cv_cvxreg()], terms after
#'   a bar enter linearly: `y ~ x1 + x2 | z`.
#' @param data,subset,na.action As in [lm()].
#' @param weights Non-negative weights, one for each observation.
#' @param shape `"convex"` or `"concave"`.
#' @param monotone `"none"`, `"increasing"` or `"decreasing"`: one value, one for each predictor, or
#'   named by predictor.
#' @param lipschitz A limit on the steepness: the length (Euclidean norm) of each observation's
#'   vector of slopes is at most this. It is called a Lipschitz bound.
#' @param loss `"squared"`, or the `"quantile"` or `"expectile"` loss at level `tau`.
#' @param tau The level of the quantile or expectile, strictly between 0 and 1, or several in
#'   increasing order.
#' @param returns Returns to scale: `"variable"`, `"constant"`, `"nonincreasing"` or
#'   `"nondecreasing"`.
#' @param error Whether the error is `"additive"`, or `"multiplicative"` and so in proportion to the
#'   function.
#' @param linear Terms that enter linearly: a vector, a matrix or a data frame. Factors are coded as
#'   in [lm()].
#' @param control The result of [cvxreg_control()].
#' @param ... The formula method passes these on to the default method.
#' @param ridge,lasso The penalties on the slopes' squares and absolute values. `ridge = "auto"`
#'   chooses one that predicts well, and implies `standardise = TRUE`.
#' @param standardise,standardize Whether `lipschitz`, `ridge` and `lasso` apply to the slopes of
#'   predictors that are divided by their standard deviations. Results are in the data's units
#'   either way. Give one spelling or the other.
#' @param lower,upper Bounds on the fitted values: one number, or one for each observation. With a
#'   formula they are found in `data`, as `weights` are.
#' @param undesirable The names of the predictors that are weakly disposable.
#' @returns A list of class `cvxreg`, with [predict()][predict.cvxreg], [coef()][coef.cvxreg],
#'   [plot()][plot.shapefit] and the [usual methods][shapefit-methods]. Its fields include:
#' * `converged`, `status` and `iterations`. A fit that stops short of the tolerance warns.
#' * `violation`, `gap` and `dual_residual`: the three measures of [cvxreg_control()].
#' @seealso [stoned()] and [dea_scores()] for efficiency, [cvxreg_smooth()], and
#' `vignette("frontiers")`.
#' @references
#' Mazumder, R., Choudhury, A., Iyengar, G. and Sen, B. (2019). A computational framework for
#' multivariate convex regression and its variants. *Journal of the American Statistical
#' Association*, 114, 318-331.
#'
#' Kuosmanen, T. (2008). Representation theorem for convex nonparametric least squares. *The
#' Econometrics Journal*, 11, 308-325.
#'
#' The frontier models are those of the package pyStoNED:
#'
#' Dai, S., Fang, Y.-H., Lee, C.-Y. and Kuosmanen, T. (2024). pyStoNED: a Python package for convex
#' regression and frontier estimation. *Journal of Statistical Software*, 111, 1-43.
#' @examples
#' fit <- cvxreg(Volume ~ Girth + Height, data = trees, monotone = "increasing", ridge = "auto")
#' fit
#' predict(fit, data.frame(Girth = 15, Height = 80))
#'
#' # An upper quantile, with a linear term.
#' cvxreg(mpg ~ wt + hp | factor(am), data = mtcars, monotone = "decreasing",
#'        loss = "quantile", tau = 0.9)
#'
#' # Three quantiles, which do not cross and are not negative.
#' plot(cvxreg(dist ~ speed, data = cars, loss = "quantile", tau = c(0.1, 0.5, 0.9), lower = 0))
#' @export
cvxreg <- function(x, ...) UseMethod("cvxreg", dispatch_object(x, ...))

#' @rdname cvxreg
#' @export
cvxreg.formula <- function(
  formula,
  data,
  subset,
  weights,
  na.action,
  ...,
  lower = -Inf,
  upper = Inf
) {
  model <- formula_model(formula, data, match.call(), parent.frame(), c("linear", "bounds"))
  with_call(cvxreg.default(model, NULL, ...), match.call(), "cvxreg")
}

#' @rdname cvxreg
#' @export
cvxreg.default <- function(
  x,
  y,
  shape = c("convex", "concave"),
  monotone = "none",
  lipschitz = Inf,
  weights = NULL,
  loss = c("squared", "quantile", "expectile"),
  tau = 0.5,
  returns = c("variable", "constant", "nonincreasing", "nondecreasing"),
  error = c("additive", "multiplicative"),
  linear = NULL,
  control = cvxreg_control(),
  ...,
  ridge = 0,
  lasso = 0,
  standardise = FALSE,
  lower = -Inf,
  upper = Inf,
  undesirable = NULL,
  standardize = NULL
) {
  check_no_dots(...)
  standardise <- either_spelling(standardise, standardize, !missing(standardise))
  model <- with_bounds(as_model(x, y, weights, linear), lower, upper)
  spec <- c(
    convex_spec(model, shape, monotone, lipschitz, loss, tau, returns, error),
    penalty_spec(model, ridge, lasso, standardise)
  )
  spec$undesirable <- check_undesirable(undesirable, model, spec)
  fit <- solve_convex(model, spec, control)
  with_call(fit, match.call(), "cvxreg")
}

# `result` is the core's fit. `first` are fields that must open the list.
new_cvxreg <- function(model, spec, result, class = NULL, first = NULL) {
  linear <- stats::setNames(result$linear, colnames(model$z))
  certificate <- result$certificate
  result$values <- enveloping_values(model, spec) %||% result$values
  fields <- c(
    spec,
    result[c("values", "planes", "plane", "resolution")],
    list(linear_coefficients = linear),
    certificate[c("violation", "gap", "dual_residual")]
  )
  fitted <- with_linear_terms(fields, result$values, model$z)
  if (certificate$status == "optimal" && is_bounded(model)) {
    fitted <- onto_bounds(fitted, model, spec)
  }
  residuals <- residuals_from(spec, model$y, fitted)
  new_fit(
    c(class, "cvxreg"),
    c(first, fields),
    model,
    fitted,
    residuals,
    certificate$status,
    certificate$iterations
  )
}

# The solver meets a bound only to its tolerance, from either side. An efficient unit must be on its
# frontier exactly, for users count such units with `==`.
onto_bounds <- function(fitted, model, spec) {
  used <- model_weights(model) > 0
  spread <- function(values) diff(range(values[used]))
  # A distance has no response to give it a scale.
  scale <- if (is.null(spec$unit_step)) {
    spread(model$y)
  } else {
    spreads <- apply(model$x, 2, spread) / abs(spec$unit_step)
    max(min(spreads[spec$unit_step != 0]), spread(fitted))
  }
  reach <- 1e-8 * if (is_multiplicative(spec)) 10 * fitted else scale
  # What is rounding to the largest unit can be all of a small one's inefficiency.
  reach <- pmin(reach, 1e-5 * enveloped_sizes(model, spec) %||% Inf)
  lower <- model[["lower"]] %||% -Inf
  upper <- model[["upper"]] %||% Inf
  ifelse(fitted <= lower + reach, lower, ifelse(fitted >= upper - reach, upper, fitted))
}

# The rows that a fit depends on: those with a weight or a bound.
takes_part <- function(fit) {
  model_weights(fit) > 0 | is.finite(fit[["lower"]] %||% NA) | is.finite(fit[["upper"]] %||% NA)
}

is_approximate <- function(fit) inherits(fit, c("cvxreg_admm", "pmcls"))
