worded <- function(...) conlm(mpg ~ wt + qsec + drat, mtcars, constraints = c(...))

test_that("drawn constraints mean what R would work out", {
  withr::local_seed(1)
  terms <- c("a", "b", "odd name")
  number <- function() sample(c("2", "0.5", "3L", "1e-1", "2^-1", "(1 - 4)"), 1)
  side <- function(depth) {
    if (depth == 0) {
      return(sample(c("a", "b", "`odd name`", number()), 1))
    }
    inner <- side(depth - 1)
    switch(
      sample(6, 1),
      paste(inner, "+", side(depth - 1)),
      paste(inner, "-", side(depth - 1)),
      paste0("-(", inner, ")"),
      paste0(number(), " * (", inner, ")"),
      paste0("(", inner, ") / ", number()),
      paste(inner, "*", number())
    )
  }
  for (round in 1:100) {
    sides <- c(side(3), paste("pivot * 7 +", side(3)), side(2))
    relations <- sample(c(">=", "<=", "=="), 2, TRUE)
    text <- paste(sides[1], relations[1], sides[2], relations[2], sides[3])
    found <- worded_constraints(text, c(terms, "pivot"))
    point <- stats::setNames(rnorm(4), c(terms, "pivot"))
    values <- vapply(sides, function(side) eval(str2lang(side), as.list(point)), 0)
    slacks <- -diff(unname(values)) * ifelse(relations == "<=", -1, 1)
    expect_equal(drop(point %*% found$A) - found$b, slacks)
    expect_identical(found$is_equality, relations == "==")
  }
})

test_that("words join the other constraints, and label their own", {
  skip_if_not_installed("quadprog")
  X <- model.matrix(Fertility ~ ., swiss)
  A <- cbind(c(0, 1, 1, 1, 1, 1), c(0, 0, 0, 0, 2, -1), c(0, 1, -1, 0, 0, 0), c(0, 0, -1, 1, 0, 0))
  A <- cbind(A, -diag(6)[, 1], diag(6)[, 3])
  b <- c(0.2, 0.1, 0, 0, -60, -0.2)
  best <- quadprog::solve.QP(crossprod(X), crossprod(X, swiss$Fertility), A, b, 2)$solution
  fit <- conlm(
    Fertility ~ .,
    swiss,
    constraints = c("Agriculture>=Examination <= Education", "2*Catholic = Infant.Mortality + .1"),
    sum_to = 0.2,
    A = c(`(Intercept)` = -1),
    b = -60,
    lower = c(Examination = -0.2)
  )
  expect_near(coef(fit), best, 1e-9)
  expect_identical(unname(fit$binding), as.numeric(abs(crossprod(A, best) - b) < 1e-9))
  labels <- c("2*Catholic = Infant.Mortality + .1", "Agriculture >= Examination")
  expect_identical(names(fit$binding)[2:4], c(labels, "Examination <= Education"))
})

test_that("a coefficient goes by the name that coef() shows", {
  data <- transform(mtcars, cyl = factor(cyl))
  data$`a >= b` <- data$qsec
  fixed <- c(
    "(Intercept) == 1",
    "`cyl6` == 2",
    "log(hp) == 3",
    "`factor(wt > 3)TRUE` == 4",
    "`a >= b` == 5",
    "2 * wt:drat == 12"
  )
  model <- mpg ~ cyl + log(hp) + factor(wt > 3) + `a >= b` + wt:drat
  expect_equal(unname(coef(conlm(model, data, constraints = fixed))[-3]), 1:6)
  expect_equal(coef(conlm(mpg ~ I(am == 1), data, constraints = "`I(am == 1)TRUE` <= 2"))[[2]], 2)
  terms <- paste0("x", 1:3000)
  expect_identical(
    c(worded_constraints(paste(paste(terms, collapse = "+"), "<= 1"), terms)$A),
    rep(-1, 3000)
  )
})

test_that("an order holds to the last digit, and so does a bound at its end", {
  withr::local_seed(2)
  for (round in 1:30) {
    x <- matrix(rnorm(150), 30, dimnames = list(NULL, letters[1:5]))
    found <- coef(conlm(x, rnorm(30), constraints = "a >= b >= c >= d >= e >= 0.01"))
    steps <- -diff(c(found, 0.01))
    expect_true(all(steps == 0 | steps > 1e-8))
  }
})

test_that("text that is no linear constraint is refused, and never run", {
  expect_refused(worded("wt >= weight"), "argument", "`weight`, which is not a coefficient")
  expect_refused(worded("wt * qsec >= 0"), "argument", "not linear, because of `wt \\* qsec`")
  expect_refused(worded("1 / wt >= 0"), "argument", "not linear")
  expect_refused(worded("wt^2 <= 1"), "argument", "not linear")
  expect_refused(worded("abs(wt) <= 1"), "argument", "calls `abs`")
  expect_refused(worded("wt >= stop('run')"), "argument", "calls `stop`")
  expect_refused(worded("wt >= 'qsec'"), "argument", "not a coefficient")
  expect_refused(worded("wt > 0"), "argument", "not `>`")
  expect_refused(worded("wt != 0"), "argument", "not `!=`")
  expect_refused(worded("wt"), "argument", "must compare")
  expect_refused(worded("wt >="), "argument", "empty side")
  expect_refused(worded("2 wt >= 0"), "argument", "cannot be read")
  expect_refused(worded("wt >= 0; qsec >= 0"), "argument", "one constraint in each")
  expect_refused(worded("wt >= 0 # qsec >= 0"), "argument", "cannot be read")
  expect_refused(worded("wt >= 0 & qsec >= 0"), "argument", "calls `&`")
  expect_refused(worded("wt - wt >= 1"), "argument", "restricts no coefficient")
  expect_refused(worded("wt / 0 >= 1"), "argument", "not finite")
  expect_refused(worded("wt <= Inf"), "argument", "not finite")
  expect_refused(worded(NA_character_), "argument", "`constraints`")
  expect_refused(worded(1), "argument", "`constraints`")
  expect_refused(worded("wt >= qsec >= wt + 1"), "infeasible", "`constraints`")
})
