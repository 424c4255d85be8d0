farm_panel <- function() {
  farms <- expand.grid(farm = letters[1:12], year = 2020:2022)
  transform(farms, land = runif(36, 1, 5), labour = runif(36, 1, 5), crop = runif(36, 1, 5))
}

test_that("with one input and one output the index is the change in their ratio", {
  farms <- withr::with_seed(1, farm_panel()[sample(36, 28), ])
  farms$ratio <- farms$crop / farms$land
  farms$best <- ave(farms$ratio, farms$year, FUN = max)
  pairs <- merge(farms, transform(farms, year = year + 1L), c("farm", "year"))
  pairs <- pairs[order(pairs$year, pairs$farm), ]
  for (orientation in c("input", "output")) {
    changes <- as.data.frame(malmquist_index(crop ~ land, farms, farm, year, orientation))
    expect_identical(paste(changes$unit, changes$time), paste(pairs$farm, pairs$year))
    expect_identical(farms[rownames(changes), "crop"], pairs$crop.x)
    expect_equal(changes$productivity, pairs$ratio.x / pairs$ratio.y)
    expect_equal(changes$technology, pairs$best.x / pairs$best.y)
    expect_equal(changes$efficiency * changes$technology, changes$productivity)
  }
})

test_that("the index is the geometric mean of the changes against both frontiers", {
  withr::local_pdf(NULL)
  farms <- withr::with_seed(1, farm_panel())
  years <- split(farms, farms$year)
  against <- function(frontier, units) {
    fit <- dea_scores(crop ~ land + labour, years[[frontier]], returns = "constant")
    unname(predict(fit, years[[units]]))
  }
  right <- sqrt(against(2, 3) / against(2, 2) * against(3, 3) / against(3, 2))
  change <- malmquist_index(crop ~ land + labour, farms, "farm", "year")
  expect_equal(tidy(change)$productivity[13:24], right)
  expect_equal(summary(change)$productivity[2], exp(mean(log(right))))
  expect_equal(glance(change)$technology, sqrt(prod(summary(change)$technology)))
  expect_identical(nobs(change), 24L)
  expect_output(print(change), "24 changes of 12 units")
  expect_identical(plot(change), change)
})

test_that("a unit beyond the other period's reach keeps its catching up", {
  farms <- data.frame(farm = 1:2, year = rep(1:2, each = 2), land = 1:2, crop = c(1, 2, 1, 3))
  expect_warning(
    change <- malmquist_index(crop ~ land, farms, farm, year, returns = "variable"),
    "row 4",
    class = "shapefit_warning_unscored"
  )
  expect_identical(is.na(tidy(change)$productivity), c(FALSE, TRUE))
  expect_identical(tidy(change)$efficiency, c(1, 1))
})

test_that("a panel that makes no sense is refused", {
  farms <- withr::with_seed(1, farm_panel())
  index <- function(data) malmquist_index(crop ~ land, data, farm, year)
  expect_refused(index(farms[c(1:36, 2), ]), "value", "\"b\" has several rows in period 2020")
  expect_refused(index(farms[1:12, ]), "size", "two successive periods")
  expect_refused(index(transform(farms, year = paste(year))), "type", "`time`")
  expect_refused(index(transform(farms, year = replace(year, 5, NA))), "value", "`time`.*row 5")
  expect_refused(index(transform(farms, land = replace(land, 7, NA))), "value", "`land`.*row 7")
  expect_refused(malmquist_index(crop ~ land, farms, farm), "argument", "`time`")
})
