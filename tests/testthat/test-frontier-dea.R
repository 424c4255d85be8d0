test_that("scores are directional distances along each unit's own amounts", {
  withr::local_seed(1)
  for (firms in list(draw_firms(25), lapply(draw_tied_firms(25), `+`, 1))) {
    for (orientation in c("input", "output")) {
      for (returns in every_returns) {
        fit <- dea_scores(firms$x, firms$y, orientation, returns)
        score <- function(unit) score_by_distance(firms$x, firms$y, unit, orientation, returns)
        right <- vapply(1:4, score, 0)
        expect_near(fitted(fit)[1:4], right, 1e-6)
        expect_identical(fitted(fit)[1:4] == 1, abs(right - 1) < 1e-6)
      }
    }
  }
})

test_that("a small case has the peers, slacks and targets that are found by hand", {
  shops <- data.frame(staff = c(1, 4, 6, 2), space = c(4, 1, 6, 12), sales = 1, row.names = 11:14)
  fit <- dea_scores(sales ~ staff + space, shops)
  expect_equal(fitted(fit), c(`11` = 1, `12` = 1, `13` = 2.5 / 6, `14` = 0.5))
  expect_equal(fit$slack_x["14", ], c(staff = 0, space = 2))
  expect_equal(fit$target_x["13", ], c(staff = 2.5, space = 2.5))
  expect_identical(paste(fit$peers$unit, fit$peers$peer)[3:5], c("13 11", "13 12", "14 11"))
  expect_equal(fit$peers$weight, c(1, 1, 0.5, 0.5, 1))
  expect_equal(residuals(fit), 1 - fitted(fit))
})

test_that("on tied data with zeros, targets are efficient mixtures, in any order and units", {
  for (seed in 1:24) {
    withr::local_seed(seed)
    firms <- draw_tied_firms(sample(c(3, 20, 150), 1), sample(2:5, 1))
    hull <- c("convex", "convex", "free")[1 + seed %% 3]
    orientation <- sample(c("input", "output"), 1)
    score <- function(x, y) dea_scores(x, y, orientation, every_returns[1 + seed %% 4], hull)
    fit <- score(firms$x, firms$y)
    expect_mixtures(fit, firms$x, firms$y)
    targets <- cbind(fit$target_x, fit$target_y)
    expect_near(predict(fit, unname(targets)), rep(1, nobs(fit)), 1e-8)
    expect_near(predict(fit, unname(targets), "target"), targets, 1e-7)
    order <- sample(nobs(fit))
    other <- score(firms$x[order, ] %*% diag(c(1e9, 1e-6)), firms$y[order, ] * 1e3)
    expect_near(fitted(other), fitted(fit)[order], 1e-9)
  }
})

test_that("near ties, offsets and one huge amount leave the scores right", {
  for (seed in 1:16) {
    withr::local_seed(seed)
    firms <- draw_firms(30)
    score <- function(x, y, ...) fitted(dea_scores(x, y, ...))
    twins <- lapply(firms, function(side) rbind(side, side * (1 + 10^-runif(1, 8, 13) * rnorm(60))))
    returns <- every_returns[1 + seed %% 4]
    right <- score(firms$x, firms$y, "input", returns)
    expect_near(score(twins$x, twins$y, "input", returns), c(right, right), 1e-6)
    # Variable returns do not mind where the side that is not scaled has its origin.
    expect_near(score(firms$x, firms$y + 1e6), score(firms$x, firms$y), 1e-3)
    firms$y[2, 1] <- 1e12
    fit <- dea_scores(firms$x, firms$y, "output", returns)
    expect_lte(max(fit$target_x / firms$x, firms$y * fitted(fit) / fit$target_y), 1 + 1e-8)
    expect_gte(min(fitted(fit) / fitted(update(fit, hull = "free"))), 1 - 1e-8)
  }
})

test_that("the free disposal hull compares with the best single unit", {
  withr::local_seed(1)
  with(draw_firms(200), {
    best <- function(i) max(apply(t(y) / y[i, ], 2, min)[colSums(t(x) > x[i, ]) == 0])
    fit <- dea_scores(x, y, "output", hull = "free")
    expect_near(fitted(fit), vapply(1:200, best, 0), 1e-12)
    expect_identical(fit$peers$unit, 1:200)
  })
})

test_that("super-efficiency scores each unit as a new one against the rest", {
  withr::local_seed(1)
  for (firms in list(draw_firms(30), draw_tied_firms(30, 5))) {
    for (hull in c("convex", "free")) {
      alone <- function(i) {
        rest <- dea_scores(firms$x[-i, ], firms$y[-i, ], hull = hull)
        suppressWarnings(predict(rest, cbind(firms$x, firms$y)[i, , drop = FALSE]))
      }
      fit <- suppressWarnings(dea_scores(firms$x, firms$y, hull = hull, super = TRUE))
      expect_equal(fitted(fit), vapply(1:30, alone, 0))
    }
  }
})

