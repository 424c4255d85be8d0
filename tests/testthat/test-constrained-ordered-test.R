rows <- withr::with_seed(1, data.frame(g = gl(4, 6), x = rnorm(24), e = rnorm(24)))
rows$y <- c(0, 0.9, 0.5, 1.2)[rows$g] + rows$e
order <- "g1 <= g2 <= g3 <= g4"
p_value <- function(...) anova(..., type = "const")[2, "Pr(>Stat)"]

test_that("equal against ordered means has Bartholomew's distribution", {
  flat <- conlm(y ~ 1, rows)
  fit <- conlm(y ~ g - 1, rows, constraints = order)
  gain <- (deviance(flat) - deviance(fit)) / sigma(lm(y ~ g, rows))^2
  # The level probabilities of four equal groups are Stirling numbers over 4!.
  expected <- sum(c(11, 6, 1) / 24 * pf(gain / 1:3, 1:3, 20, lower.tail = FALSE))
  expect_near(p_value(flat, fit) / expected, 1, 0.04)
  expect_identical(p_value(fit, flat), p_value(flat, fit))
  steps <- conlm(y ~ g, rows, constraints = "0 <= g2 <= g3 <= g4")
  expect_near(anova(steps, type = "const")["g", "Pr(>Stat)"] / expected, 1, 0.04)
  expect_output(print(anova(flat, fit)), "within the constraints")
  falling <- conlm(I(-y - 9 * as.integer(g)) ~ g - 1, rows, constraints = order)
  expect_identical(p_value(update(falling, . ~ 1, constraints = NULL), falling), 1)
})

test_that("two ordered means get the one-sided t test", {
  two <- droplevels(rows[1:12, ])
  expected <- t.test(y ~ g, two, var.equal = TRUE, alternative = "less")$p.value
  expect_equal(
    p_value(conlm(y ~ 1, two), conlm(y ~ g - 1, two, constraints = "g1 <= g2")),
    expected
  )
})

test_that("slack inequalities, and those on other terms, leave the F test", {
  expected <- anova(lm(y ~ x, rows), lm(y ~ x + g, rows))[2, "Pr(>F)"]
  for (rule in c("g2 >= -50", "x >= -50", "g2 + 100 >= x")) {
    expect_equal(p_value(conlm(y ~ x, rows), conlm(y ~ x + g, rows, constraints = rule)), expected)
  }
})

test_that("a long order has the limits that the simplex method finds directly", {
  withr::local_seed(2)
  terms <- paste0("g", 1:40)
  chain <- c(paste(terms[1:35], collapse = " <= "), "g1 <= g9", "g36 + g2 == 1", "g38 == g39")
  functions <- rbind(diag(40), c(0.1, 0.2, -0.3, numeric(37)), matrix(rnorm(200), 5))
  for (limit in c(3, Inf)) {
    constraints <- coefficient_constraints(terms, -limit, limit, NULL, NULL, NULL, 0, chain)
    direct <- list(functions = functions, constraints = constraints)
    expect_false(identical(in_steps(direct), direct))
    expected <- call_core(rust_conlm_extents, direct, "Finding limits")$extents
    expect_equal(allowed_ranges(functions, constraints), expected)
  }
})
