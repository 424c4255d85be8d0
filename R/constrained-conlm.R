#' Regression with constrained coefficients
#'
#' Fits a linear or generalised linear model whose coefficients are bounded, sum to a given number,
#' or meet any other linear constraints: forecast weights, or the shares in a mixture.
#' `vignette("coefficients")` is an introduction. It finds the `coef` that
#' minimises \deqn{\sum_i w_i (y_i - x_i' \mathrm{coef})^2}{sum(w * (y - x %*% coef)^2)} subject to
#' `lower <= coef <= upper`, `sum(coef) == sum_to` and `t(A) %*% coef >= b`.
#'
#' A formula has an intercept unless it says `- 1`, and codes factors as [lm()] does. A matrix `x`
#' gets no intercept added. The intercept is the coefficient called `(Intercept)`. It is left out of
#' `sum_to`, and out of a bound given as one number, so `lower = 0` asks for non-negative slopes. To
#' bound the intercept, name it. The constraints are in the units of the coefficients.
#'
#' R-squared compares the fit with the mean response if there is an intercept, or if the
#' coefficients sum to 1. Otherwise it compares it with 0, as in [lm()].
#'
#' A coefficient on its bound equals it exactly. The predictors may be nearly or exactly collinear,
#' and may outnumber the observations. Several sets of coefficients may then fit equally well, and
#' the fit says so when printed.
#'
#' @section Constraints in words:
#' Each string of `constraints` compares sums of coefficients and numbers by `>=`, `<=` or `==`, as
#' in `c("a >= b >= 0", "a + 2 * b == 1")`. The names are those of `coef()`. One that R could not
#' read goes in backticks, as in ``"`factor(cyl)6` <= 0"``. The text is never evaluated, so put in a
#' variable's value by [paste()]. These constraints hold together with all the others.
#'
#' @section Outcomes and counts:
#' With a `family`, the model is that of [glm()], and its deviance takes the place of the sum of
#' squares. A binomial response is a proportion, a logical, a factor whose first level is failure,
#' or `cbind(successes, failures)`. Such a fit has one response.
#'
#' If the constraints let a coefficient grow until some outcomes are fitted perfectly, its best
#' value is infinite. The fit then stops once the deviance has settled, and a
#' `shapefit_warning_separation` names the coefficient. A bound or a ridge keeps it finite.
#'
#' @section Ridge:
#' `ridge` adds that many times the sum of the squared coefficients, without the intercept, to what
#' is minimised. Any positive value makes the answer unique. The predictors are not rescaled, so
#' they should be in like units.
#'
#' @section Many responses:
#' With a matrix of responses, each column gets its own coefficients under the same constraints, and
#' the columns are shared among threads. Missing cells are skipped column by column, so `na.action`
#' looks only at the other variables. A column with no observation gets `NA`. To save memory, such a
#' fit works out its fitted values and residuals only when they are asked for.
#'
#' @inheritParams cvxreg
#' @param x A matrix or data frame with a column for each coefficient. For methods, a fit.
#' @param y The response, or a matrix with a response in each column.
#' @param formula A model formula, as for [lm()]. Several responses go in `cbind()`.
#' @param lower,upper Bounds on the coefficients: one number, one for each coefficient, or some that
#'   are named by coefficient.
#' @param sum_to What the coefficients must add up to, without the intercept.
#' @param A A matrix with a row for each coefficient and a constraint in each column, or a vector
#'   for one constraint. If its rows are named by coefficient, those that would be zero may be left
#'   out. Column names label the constraints in `summary()`.
#' @param b The constraints' bounds. The default is zeros.
#' @param meq How many of the first columns of `A` are equalities.
#' @param weights Non-negative weights, one for each row.
#' @param ... The formula method passes these on to the default method.
#' @param constraints Constraints in words, such as `"a >= b >= 0"`.
#' @param family As in [shapegam()].
#' @param ridge The penalty on the squared coefficients.
#' @param offset What is added to the linear predictor of each row. A formula may also have
#'   `offset()` terms. For a fit to `x` and `y`, `predict()` takes that of the new rows.
#' @returns A fit of class `conlm`, with the [usual methods][shapefit-methods]. `summary()` says
#' which constraints bind, that is, hold with equality. The fields include:
#' * `coefficients`: a named vector, or a matrix with a column for each response.
#' * `binding`: for each constraint, the number of responses for which it binds.
#' * `df`: for each response, the number of coefficients that the binding constraints leave free and
#'   the data can tell apart. With a ridge it is smaller: the trace of the hat matrix.
#' * `violation`: the largest relative error in the optimality conditions.
#'
#' With a `family` other than the Gaussian the class is also `conglm`, and the fit has the
#' `linear.predictors`, `deviance` and `null.deviance` of [glm()], and the rows that are
#' `separated`. The null model has no constraints.
#'
#' `tidy()` gives a row for each coefficient. With many responses the class is also `mconlm`:
#' `fitted()`, `residuals()` and `predict()` give a column for each response, `glance()` gives a row
#' for each, and `plot()` shows how each coefficient varies among them.
#' @seealso [conlm-inference] for standard errors and tests. [mlsei()], where the constraints run
#' across the responses.
#' @references
#' Lawson, C. L. and Hanson, R. J. (1974). *Solving Least Squares Problems*. Prentice-Hall.
#'
#' Goldfarb, D. and Idnani, A. (1983). A numerically stable dual method for solving strictly convex
#' quadratic programs. *Mathematical Programming*, 27, 1-33.
#' @examples
#' fit <- conlm(mpg ~ wt + hp + qsec, mtcars, lower = c(wt = -3), upper = c(qsec = 0.2))
#' summary(fit)
#'
#' # A logistic model in which no risk factor protects.
#' conlm(case ~ age + parity + induced + spontaneous, infert, lower = 0, family = binomial)
#'
#' # The portfolio of three indices that best tracks a fourth.
#' returns <- as.data.frame(diff(log(EuStockMarkets)))
#' coef(conlm(DAX ~ . - 1, returns, lower = 0, sum_to = 1))
#'
#' # The shares of three pure spectra in each of 500 mixtures.
#' set.seed(1)
#' pure <- sapply(c(a = 10, b = 15, c = 22), function(peak) dnorm(1:30, peak, 4))
#' mixtures <- pure %*% prop.table(matrix(rexp(1500), 3), 2) + rnorm(15000, sd = 0.01)
#' shares <- conlm(pure, mixtures, lower = 0, sum_to = 1)
#' round(coef(shares)[, 1:5], 2)
#' plot(shares)
#' @export
conlm <- function(x, ...) UseMethod("conlm", dispatch_object(x, ...))

