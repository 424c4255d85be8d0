# Total income of the 50 US states in the 1970s, from the people with and without a high-school
# diploma, as a concave and increasing function. The data ship with R.

library(shapefit)

states <- with(
  as.data.frame(state.x77),
  data.frame(
    income = Income * Population / 1e6,
    graduates = Population * `HS Grad` / 1e5,
    others = Population * (100 - `HS Grad`) / 1e5,
    row.names = state.name
  )
)
fit <- cvxreg(
  income ~ graduates + others,
  data = states,
  shape = "concave",
  monotone = "increasing"
)
print(summary(fit))

file <- c(commandArgs(trailingOnly = TRUE), "shapefit-demo.png")[1]
png(file, width = 900, height = 640, res = 120)
plot(
  fit,
  main = "State income, billions of dollars",
  xlab = "High-school graduates, millions",
  ylab = "Other people, millions"
)
invisible(dev.off())
cat("\nThe plot is in", file, "\n")
