# Held-out errors on real data, over three sets of five folds. Each shape comes from the subject,
# not from the data. An error is shown as a multiple of the least in its row.
# Usage: Rscript prediction.R [REPEATS]

source("common.R")

# `signs` has a + or a - for each predictor's direction.
task <- function(formula, data, shape, signs) {
  data <- model.frame(formula, data)
  data <- setNames(data.frame(lapply(data, as.numeric)), c("y", paste0("x", seq_along(data[-1]))))
  data <- data[sample(nrow(data), min(nrow(data), 500)), ]
  list(
    data = data,
    shape = shape,
    monotone = ifelse(strsplit(signs, "")[[1]] == "+", "increasing", "decreasing"),
    folds = replicate(arguments(3), sample(rep_len(1:5, nrow(data))), simplify = FALSE)
  )
}

tasks <- list(
  airquality = task(Ozone ~ Temp + Wind + Solar.R, airquality, "convex", "+-+"),
  mtcars = task(mpg ~ wt + hp, mtcars, "convex", "--"),
  quakes = task(stations ~ mag + depth, quakes, "convex", "++"),
  swiss = task(Fertility ~ Education + Examination, swiss, "convex", "--"),
  trees = task(Volume ~ Girth + Height, trees, "convex", "++"),
  Boston = task(medv ~ lstat + rm + crim, MASS::Boston, "convex", "-+-"),
  Cars93 = task(MPG.city ~ Weight + Horsepower, MASS::Cars93, "convex", "--"),
  cpus = task(perf ~ mmin + mmax + cach, MASS::cpus, "convex", "+++"),
  hills = task(time ~ dist + climb, MASS::hills, "convex", "++"),
  Rubber = task(loss ~ hard + tens, MASS::Rubber, "convex", "--"),
  diamonds = task(price ~ carat + color + clarity, ggplot2::diamonds, "convex", "+-+"),
  txhousing = task(sales ~ listings + inventory, ggplot2::txhousing, "convex", "+-")
)

convex <- function(...) {
  function(train, test, task) {
    predict(cvxreg(y ~ ., train, shape = task$shape, monotone = task$monotone, ...), test)
  }
}

monotone <- function(method) {
  function(train, test, task) {
    predict(isotonic(y ~ ., train, monotone = task$monotone), test, method)
  }
}

# A thin-plate spline in all the predictors together, with as large a basis as the rows allow.
spline <- function(train, test, task) {
  basis <- min(10 * 3^(ncol(train) - 2), nrow(unique(train[-1])) - 1)
  term <- sprintf("s(%s, k = %d)", toString(names(train)[-1]), basis)
  spreads <- c(1, sapply(train[-1], sd))
  standard <- function(data) data.frame(Map(`/`, data, spreads))
  predict(
    mgcv::gam(reformulate(term, "y"), data = standard(train), method = "REML"),
    standard(test)
  )
}

compare <- function(title, error, methods) {
  held_out <- function(method, task) {
    y <- predictions <- NULL
    for (folds in task$folds) {
      for (test in split(seq_along(folds), folds)) {
        y <- c(y, task$data$y[test])
        predictions <- c(
          predictions,
          suppressWarnings(
            method(task$data[-test, ], task$data[test, ], task),
            "shapefit_warning_extrapolation"
          )
        )
      }
    }
    error(y, predictions)
  }
  errors <- t(sapply(tasks, function(task) sapply(methods, held_out, task)))
  ratios <- errors / apply(errors, 1, min)
  summaries <- rbind(`geometric mean` = exp(colMeans(log(ratios))), worst = apply(ratios, 2, max))
  cat("\n", title, "\n", sep = "")
  print(round(rbind(ratios, summaries), 2))
}

compare(
  "Root mean squared error",
  function(y, predictions) sqrt(mean((y - predictions)^2)),
  list(
    lm = function(train, test, task) predict(lm(y ~ ., train), test),
    spline = spline,
    plain = convex(),
    auto = convex(ridge = "auto"),
    planes = function(train, test, task) {
      predict(cvxreg_planes(y ~ ., train, shape = task$shape, monotone = task$monotone), test)
    },
    step = monotone("step"),
    linear = monotone("linear")
  )
)

for (tau in c(0.5, 0.9)) {
  compare(
    paste("Quantile loss at", tau),
    function(y, predictions) mean((y - predictions) * (tau - (y < predictions))),
    list(
      plain = convex(loss = "quantile", tau = tau),
      auto = convex(loss = "quantile", tau = tau, ridge = "auto")
    )
  )
}

# A prediction under a tenth of the least response, which may have no logarithm, counts as that.
compare(
  "Multiplicative error: root mean squared error in logs",
  function(y, predictions) sqrt(mean(log(y / pmax(predictions, min(y) / 10))^2)),
  list(
    plain = convex(error = "multiplicative"),
    auto = convex(error = "multiplicative", ridge = "auto")
  )
)