#' @rdname conlm
#' @export
conlm.formula <- function(
  formula,
  data,
  subset,
  weights,
  na.action,
  ...,
  family = gaussian(),
  offset
) {
  family <- check_family(family, parent.frame())
  call <- match.call()
  if (is_least_squares(family)) {
    call$na.action <- sparing_responses(
      if (missing(na.action)) getOption("na.action") else na.action
    )
  }
  model <- regression_formula_model(formula, data, family, call, parent.frame())
  keep_bounds(
    with_call(conlm.default(model, NULL, ..., family = family), match.call(), "conlm"),
    ...
  )
}

#' @rdname conlm
#' @export
conlm.default <- function(
  x,
  y,
  lower = -Inf,
  upper = Inf,
  sum_to = NULL,
  A = NULL,
  b = NULL,
  meq = 0,
  weights = NULL,
  ...,
  constraints = NULL,
  family = gaussian(),
  ridge = 0,
  offset = NULL
) {
  check_no_dots(...)
  family <- check_family(family, parent.frame())
  model <- regression_model(x, y, weights, offset, family)
  terms <- coefficient_names(model$blueprint)
  model$family <- family
  model$ridge <- check_number(ridge, "ridge", "a finite number of at least 0", function(v) {
    v >= 0 && v < Inf
  })
  model$constraints <- coefficient_constraints(terms, lower, upper, sum_to, A, b, meq, constraints)
  given <- c(
    lower = any(lower > -Inf),
    upper = any(upper < Inf),
    sum_to = !is.null(sum_to),
    A = !is.null(A),
    constraints = length(constraints) > 0
  )
  explain <- refuse_if_infeasible(paste0(
    "The constraints in ",
    enumerate(code(names(which(given)))),
    " are inconsistent: no coefficients satisfy them all."
  ))
  found <- solve_conlm(model, explain)
  warn_unless_optimal(found, "the design")
  fit <- with_call(new_conlm(model, found), match.call(), "conlm")
  if (length(found$separated)) {
    warn_conglm_separated(fit)
  }
  keep_bounds(fit, lower = lower, upper = upper)
}

# Other fitters find their bounds in the data. Here they are options, for `update()` to remember.
keep_bounds <- function(fit, ...) {
  given <- list(...)
  for (name in intersect(names(given), c("lower", "upper"))) {
    fit$call_options[name] <- given[name]
  }
  fit
}

new_conlm <- function(model, found) {
  fields <- c(
    found[c("coefficients", "df", "violation", "unidentified", "family")],
    list(binding = stats::setNames(found$binding, model$constraints$labels)),
    unclass(model)[c("constraints", "ridge")]
  )
  fields$offset <- model[["offset"]]
  finish <- function(class, fitted, ...) {
    new_fit(class, fields, model, fitted, ..., status = found$status, iterations = found$iterations)
  }
  if (!is.matrix(model$y)) {
    solution <- conlm_fields(model, found)
    own <- setdiff(names(solution), c("fitted.values", "residuals"))
    fields[own] <- solution[own]
    is_generalised <- !is_least_squares(found$family)
    if (is_generalised) {
      fields$null.deviance <- null_deviance(model, found$family, has_constant.conlm(model))
    }
    return(finish(c(if (is_generalised) "conglm", "conlm"), solution$fitted.values))
  }
  if (max(found$observations) == 0) {
    abort_as(
      "size",
      "There are no observations to fit: every response of positive weight is missing."
    )
  }
  terms <- coefficient_names(model$blueprint)
  attributes(fields$coefficients) <- list(
    dim = c(length(terms), ncol(model$y)),
    dimnames = list(terms, colnames(model$y))
  )
  fields <- c(fields, found[c("deviance", "observations")], list(row_names = model$row_names))
  if (anyNA(fields$df)) {
    is_empty <- fields$observations == 0
    fields$coefficients[, is_empty] <- fields$df[is_empty] <- fields$deviance[is_empty] <- NA
  }
  model$row_names <- NULL
  finish(c("mconlm", "conlm"), NULL, residuals = NULL)
}
