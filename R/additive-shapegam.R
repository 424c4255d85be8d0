#' Additive models with a shape for each predictor
#'
#' `shapegam()` fits a generalised additive model (GAM): a model like that of [glm()], in which each
#' predictor's effect is a curve and not a line. Each curve is increasing, decreasing, convex or
#' concave, and otherwise free. There is no smoothing parameter to choose. `vignette("additive")` is
#' an introduction.
#'
#' With the link function \eqn{g}, the mean \eqn{\mu_i} of observation \eqn{i} is given by
#' \deqn{g(\mu_i) = o_i + z_i^T b + \sum_k f_k(x_{ik}),}{g(mu_i) = o_i + z_i b + sum_k f_k(x_ik),}
#' where \eqn{o_i} is the offset and \eqn{z_i} holds the linear terms. The fit is the exact maximum
#' of the likelihood over \eqn{b} and over all functions \eqn{f_k} of the given shapes. It does not
#' depend on the units of any variable.
#'
#' @section Shaped terms:
#' | Term | Its function | Beyond the data |
#' | --- | --- | --- |
#' | `increasing(x)`, `decreasing(x)` | a staircase | level |
#' | `convex(x)`, `concave(x)` | a broken line | straight on |
#' | `convex(x, "increasing")` and the like | a broken line that is monotone too | straight on |
#'
#' The second argument of `convex()` and `concave()` is `monotone`: `"none"`, `"increasing"` or
#' `"decreasing"`. Between two observed values a staircase takes the lower level, as in
#' [isotonic()].
#'
#' Each term also takes `smooth = TRUE`, which gives a spline of the same shape: quadratic for a
#' monotone term, and cubic for a convex or concave one. For \eqn{m} distinct values it has about
#' \eqn{2 m^{1/5}}{2 m^(1/5)} quadratic pieces, or half as many cubic ones, which meet at quantiles
#' of those values.
#'
#' `x` may be an expression such as `log(income)`, a date, or an ordered factor, whose levels count
#' as equally spaced. The four names have a meaning only in this formula, so they mask no function.
#' A shaped term cannot be part of an interaction.
#'
#' Each shaped term has a weighted mean of zero over the data. It can take any level, so removing
#' the intercept does not restrict the model: the first shaped term then holds the level, unless a
#' factor does.
#'
#' @section What the data cannot settle:
#' **Separation.** If the first few outcomes along an increasing term are all 0, their best
#' probability is 0, and the term's best value there is minus infinity. This is common with binary
#' outcomes and with counts. The fit then stops when the deviance has settled, and a
#' `shapefit_warning_separation` names the term. The fitted means are accurate, but the term's value
#' at those rows is merely large. Those rows are left out of the terms' means. The deviance can be
#' further from its limit than `gap` suggests, and a model that separates most rows may not
#' converge.
#'
#' **Terms that cannot be told apart.** If two shaped predictors rise and fall together, or a shaped
#' term could do the work of a linear one, as in `increasing(x) + x`, then the fitted values are
#' unique but their split between those terms is not. A `shapefit_warning_unidentified` names them.
#' It also names a linear column that earlier ones span, whose coefficient is `NA` as in [glm()].
#' Two terms can also share the effect of a few rows, such as one that is the least in both
#' predictors, which gives no warning.
#'
#' @section Size:
#' A *knot* is a place where a term steps or bends. Noisy data need few knots, and a million rows
#' take seconds. Data with almost no noise need a knot at nearly every value. With several terms and
#' many thousands of rows that is slow, and may be refused for its memory; smooth terms avoid it.
#'
#' @param formula A model formula with shaped terms. All other terms are as in [glm()]: numbers,
#'   factors, interactions and `offset()`. A binomial response is a proportion, a logical, a factor
#'   whose first level is failure, or `cbind(successes, failures)`.
#' @param data,subset,weights,na.action,offset As in [glm()].
#' @param family [gaussian()], [binomial()], [poisson()] or `Gamma(link = "log")`, with no other
#'   link; or [quasibinomial()], [quasipoisson()], or a [quasi()] family with the link and the
#'   variance of one of those four.
#' @param ... Must be empty.
#' @param max_iter The most rounds of adding knots. A fit usually takes 5 to 40.
#' @returns A fit of class `shapegam`, with [its own methods][predict.shapegam] and
#'   [those of every fit][shapefit-methods]. Among its fields are:
#' * `coefficients`, `fitted.values`, `linear.predictors`, `deviance`, `null.deviance` and `family`,
#'   as in [glm()]. `residuals` is the response less the fitted mean.
#' * `dimension`: the number of free parameters that the fit uses, given its knots.
#' * `separated`: which observations have a mean at the edge of its range.
#' * `converged`, `status` and `iterations`, and three measures of how near the fit is to the
#'   optimum. `gap` is the share of the deviance that the last round could still remove, with the
#'   best new knot in every piece of every term. `dual_residual` is the square root of the share
#'   that any single step or bend could remove, of all that there are. `violation` is the largest
#'   bend of the wrong sign.
#' @references
#' The model is that of Chen and Samworth (2016) and Meyer (2013). The smooth terms are the
#' shape-restricted regression splines of Meyer (2008).
#' @examples
#' fit <- shapegam(
#'   Ozone ~ convex(Temp, "increasing") + decreasing(Wind) + concave(Solar.R, smooth = TRUE),
#'   data = airquality
#' )
#' summary(fit)
#' plot(fit)
#'
#' counts <- shapegam(stations ~ increasing(mag) + convex(depth), data = quakes, family = poisson)
#' predict(counts, data.frame(mag = 5, depth = c(100, 400)), type = "response")
#' @aliases increasing decreasing convex concave
#' @export
shapegam <- function(
  formula,
  data,
  family = gaussian(),
  subset,
  weights,
  na.action,
  offset,
  ...,
  max_iter = 500
) {
  check_no_dots(...)
  max_iter <- check_whole(max_iter, "max_iter")
  family <- check_family(family, parent.frame())
  model <- additive_model(formula, data, family, match.call(), parent.frame())
  found <- solve_additive(model, max_iter)
  model$family <- found$family
  fields <- c(
    solution_fields(found),
    found[c("violation", "gap", "dual_residual")],
    list(
      linear.predictors = stats::setNames(found$eta, model$row_names),
      null.deviance = null_deviance(model, max_iter),
      offset = model$offset,
      shapes = model$shapes,
      max_iter = max_iter
    )
  )
  fit <- new_fit(
    "shapegam",
    fields,
    model,
    found$fitted,
    status = found$status,
    iterations = found$iterations
  )
  warn_additive(fit, found[["confounded"]])
  with_call(fit, match.call(), "shapegam")
}

solution_fields <- function(found) {
  names <- c(
    "coefficients",
    "curves",
    "deviance",
    "dimension",
    "separated",
    "family",
    "pieces",
    "rough"
  )
  sapply(names, function(name) found[[name]], simplify = FALSE)
}

# That of the offset and a constant, or of the offset alone in a linear model without an intercept.
null_deviance <- function(model, max_iter) {
  has_constant <- attr(model$blueprint$terms, "intercept") == 1 || needs_constant(model)
  weights <- model_weights(model)
  if (has_constant && is.null(model$offset)) {
    mean <- rep(sum(weights / sum(weights) * model$y), length(weights))
    return(sum(deviance_shares(model$family, model$y, mean, weights)))
  }
  model$x <- model$x[, 0, drop = FALSE]
  model$z <- matrix(1, length(weights), has_constant)
  model$shapes <- model$shapes[0, ]
  # An estimate of theta is kept as it is.
  model$family$theta <- NULL
  solve_additive(model, max_iter)$deviance
}
