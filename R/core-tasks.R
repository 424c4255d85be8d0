# Runs many independent fits, here or on a cluster, with a progress bar.

check_cluster <- function(cl) {
  if (!is.null(cl) && !inherits(cl, "cluster")) {
    abort_must("argument", "cl", "a cluster from `parallel::makeCluster()`", cl)
  }
}

# `work` must belong to this package, so that a worker loads it and is sent nothing else.
# Errors keep their class, and each distinct warning is raised once.
map_tasks <- function(tasks, work, shared, cl, label, progress = TRUE) {
  bar <- if (progress) start_progress(label, length(tasks))
  on.exit(if (!is.null(bar)) cli::cli_progress_done(id = bar))
  outcomes <- list()
  for (batch in split(tasks, ceiling(seq_along(tasks) / max(1, length(cl))))) {
    outcomes <- c(
      outcomes,
      if (is.null(cl)) {
        lapply(batch, run_task, work, shared)
      } else {
        threads <- max(1, thread_count() %/% length(cl))
        parallel::clusterApply(cl, batch, run_task, work, shared, threads, memory_option())
      }
    )
    lapply(outcomes, function(outcome) if (inherits(outcome$value, "error")) stop(outcome$value))
    if (!is.null(bar)) cli::cli_progress_update(set = length(outcomes), id = bar)
  }
  warnings <- do.call(c, lapply(outcomes, `[[`, "warnings"))
  lapply(warnings[!duplicated(vapply(warnings, conditionMessage, ""))], warning)
  unname(lapply(outcomes, `[[`, "value"))
}

# As `map_tasks()` for the fits of a cross-validation, where `work` takes several tasks and returns
# a list. Long batches keep the threads busy, and short ones of many `rows` keep the bar moving.
map_batches <- function(tasks, work, shared, cl, rows) {
  workers <- max(1, length(cl))
  per_worker <- max(1, thread_count() %/% workers) * min(ceiling(2e4 / rows), 32)
  size <- min(per_worker, ceiling(length(tasks) / workers))
  batches <- split(tasks, ceiling(seq_along(tasks) / size))
  do.call(c, map_tasks(batches, work, shared, cl, "Cross-validating"))
}

# A worker's own options win over those that it is sent.
run_task <- function(task, work, shared, threads = NULL, memory_limit = NULL) {
  before <- options(
    shapefit.threads = getOption("shapefit.threads", threads),
    shapefit.memory_limit = getOption("shapefit.memory_limit", memory_limit),
    shapefit.progress = FALSE
  )
  on.exit(options(before))
  warnings <- list()
  keep <- function(warning) {
    warnings[[length(warnings) + 1]] <<- warning
    invokeRestart("muffleWarning")
  }
  value <- tryCatch(withCallingHandlers(work(task, shared), warning = keep), error = identity)
  list(value = value, warnings = warnings)
}