test_that("units that cannot be scored get NA and one warning, by name", {
  said <- capture_warnings(fit <- dea_scores(hp ~ wt, mtcars, super = TRUE))
  expect_length(said, 1)
  expect_match(said, "Maserati Bora")
  expect_identical(names(which(is.na(fitted(fit)))), "Maserati Bora")
  expect_true(is.na(fit$target_x["Maserati Bora", ]))
  new <- data.frame(wt = c(3, 3, NA), hp = c(100, 900, 100), row.names = c("a", "b", "c"))
  expect_warning(scores <- predict(fit, new), "1 unit.*\"b\"", class = "shapefit_warning_unscored")
  expect_identical(is.na(scores), c(a = FALSE, b = TRUE, c = TRUE))
})

test_that("bad amounts are refused by row and column, from a formula or from tables", {
  for (score in list(
    function(cars) dea_scores(cbind(mpg, hp) ~ wt + disp, cars),
    function(cars) dea_scores(cars[c("wt", "disp")], cars[c("mpg", "hp")])
  )) {
    with_cells <- function(columns, value) score(`[<-`(mtcars, "Valiant", columns, value))
    expect_refused(with_cells("hp", -1), "value", "`hp` is negative.*Valiant")
    expect_refused(with_cells("disp", NA), "value", "`disp` is missing.*Valiant")
    expect_refused(with_cells(c("wt", "disp"), 0), "value", "input.*Valiant.*`wt`")
    expect_refused(with_cells(c("mpg", "hp"), 0), "value", "output.*Valiant.*`mpg`")
    expect_identical(fitted(with_cells("wt", 0))[["Valiant"]], 1)
  }
  expect_refused(predict(dea_scores(hp ~ wt, mtcars), data.frame(hp = 1, wt = -1)), "value", "`wt`")
  expect_refused(dea_scores(hp ~ wt | am, mtcars), "unsupported", "bar")
  expect_refused(dea_scores(hp ~ factor(am), mtcars), "type", "amount")
  expect_refused(dea_scores(hp ~ wt, mtcars, returns = "vrs"), "argument", "`returns`")
})

test_that("under na.exclude, every table lines up with the data", {
  fit <- dea_scores(Ozone ~ Temp + Solar.R, airquality, na.action = na.exclude)
  kept <- complete.cases(airquality)
  limits <- withr::with_seed(1, confint(fit, nsim = 5))
  for (values in list(fitted(fit), fit$slack_y, tidy(fit)$target_Temp, limits[, 1])) {
    expect_identical(unname(c(!is.na(values))), kept)
  }
  mixed <- rowsum(fit$peers$weight * airquality$Temp[fit$peers$peer], fit$peers$unit)
  expect_near(mixed, fit$target_x[kept, "Temp"], 1e-8)
})

test_that("it prints, tidies, updates and plots", {
  withr::local_pdf(NULL)
  fit <- dea_scores(cbind(mpg, hp) ~ wt, mtcars)
  expect_output(print(summary(fit)), "32 units, 1 input, 2 outputs.*Slacks.*Lotus Europa")
  expect_identical(tidy(fit)$unit, rownames(mtcars))
  expect_identical(tidy(fit)$slack_hp, unname(fit$slack_y[, "hp"]))
  expect_identical(glance(fit)$on_frontier, sum(fitted(fit) == 1))
  expect_identical(augment(fit)$.fitted, unname(fitted(fit)))
  constant <- update(fit, returns = "constant")
  expect_equal(fitted(update(constant, orientation = "output")), 1 / fitted(constant))
  expect_identical(plot(fit), fit)
  expect_identical(plot(constant, "frontier"), constant)
  expect_refused(plot(fit, "frontier"), "unsupported", "two columns")
})

test_that("no method of a frontier ignores an argument in silence", {
  for (fit in frontier_fits()) {
    for (method in c(print, summary, tidy, glance, augment, residuals, fitted, nobs, formula)) {
      said <- capture_warnings(capture.output(method(fit, nonsense = 1)))
      expect_match(said, "`nonsense`", all = FALSE)
    }
  }
})

test_that("the line that is drawn is the frontier", {
  fit <- dea_scores(Volume ~ Girth, trees, "output")
  line <- output_by_input(fit)$line[-1, ]
  expect_near(predict(fit, unname(line)), rep(1, nrow(line)), 1e-8)
  fit <- dea_scores(Volume ~ Girth + Height, trees, returns = "constant")
  line <- na.omit(mix_by_unit(fit)$line)
  expect_near(predict_anywhere(fit, unname(cbind(line, 1))), rep(1, nrow(line)), 1e-8)
})

test_that("threads do not change the result", {
  firms <- withr::with_seed(1, draw_tied_firms(2000, 20))
  on_threads <- function(count) {
    withr::with_options(list(shapefit.threads = count), dea_scores(firms$x, firms$y))
  }
  expect_identical(on_threads(1), on_threads(2))
})
