# One fit of every class. tools/save-fits.R stores these for later releases to read.
example_fits <- function() {
  volume <- function(fitter, ...) {
    fitter(stats::as.formula("Volume ~ Girth + Height", globalenv()), data = datasets::trees, ...)
  }
  x <- as.matrix(datasets::trees[1:2])
  y <- datasets::trees$Volume
  list(
    plain = volume(cvxreg),
    line = cvxreg(datasets::trees[1], y),
    frontier = cvxreg(datasets::trees[1], y, error = "multiplicative", linear = datasets::trees[2]),
    three = cvxreg(cbind(x, Volume = y), sqrt(y)),
    admm = volume(cvxreg_admm),
    smooth = cvxreg_smooth(volume(cvxreg), 1),
    cv = volume(cv_cvxreg, nfolds = 3),
    pmcls = volume(pmcls),
    stoned = stoned(cvxreg(datasets::trees[1], y, "concave"), "cost"),
    isotonic = volume(isotonic),
    gpav = gpav(x, y),
    graph = isotonic(y = y, edges = cbind(1:30, 2:31)),
    cone = cone_project(y, constraints = diff(diag(31)))
  )
}

predict_trees <- function(fit) {
  if (is.null(fit[["x"]]) && !inherits(fit, "cv_cvxreg")) {
    fitted(fit)
  } else {
    predict(fit, datasets::trees * 1.05)
  }
}
