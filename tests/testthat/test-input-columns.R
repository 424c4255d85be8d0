test_that("levels that differ only in case, spaces or punctuation are pointed out", {
  with_level <- function(stray) cbind(cars, site = replace(rep(c("St Ives", "Bath"), 25), 3, stray))
  for (stray in c("st ives", "St Ives ", "St. Ives", "St-Ives", "St\u00a0Ives")) {
    expect_warning(
      conlm(dist ~ site, with_level(stray)),
      "`site`",
      class = "shapefit_warning_levels"
    )
  }
  expect_warning(cvxreg(dist ~ speed | site, with_level("bath")), "\"Bath\"")
  expect_warning(shapegam(dist ~ increasing(speed) + site, with_level("bath")), "`site`")
  expect_warning(isotonic(data.frame(g = c("a", "A")), 1:2), "`g`")
  expect_warning(isotonic(1:2, factor(c("no", "No"))), "`y`")
})

test_that("signs, and marks within numbers, tell levels apart", {
  for (levels in list(c("A", "A+", "A-"), c(-1, 1), c(1.5, 15), c("<5", ">5"), c("1-12", "11-2"))) {
    expect_silent(warn_of_similar_levels(as.character(levels), "g"))
  }
  expect_silent(warn_of_similar_levels(c("caf\xe9", "th\xe9", NA), "g"))
})
