# The level of every interval and test, by simulation: 95% intervals and 5% tests, in percent.
# Usage, from this folder: Rscript coverage.R [SECTION ...] [--sets=500] [--cases=PATTERN]
#
# A section is a file in coverage/, and the default is all of them. Each figure replaces its row of
# ../extdata/coverage.csv. Without `--cases`, a section's other rows are removed.

library(shapefit)
source("coverage-designs.R")

arguments <- commandArgs(trailingOnly = TRUE)
option <- function(name, default) {
  flag <- paste0("^--", name, "=")
  c(sub(flag, "", grep(flag, arguments, value = TRUE)), default)[1]
}
sets <- as.integer(option("sets", 500))
pattern <- option("cases", "")
sections <- grep("^--", arguments, value = TRUE, invert = TRUE)
if (length(sections) == 0) {
  sections <- sub("[.]R$", "", list.files("coverage"))
}
scripts <- setNames(file.path("coverage", paste0(sections, ".R")), sections)
stopifnot(file.exists(scripts), sets > 0)
table_file <- "../extdata/coverage.csv"

# `trial(noise)` gives what is counted in one data set: a named list with the values of each figure,
# or the values alone, whose figure is "coverage" unless the case's name says "size" or "power".
# Costly cases take a `share` of the data sets. `kinds` are the names of the `noises` to use.
measure <- function(name, trial, share = 1, kinds = names(noises)) {
  if (!grepl(pattern, name)) {
    return(invisible())
  }
  count <- ceiling(share * sets)
  rates <- function(kind) {
    set.seed(1)
    # A data set that is refused as too small gives no wrong answer, and is left out.
    attempt <- function(k) tryCatch(trial(noises[[kind]]), shapefit_error_size = function(e) NULL)
    trials <- Filter(length, suppressWarnings(lapply(seq_len(count), attempt)))
    figures(lapply(trials, as_figures, name))
  }
  found <- lapply(kinds, rates)
  rows <- data.frame(section = section, case = name, figure = names(found[[1]]), sets = count)
  rows[names(noises)] <- NA
  rows[kinds] <- lapply(found, function(rates) round(100 * unname(rates), 1))
  write.table(rows, sep = " | ", quote = FALSE, na = "", row.names = FALSE, col.names = FALSE)
  flush(stdout())
  record(rows)
}

# `trial(noise, is_null)` says whether a test rejects. Power needs fewer data sets than size.
measure_test <- function(name, trial, share = 1, kinds = names(noises)) {
  measure(name, function(noise) list(size = trial(noise, TRUE)), share, kinds)
  measure(name, function(noise) list(power = trial(noise, FALSE)), share / 5, kinds)
}

# What a trial returns for the figures "coverage" and "worst region". The latter is the least
# coverage of any of the `regions`, each averaged over the data sets.
by_region <- function(covered, regions) {
  list(coverage = covered, `worst region` = tapply(covered, regions, mean, na.rm = TRUE))
}

as_figures <- function(values, name) {
  figure <- c(regmatches(name, regexpr("size|power", name)), "coverage")[1]
  if (is.list(values)) values else setNames(list(values), figure)
}

figures <- function(trials) {
  rate <- function(figure) {
    values <- lapply(trials, `[[`, figure)
    if (figure != "worst region") {
      return(mean(vapply(values, mean, 0, na.rm = TRUE), na.rm = TRUE))
    }
    min(tapply(unlist(values), unlist(lapply(values, names)), mean, na.rm = TRUE), na.rm = TRUE)
  }
  vapply(names(trials[[1]]), rate, 0)
}

record <- function(rows) {
  both <- rbind(read.csv(table_file), rows)
  cases <- paste(both$section, both$case)
  keys <- paste(cases, both$figure)
  places <- order(both$section, match(cases, cases), match(keys, keys), method = "radix")
  kept <- places[!duplicated(keys, fromLast = TRUE)[places]]
  write_figures(both[kept, ])
}

write_figures <- function(rows) write.csv(rows, table_file, row.names = FALSE, na = "")

cat(c("section", "case", "figure", "sets", names(noises)), sep = " | ", fill = 200)
for (section in sections) {
  if (pattern == "") {
    old <- read.csv(table_file)
    write_figures(old[old$section != section, ])
  }
  source(scripts[[section]], local = new.env())
}
