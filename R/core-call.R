# The one way into the Rust core: threads, the memory limit, progress, interrupts and failures.

machine <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  is_checking <- !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  machine$threads <- min(rust_available_threads(), if (is_checking) 2)
  machine$memory_limit <- default_memory_limit()
}

default_memory_limit <- function() {
  first_number <- function(file, pattern = "") {
    lines <- if (file.access(file, 4) == 0) {
      grep(pattern, readLines(file, warn = FALSE), value = TRUE)
    }
    c(as.numeric(regmatches(lines, regexpr("[0-9]+", lines))), Inf)[1]
  }
  in_use <- 1024 * first_number("/proc/self/status", "^VmSize")
  limit <- min(
    1024 * first_number("/proc/meminfo", "^MemTotal"),
    first_number("/sys/fs/cgroup/memory.max"),
    first_number("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
    if (is.finite(in_use)) first_number("/proc/self/limits", "^Max address space") - in_use
  )
  if (is.finite(limit)) 0.8 * limit else 8e9
}

thread_count <- function() {
  threads <- getOption("shapefit.threads")
  if (is.null(threads)) {
    machine$threads
  } else {
    check_whole(threads, "options(shapefit.threads)", 1, 1024)
  }
}

memory_limit <- function() {
  limit <- getOption("shapefit.memory_limit")
  if (is.null(limit)) {
    return(machine$memory_limit)
  }
  check_number(limit, "options(shapefit.memory_limit)", "a positive number of bytes", function(v) {
    v > 0
  })
}

# Returns the bar's id, or NULL if progress is not wanted.
start_progress <- function(label, total) {
  if (isTRUE(getOption("shapefit.progress", interactive()))) {
    cli::cli_progress_bar(
      label,
      total = total,
      .auto_close = FALSE,
      auto_terminate = FALSE,
      current = FALSE
    )
  }
}

# `explain` turns a failure that only the caller can put in words into a condition.
call_core <- function(binding, problem, label, explain = NULL) {
  bar <- NULL
  stopped_by <- NULL
  # The core calls this ten times a second, and stops if it returns TRUE. Conditions are caught
  # here and raised again below, once Rust has unwound. Interrupts are held back everywhere else,
  # or a time limit could strike before its handler is in place.
  poll <- function(share_done) {
    stopped_by <<- tryCatch(
      allowInterrupts({
        bar <<- bar %||% start_progress(label, 100)
        if (!is.null(bar)) {
          cli::cli_progress_update(set = floor(100 * share_done), id = bar)
        }
        Sys.sleep(0)
      }),
      interrupt = identity,
      error = identity
    )
    !is.null(stopped_by)
  }
  force(problem)
  host <- list(threads = thread_count(), memory_limit = memory_limit(), poll = poll)
  result <- suspendInterrupts(binding(problem, host))
  if (!is.null(bar)) {
    cli::cli_progress_done(id = bar)
  }
  if (!is.null(result$failure)) {
    if (inherits(stopped_by, "error")) {
      stop(stopped_by)
    }
    if (!is.null(explain)) {
      explain(result)
    }
    raise_failure(result)
  }
  result
}

raise_failure <- function(failure) {
  switch(
    failure$failure,
    interrupted = {
      rlang::interrupt()
      invokeRestart("abort")
    },
    memory = abort_memory(failure$needed, failure$limit),
    internal = abort_as(
      "internal",
      paste("Internal error:", failure$detail),
      "This is a bug in shapefit."
    ),
    abort_as(
      "numerical",
      paste0(
        "The solver failed: ",
        failure$detail %||% "rounding made the problem inconsistent",
        "."
      ),
      "Look for extreme values, or columns that are nearly equal."
    )
  )
}

abort_memory <- function(needed, limit, advice = "Use less data.") {
  size <- function(bytes) {
    format(structure(bytes, class = "object_size"), units = "auto", standard = "SI")
  }
  abort_as(
    "memory",
    paste0(
      "This call needs about ",
      size(needed),
      " of memory, and the limit is ",
      size(limit),
      "."
    ),
    paste(advice, "The limit is `options(shapefit.memory_limit)`, in bytes."),
    needed = needed,
    limit = limit
  )
}

warn_unconverged <- function(status, iterations, hint) {
  cause <- if (status == "stalled") "stalled" else "reached its iteration limit"
  warn_as(
    "convergence",
    paste0(
      "The fit did not converge: the solver ",
      cause,
      " after ",
      count_of(iterations, "iteration"),
      "."
    ),
    hint
  )
}
