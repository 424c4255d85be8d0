# Turns each heuristic of the convex engine off in turn, on a fixed set of problems.
#
#   Rscript tools/ablate.R [small] [medium] [large] [CHANGE ...]
#
# A change sets fields of src/rust/core/src/convex/engine/tuning.rs, as in `far_points=0,hubs=1`.
# Each line of the result gives a change's failures, and its iterations and processor time relative
# to the defaults: the geometric mean, and the worst among fits that take over 0.2 s. A failure
# is of one run, without the careful second one that `cvxreg()` would make. The problems are written
# to ABLATE_DIR, if that is set. Needs MASS, boot, survival and ggplot2.

switches <- c(
  "far_points=0",
  "hubs=1000000",
  "look_ahead=0",
  "most_stride=1",
  "entering_share=0",
  "pruning_rounds=0",
  "clear_sign=inf",
  "allowance=0",
  "repair_share=0",
  "log_centring=0",
  "least_complementarity=0",
  "last_complementarity=0",
  "last_allowance=0.4",
  "to_the_cone=0.99",
  "most_correctors=0",
  "most_raise=inf",
  "steep_ridge=inf",
  "large_multiplier=1e100",
  "least_log_damping=1",
  "residual_steps=0",
  "late_residual_steps=3",
  "last_residual_steps=8",
  "largest_dense=0",
  "weak_weight=0",
  "most_without_facets=1000000",
  "most_without_facets=0",
  "incomplete_work=inf",
  "most_coarsenings=0",
  "dissection_work=inf",
  "most_unrounded=inf",
  "reuses_factor=false"
)

problem <- function(options, ...) list(options = options, table = na.omit(data.frame(...)))

bowl <- function(n, d, options = "") {
  x <- matrix(runif(n * d, -1, 1), n)
  problem(options, rowSums(x^2) + rnorm(n, sd = sd(rowSums(x^2)) / sqrt(3)), x)
}

production <- function(n, d, options = "") {
  x <- matrix(runif(n * d, 10, 100), n)
  problem(paste("concave increasing", options), exp(rowMeans(log(x)) / 2) + rnorm(n, sd = 10), x)
}

panel <- function(units, options = "") {
  unit <- rep(seq_len(units), each = 5)
  x <- matrix(runif(10 * units), ncol = 2)
  y <- rowSums(x^2) + rnorm(units)[unit] + rnorm(5 * units, sd = 0.2)
  problem(paste("panel", options), y, x, unit)
}

rows_of <- function(table, count) table[sample(nrow(table), min(nrow(table), count)), ]

is_measured <- function(v) is.numeric(v) && is.null(dim(v)) && length(unique(v)) > 2

# Columns drawn from each data set that ships with R, under two models each.
real_problems <- function() {
  models <- c(
    "",
    "concave quantile=0.9",
    "increasing expectile=0.1",
    "concave constant",
    "lipschitz=1",
    "lasso=0.01",
    "log",
    "concave increasing log quantile=0.5"
  )
  listed <- data(package = c("datasets", "MASS", "boot"))$results
  found <- list()
  for (k in which(!grepl(" ", listed[, "Item"]))) {
    name <- listed[k, "Item"]
    table <- get(data(list = name, package = listed[k, "Package"], envir = environment()))
    table <- if (is.data.frame(table)) na.omit(Filter(is_measured, as.data.frame(table)))
    if (NCOL(table) >= 3 && NROW(table) >= 20) {
      table <- rows_of(table, 400)[sample(ncol(table), min(ncol(table), sample(3:5, 1)))]
      for (model in sample(if (min(table[[1]]) > 0) models else head(models, -2), 2)) {
        found[[paste(name, model)]] <- problem(model, table)
      }
    }
  }
  found
}

diamonds <- function(n) {
  problem("", rows_of(ggplot2::diamonds, n)[c("price", "carat", "depth", "table")])
}

sets <- list(
  small = real_problems,
  medium = function() {
    houses <- rows_of(ggplot2::txhousing, 1500)[c("sales", "listings", "median")]
    chains <- rows_of(survival::flchain, 1200)[c("kappa", "lambda", "age", "creatinine")]
    counties <- ggplot2::midwest[c("perchsd", "popwhite", "poptotal", "popasian")]
    list(
      bowl_1000x4 = bowl(1000, 4),
      bowl_1000x8 = bowl(1000, 8),
      bowl_2000x2 = bowl(2000, 2),
      bowl_lipschitz = bowl(800, 4, "lipschitz=2"),
      production_400x4 = production(400, 4),
      production_2000x2 = production(2000, 2),
      diamonds_2000 = diamonds(2000),
      houses = problem("log", houses),
      chains = problem("quantile=0.9", chains),
      counties = problem("concave quantile=0.9", counties),
      panel_200 = panel(200),
      panel_quantile = panel(150, "quantile=0.5")
    )
  },
  large = function() {
    list(
      bowl_10000x4 = bowl(1e4, 4),
      bowl_3000x8 = bowl(3000, 8),
      production_10000x2 = production(1e4, 2),
      production_10000x4 = production(1e4, 4),
      diamonds_10000 = diamonds(1e4),
      panel_1000 = panel(1000)
    )
  }
)

write_set <- function(set) {
  set.seed(1)
  problems <- sets[[set]]()
  folder <- file.path(Sys.getenv("ABLATE_DIR", tempdir()), set)
  dir.create(folder, showWarnings = FALSE, recursive = TRUE)
  paths <- file.path(folder, gsub("\\W+", "_", trimws(names(problems))))
  for (k in seq_along(paths)) {
    writeLines(c(problems[[k]]$options, do.call(paste, problems[[k]]$table)), paths[k])
  }
  paths
}

compare <- function(runs, default) {
  both <- runs$status == "Optimal" & default$status == "Optimal"
  ratios <- pmax(runs$seconds, 0.01) / pmax(default$seconds, 0.01)
  worst <- which.max(replace(ratios, !both | default$seconds <= 0.2, NA))[1]
  data.frame(
    failures = sum(runs$status != "Optimal"),
    iterations = exp(mean(log(runs$iterations / default$iterations)[both])),
    time = exp(mean(log(ratios[both]))),
    worst = ratios[worst],
    where = basename(runs$path[worst])
  )
}

words <- commandArgs(trailingOnly = TRUE)
chosen <- if (any(words %in% names(sets))) intersect(words, names(sets)) else c("small", "medium")
changes <- unique(c("none", if (all(words %in% names(sets))) switches, setdiff(words, names(sets))))
cargo <- "run --quiet --release --manifest-path src/rust/core/Cargo.toml --example ablate --"
lines <- system2("cargo", c(cargo, unlist(lapply(chosen, write_set)), changes), stdout = TRUE)
stopifnot("The fits did not finish." = is.null(attr(lines, "status")))
columns <- c("path", "change", "status", "iterations", "cg_steps", "seconds")
runs <- read.table(text = lines, col.names = columns)
runs <- split(runs, factor(runs$change, changes))
print(do.call(rbind, lapply(runs, compare, runs$none)), digits = 3, width = 120)
