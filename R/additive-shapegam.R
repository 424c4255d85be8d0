#' Additive models with a shape for each predictor
#'
#' `shapegam()` fits a generalised additive model (GAM): a model like that of [glm()], in which each
#' predictor's effect is a curve and not a line. A curve can be increasing, decreasing, convex or
#' concave, or free. `vignette("additive")` is an introduction.
#'
#' With the link function \eqn{g}, the mean \eqn{\mu_i} of observation \eqn{i} is given by
#' \deqn{g(\mu_i) = o_i + z_i^T b + \sum_k f_k(x_{ik}),}{g(mu_i) = o_i + z_i b + sum_k f_k(x_ik),}
#' where \eqn{o_i} is the offset and \eqn{z_i} holds the linear terms. The fit is the exact minimum
#' of the deviance, plus a penalty on each `s()` and random term, over \eqn{b} and over the
#' functions \eqn{f_k} of the given shapes. It does not depend on the units of any variable.
#'
#' @section Terms:
#' | Term | Its function | Beyond the data |
#' | --- | --- | --- |
#' | `s(x, shape)` | a smooth curve | straight on if convex or concave, or else level |
#' | `s(x, period = p)` | a smooth curve that repeats | it repeats |
#' | `s(x1, x2, shape)` | a smooth surface | level |
#' | `increasing(x)`, `decreasing(x)` | a staircase | level |
#' | `convex(x)`, `concave(x)` | a broken line | straight on |
#' | `convex(x, "increasing")` and the like | a broken line that is monotone too | straight on |
#'
#' Each takes `by = g` for a function of its own in every level of the factor `g`. That factor is
#' added to the formula, unless it is there as a linear or a random term. In an `s()`, a *number* as
#' `by` multiplies the curve: `s(x, by = z)` is a coefficient of `z` that varies with `x`. The
#' linear term `z` is added, and holds the mean of that coefficient.
#'
#' `(1 | g)` is a random intercept: an effect for each level, drawn from a normal distribution whose
#' standard deviation is estimated. A new level gets 0. `(1 | a:b)` has one for each pair of levels.
#'
#' `x` may be an expression such as `log(income)`, a date, or an ordered factor, whose levels count
#' as equally spaced. The terms' names have a meaning only in this formula, so they mask no
#' function, and attaching mgcv or scam changes nothing. These terms cannot be part of an
#' interaction.
#'
#' Each curve or surface has a weighted mean of zero over its rows. It can take any level, so
#' removing the intercept does not restrict the model: the first one then holds the level, unless a
#' factor does.
#'
#' @section Smooth terms:
#' `s(x, shape = NULL, by = NULL, k = 15)` is a cubic spline with at most `k` coefficients, whose
#' pieces meet at quantiles of the distinct values of `x`. A penalty pulls it toward a straight
#' line, by an amount that is chosen from the data by restricted maximum likelihood (REML), so `k`
#' is only a limit. It can be from 4 to 1,000, and 3 counts as 4. `x` needs two distinct values.
#'
#' `shape` is `"increasing"`, `"decreasing"`, `"convex"` or `"concave"`, a curvature with a
#' direction such as `c("concave", "increasing")`, or `NULL` for a free curve. It holds exactly,
#' beyond the data too. With `period`, the curve has no shape, and `k` equal pieces in each period.
#' Dates count in days.
#'
#' A surface takes one direction for both predictors, or a shape for each, as in
#' `list(x1 = c("convex", "decreasing"), x2 = "increasing")`. Each holds along its predictor while
#' the other is fixed, and a curvature only within the data's range. Its `k` counts along each
#' predictor. By default it is 6 for up to 300 rows, and grows to 12 at 1,000.
#'
#' Where the response can be 0 at an infinite link, as a count or a proportion can, the straight
#' part of each `s()` has a normal prior with a standard deviation of 10 for each standard deviation
#' of `x`. It keeps a separated fit finite. Only `s()` terms have [confidence
#' intervals][predict.shapegam].
#'
#' Where the dispersion is estimated, the curves' bends never take more degrees of freedom than they
#' leave to the residuals. So with only a few rows for each curve, the fit stays smooth, and its
#' intervals and tests are cautious.
#'
#' @section Quantiles:
#' With `loss = "quantile"` the fit is a smooth curve for each level in `tau`, such as the centiles
#' of a growth chart. It takes `s()` and linear terms, and has [methods of its
#' own][shapegam-quantiles].
#'
#' @section Other packages' spellings:
#' `te(x1, x2)` is `s(x1, x2)`, and `fx = FALSE`, `m = 2`, `method = "REML"` and
#' `family = mgcv::nb()` are what `shapegam()` does anyway. In place of `shape`, `bs` takes these
#' codes of mgcv and scam:
#'
#' | `bs` | Stands for |
#' | --- | --- |
#' | `"cr"`, `"ps"`, `"tp"`, `"bs"` | no shape; the basis is the same for all |
#' | `"cc"`, `"cp"` | a curve that repeats; as in mgcv, the default `period` is the range of `x` |
#' | `"re"` | a random intercept for a factor |
#' | `"mpi"`, `"mpd"`, `"cx"`, `"cv"` | increasing, decreasing, convex, concave |
#' | `"micx"`, `"micv"`, `"mdcx"`, `"mdcv"` | increasing (`mi`) or decreasing (`md`), and curved |
#' | those eight with `By` after them | the same |
#' | `"tedmi"`, `"tedmd"` | a surface that increases, or decreases, in both predictors |
#' | `"tesmi1"`, `"tesmd1"`, `"tesmi2"`, `"tesmd2"` | likewise in the first or the second |
#' | `"tescx"`, `"tescv"` | convex or concave in the second |
#' | `"temicx"`, `"temicv"`, `"tedecx"`, `"tedecv"` | the same, and monotone in the first |
#' | `"tecxcx"`, `"tecvcv"`, `"tecxcv"` | curved in each |
#'
#' Any other code is refused, and cgam's terms are refused with their translation. Unlike in mgcv,
#' an ordered factor as `by` has a curve for its first level too.
#'
#' @section Random intercepts:
#' For normal errors the fit is that of `lme4::lmer()`. For the binomial, Poisson and `"negbin"`
#' families, the random term of most levels is integrated out by adaptive quadrature, as
#' `lme4::glmer()` does with a large `nAGQ`, so small groups do not shrink the other effects. As in
#' REML, the variance allows for the other coefficients, so it is a little larger than glmer's. Each
#' intercept is then its posterior mean. Any other random term, and those of any other family, use
#' Laplace's approximation. The summary says so, and a `shapefit_warning_approximation` says if
#' their groups are too small for it.
#'
#' `deviance()`, `logLik()` and `AIC()` are those of the fitted means, given the intercepts.
#'
#' @section Staircases and broken lines:
#' These have no penalty: they are the best of all functions of their shape. The second argument of
#' `convex()` and `concave()` is `monotone`: `"none"`, `"increasing"` or `"decreasing"`. Between two
#' observed values a staircase takes the lower level, as in [isotonic()].
#'
#' Each also takes `smooth = TRUE`, which gives a spline of the same shape with no penalty:
#' quadratic for a monotone term, and cubic for a convex or concave one. For \eqn{m} distinct values
#' it has about \eqn{2 m^{1/5}}{2 m^(1/5)} quadratic pieces, or half as many cubic ones, which meet
#' at quantiles of those values.
#'
#' In a model with `s()`, `by`, a random term or a factor of over 100 levels, an `s()` of the same
#' shape stands in for each of these while the penalties, the standard errors and the intervals are
#' found.
#'
#' @section What the data cannot settle:
#' **Separation.** If the first few outcomes along an increasing staircase are all 0, their best
#' probability is 0, and the term's best value there is minus infinity. This is common with binary
#' outcomes and with counts. The fit then stops when the deviance has settled, and a
#' `shapefit_warning_separation` names the term. The term's value at those rows is merely large, and
#' **the fit is far too sure of new rows** there; use `s()` to predict. Those rows are left out of
#' the terms' means, unless the model has `s()`, `by`, a random term or a factor of over 100 levels.
#' The deviance can be further from its limit than `gap` suggests, and a model that separates most
#' rows may not converge.
#'
#' **Terms that cannot be told apart.** If two shaped predictors rise and fall together, or a shaped
#' term could do the work of a linear one, as in `increasing(x) + x`, then the fitted values are
#' unique but their split between those terms is not. A `shapefit_warning_unidentified` names them.
#' It also names a linear column that earlier ones span, whose coefficient is `NA` as in [glm()].
#' Two terms can also share the effect of a few rows, such as one that is the least in both
#' predictors, which gives no warning. Of an `s()` term or one with `by`, only a straight part that
#' other terms span is looked for.
#'
#' @section Size:
#' A million rows take seconds. One factor can have many thousands of levels at little cost: a
#' random one, or a fixed one with treatment contrasts that is in no interaction. Beside `s()`, `by`
#' or a random term, or if rows times levels pass 200 million, the coefficients of such a fixed
#' factor with over 100 levels come last in `coef()`, and `summary()` leaves them out. The time
#' grows with the cube of the number of all other coefficients, so a second factor of a thousand
#' levels, or a `by` of a hundred, is slow.
#'
#' A *knot* is a place where a staircase steps or a broken line bends. Data with almost no noise
#' need a knot at nearly every value. With several terms and many thousands of rows that is slow,
#' and may be refused for its memory; smooth terms avoid it.
#'
#' @param formula A model formula with the terms below. All other terms are as in [glm()]: numbers,
#'   factors, interactions and `offset()`. A binomial response is a proportion, a logical, a factor
#'   whose first level is failure, or `cbind(successes, failures)`.
#' @param data,subset,weights,na.action,offset As in [glm()].
#' @param family One of these:
#'   * [gaussian()]; [binomial()] with the logit, probit or cloglog link; [poisson()]; or
#'     `Gamma(link = "log")`.
#'   * [quasibinomial()], [quasipoisson()], or a [quasi()] family with the link and the variance of
#'     one of those.
#'   * `"negbin"`, a negative binomial whose `theta` is estimated by maximum likelihood. With
#'     `MASS::negative.binomial(theta)` it is given, and a dispersion is estimated as in [glm()].
#'   * `statmod::tweedie(power, link.power = 0)` with a power from 1 to 2, for amounts with zeros.
#' @param ... Must be empty.
#' @param max_iter The most Newton steps, and the most rounds of adding knots. A fit usually takes 2
#'   to 40.
#' @param loss `"squared"` fits the mean, by the family's deviance. `"quantile"` fits quantiles.
#' @param tau The quantiles' levels, increasing and strictly between 0 and 1.
#' @param method The criterion for the smoothing, which can only be `"REML"`.
#' @returns A fit of class `shapegam`, with [its own methods][predict.shapegam] and
#'   [those of every fit][shapefit-methods]. Among its fields are:
#' * `fitted.values`, `linear.predictors`, `deviance`, `null.deviance` and `family`, as in [glm()].
#'   `residuals` is the response less the fitted mean, and `theta` is any estimate of it.
#' * `dimension`: the number of free parameters that the fit uses, given its knots and the
#'   constraints that bind. A penalised one counts as less than 1.
#' * `separated`: which observations have a mean at the edge of its range.
#' * `converged`, `status` and `iterations`, and three measures of how near the fit is to the
#'   optimum. `gap` is the share of the deviance that the last round could still remove, with the
#'   best new knot in every piece of every term. `dual_residual` is the square root of the share
#'   that any single step or bend could remove, of all that there are. `violation` is the largest
#'   step or bend of the wrong sign.
#' @references
#' Chen, Y. and Samworth, R. J. (2016). Generalized additive and index models with shape
#' constraints. *Journal of the Royal Statistical Society, Series B*, 78, 729-754.
#'
#' Meyer, M. C. (2008). Inference using shape-restricted regression splines. *Annals of Applied
#' Statistics*, 2, 1013-1033.
#'
#' Meyer, M. C. (2013). Semi-parametric additive constrained regression. *Journal of Nonparametric
#' Statistics*, 25, 715-730.
#'
#' Wood, S. N. and Fasiolo, M. (2017). A generalized Fellner-Schall method for smoothing parameter
#' optimization with application to Tweedie location, scale and shape models. *Biometrics*, 73,
#' 1071-1081.
#' @examples
#' fit <- shapegam(
#'   Ozone ~ s(Temp, c("convex", "increasing")) + s(Wind, "decreasing") + s(Solar.R),
#'   data = airquality
#' )
#' summary(fit)
#' plot(fit)
#'
#' # A rising curve for each diet, and an intercept for each chick.
#' shapegam(log(weight) ~ s(Time, "increasing", by = Diet) + (1 | Chick), data = ChickWeight)
#'
#' counts <- shapegam(stations ~ increasing(mag) + convex(depth), data = quakes, family = poisson)
#' predict(counts, data.frame(mag = 5, depth = c(100, 400)), type = "response")
#' @seealso [derivative()], [inverse_predict()], [diagnostics][shapefit-diagnostics] and
#'   [random intercepts][shapegam-groups].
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
  max_iter = 500,
  loss = c("squared", "quantile"),
  tau = 0.5,
  method = "REML"
) {
  if ("knots" %in% dot_names(...)) {
    hint <- "For a curve that repeats, give its `period`, as in `s(month, period = 12)`."
    abort_as("unsupported", "`knots` cannot be given: they follow from `k` and the data.", hint)
  }
  check_no_dots(...)
  check_method(method)
  loss <- check_choice(loss, "loss", c("squared", "quantile"))
  tau <- check_tau(tau, loss, several = TRUE)
  max_iter <- check_whole(max_iter, "max_iter")
  family <- check_family(family, parent.frame())
  model <- additive_model(formula, data, family, match.call(), parent.frame())
  fit <- if (loss == "quantile") fit_quantiles(model, tau, max_iter) else fit_mean(model, max_iter)
  with_call(fit, match.call(), "shapegam")
}

fit_mean <- function(model, max_iter) {
  found <- solve_additive(model, max_iter)
  model$family <- found$family
  fields <- c(
    solution_fields(found),
    found[c("violation", "gap", "dual_residual")],
    list(
      linear.predictors = stats::setNames(found$eta, model$row_names),
      null.deviance = null_deviance(model, model$family, has_constant.shapegam(model)),
      theta = found$family[["theta"]],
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
  warn_additive(fit, found$confounded)
  with_listed_levels(fit)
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
