# Columns of every kind that a formula meets, with a gap and an unused level.
mixed_data <- function(n = 120) {
  data <- data.frame(x = runif(n), a = runif(n), b = rlnorm(n), k = sample(3L, n, TRUE))
  data$L <- runif(n) > 0.5
  data$M <- runif(n) > 0.4
  data$`odd name` <- rnorm(n)
  data$text <- sample(c("u", "v", "w"), n, TRUE)
  data$f <- factor(sample(c("p", "q"), n, TRUE), c("unused", "p", "q"))
  data$o <- ordered(sample(3, n, TRUE))
  data$gaps <- addNA(factor(sample(c("g", "h", NA), n, TRUE)))
  data$day <- as.Date("2020-01-01") + sample(300, n)
  data$w <- sample(c(0.5, 1, 2), n, TRUE)
  data$y <- 3 * data$x^2 + data$a + data$L * data$b / 3 + rnorm(n, sd = 0.3)
  data$count <- rpois(n, exp(data$y / 4))
  data$a[7] <- NA
  data
}

single_terms <- c("a", "log(b)", "`odd name`", "L", "M", "(a > 0.5)", "(!L)", "(k == 2)", "f")

# A right-hand side whose columns lm() can tell apart.
draw_side <- function(data, terms = single_terms, start = "x +") {
  forms <- c(
    "%s + %s + %s",
    "%s * %s + %s",
    "%s / %s + %s",
    "%s:%s + %s",
    "(%s + %s)^2 + %s",
    "%s + %s %%in%% %s",
    "%s + %s - %s"
  )
  repeat {
    side <- do.call(sprintf, c(sample(forms, 1), as.list(sample(terms, 3))))
    if (!anyNA(coef(lm(paste("y ~", start, side), data)))) {
      return(side)
    }
  }
}

# The same outcomes at x = 1, 2, ..., in each way that users give them.
outcome_forms <- function(successes, trials) {
  x <- seq_along(successes)
  counts <- cbind(successes, trials - successes)
  weighted <- data.frame(x = x, y = rep(1:0, each = length(x)), w = c(counts))
  list(
    single = cbind(weighted[rep(seq_along(counts), counts), c("x", "y")], w = 1),
    grouped = data.frame(x = x, y = I(counts), w = 1),
    weighted = weighted,
    shares = data.frame(x = x, y = successes / trials, w = trials)
  )
}
