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

# The classes and forms that format 2 added. Some have a column for each `tau` or response.
later_fits <- function() {
  model <- function(text) stats::as.formula(text, globalenv())
  trees <- datasets::trees
  grid <- expand.grid(Girth = 1:16 * 1.3, Height = 60 + 1:16 * 2)
  list(
    bounded = cvxreg(model("Volume ~ Girth | Height"), trees, ridge = 0.1, lower = 12),
    quantiles = cvxreg(model("Volume ~ Girth + Height"), trees, loss = "quantile", tau = 1:3 / 4),
    ridge = cv_cvxreg(model("Volume ~ Girth"), trees, ridge = c(0, 1), nfolds = 3),
    distance = directional_distance(trees[1:2], trees[3], c(Girth = 1, Volume = 1)),
    peak = isotonic(model("Height ~ Girth"), trees, monotone = "unimodal"),
    steps = isotonic(model("Volume ~ Girth"), trees, loss = "expectile", tau = 1:2 / 3),
    corners = isotonic(grid, grid$Girth^2 * grid$Height),
    additive = shapegam(model("Volume ~ convex(Girth) + increasing(Height, smooth = TRUE)"), trees),
    conlm = conlm(model("Volume ~ Girth + Height"), trees, upper = c(Height = 0.2)),
    mixtures = conlm(model("cbind(Volume, Height) ~ Girth"), trees, lower = 2)
  )
}

# Those that format 3 added.
latest_fits <- function() {
  model <- function(text) stats::as.formula(text, globalenv())
  trees <- datasets::trees
  list(
    automatic = cvxreg(model("Volume ~ Girth + Height"), trees, ridge = "auto"),
    logical = cvxreg(model("Volume ~ Girth | (Height > 75) / log(Height)"), trees),
    spline = shapegam(model("Volume ~ s(Girth, 'increasing') + Height"), trees, Gamma("log")),
    surface = shapegam(model("Volume ~ s(Girth, Height, shape = 'increasing')"), trees),
    grouped = shapegam(model("Volume ~ s(Girth) + (1 | I(Height > 75))"), trees),
    words = conlm(model("Volume ~ Girth + Height"), trees, constraints = "Girth <= 10 * Height"),
    logistic = conlm(model("Volume > 25 ~ Height"), trees, lower = 0, family = stats::binomial)
  )
}

# Convex regression with a few planes, which format 4 added.
planes_fits <- function() {
  model <- function(text) stats::as.formula(text, globalenv())
  trees <- datasets::trees
  list(
    rounded = cvxreg_planes(model("Volume ~ Girth + Height"), trees, planes = 2),
    limited = cvxreg_planes(
      model("Volume ~ Girth | Height"),
      trees,
      smooth = FALSE,
      slopes = c(4, 6)
    )
  )
}

predict_trees <- function(fit) {
  if (is.null(fit[["x"]]) && !inherits(fit, "cv_cvxreg")) {
    fitted(fit)
  } else {
    suppressWarnings(predict(fit, datasets::trees * 1.05), "shapefit_warning_extrapolation")
  }
}

# For tests that go far beyond the data on purpose.
predict_anywhere <- function(...) suppressWarnings(predict(...), "shapefit_warning_extrapolation")

# The frontiers that format 4 added.
frontier_fits <- function() {
  model <- function(text) stats::as.formula(text, globalenv())
  trees <- datasets::trees
  list(
    scores = dea_scores(model("Volume ~ Girth + Height"), trees, returns = "constant"),
    additive_frontier = stoned(shapegam(model("log(Volume) ~ concave(Girth) + Height"), trees))
  )
}

# The additive fits that format 4 added.
additive_fits <- function() {
  model <- function(text) stats::as.formula(text, globalenv())
  trees <- datasets::trees
  list(
    centiles = shapegam(
      model("Volume ~ s(Girth, 'increasing') + Height"),
      trees,
      loss = "quantile",
      tau = 1:3 / 4
    ),
    cycle = shapegam(model("Volume ~ convex(Girth) + s(Height, period = 10)"), trees),
    varying = shapegam(model("Volume ~ s(Girth, 'increasing', by = Height)"), trees),
    curved = shapegam(model("Volume ~ s(Girth, Height, list('convex', 'increasing'))"), trees)
  )
}
