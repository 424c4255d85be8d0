# The one way into the Rust core: threads, the memory limit, progress, interrupts and failures.

# NULL leaves the choice to the core, which looks at the machine only when the work is large.
thread_option <- function() {
  threads <- getOption("shapefit.threads")
  if (!is.null(threads)) check_whole(threads, "options(shapefit.threads)", 1, 1024)
}

thread_count <- function() thread_option() %||% rust_available_threads()

memory_option <- function() {
  limit <- getOption("shapefit.memory_limit")
  if (!is.null(limit)) {
    name <- "options(shapefit.memory_limit)"
    check_number(limit, name, "a positive number of bytes", function(v) v > 0)
  }
}

memory_limit <- function() memory_option() %||% rust_available_memory()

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

# Rust ends the process if an allocation fails. So before the core can estimate its own needs, there
# must be room for some `copies` of its input.
require_room <- function(problem, copies = 3) {
  bytes <- 8 * copies * sum(lengths(problem))
  if (bytes > 1e6) {
    require_memory(bytes)
  }
  problem
}

require_memory <- function(bytes, ...) {
  if (bytes > memory_limit()) {
    abort_memory(bytes, memory_limit(), ...)
  }
}

# `explain` turns a failure that only the caller can put in words into a condition. If `problem` has
# `verbose = TRUE`, the solver's log is printed.
call_core <- function(binding, problem, label, explain = NULL, copies = 3) {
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
        # Windows looks for Ctrl-C in the first of these, and other systems in the second.
        utils::process.events()
        Sys.sleep(0)
      }),
      interrupt = identity,
      error = identity
    )
    !is.null(stopped_by)
  }
  require_room(problem, copies)
  host <- list(threads = thread_option(), memory_limit = memory_option(), poll = poll)
  host$print <- if (isTRUE(problem[["verbose"]])) cat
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
    paste(
      advice,
      "The limit follows the free memory, unless `options(shapefit.memory_limit)` sets it."
    ),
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

# `design` names the matrices whose columns may be to blame.
warn_unless_optimal <- function(result, design) {
  if (result$status == "lost rank") {
    warn_as(
      "convergence",
      paste("The fitted values have few correct digits:", design, "is nearly rank-deficient."),
      "Centre its columns, or drop some."
    )
  } else if (result$status != "optimal") {
    hint <- paste0(
      "Look for constraints, or columns of ",
      design,
      ", that nearly depend on others."
    )
    warn_unconverged(result$status, result$iterations, hint)
  }
}
