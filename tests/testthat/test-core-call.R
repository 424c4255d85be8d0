data <- withr::with_seed(1, bowl(2500, 3))
few <- 1:500
threaded_fits <- list(
  function() coef(cvxreg(data$x[few, ], data$y[few], lipschitz = 2)),
  function() fitted(cvxreg(rep(data$x, 4), rep(data$y, 12))),
  function() suppressWarnings(fitted(cvxreg_admm(data$x[few, ], data$y[few], max_iter = 20))),
  function() coef(cvxreg_planes(data$x, data$y)),
  function() pmcls(data$x[1:150, ], data$y[1:150])$eps,
  function() fitted(isotonic(data$x[, 1:2], data$y)),
  function() fitted(isotonic(data$x, data$y)),
  function() fitted(gpav(data$x, data$y))
)
run_all <- function() lapply(threaded_fits, function(fit) fit())

test_that("one thread and two give the same results, and draw no random numbers", {
  withr::local_seed(1)
  seed <- .Random.seed
  expect_identical(
    withr::with_options(list(shapefit.threads = 1), run_all()),
    withr::with_options(list(shapefit.threads = 2), run_all())
  )
  cv_cvxreg(1:20, sin(1:20))
  expect_identical(.Random.seed, seed)
  withr::local_options(shapefit.threads = 0)
  expect_refused(cvxreg(1:3, 1:3), "argument", "shapefit.threads")
})

test_that("fits work in a forked child after the parent has used threads", {
  skip_on_os("windows")
  withr::local_options(shapefit.threads = 2)
  expected <- run_all()
  expect_identical(parallel::mclapply(threaded_fits, function(fit) fit(), mc.cores = 2), expected)
})

test_that("oversized calls are refused under a memory cap", {
  withr::local_options(shapefit.memory_limit = 1e5)
  for (fit in threaded_fits) {
    expect_refused(fit(), "memory", "needs about .*100 kB.*shapefit.memory_limit")
  }
  expect_refused(cone_project(1:100, diag(100)), "memory", "100 kB")
  expect_refused(mlsei(1, t(1:100), A = 1 + diag(100)), "memory", "100 kB")
})

# Each would run for far longer than the test waits.
long_fits <- list(
  cvxreg = function() do.call(cvxreg, bowl(4e4, 4)),
  planes = function() {
    do.call(cvxreg_planes, c(bowl(1e5, 10, noise = 0.01), planes = 100, smooth = FALSE))
  },
  admm = function() do.call(cvxreg_admm, c(bowl(2000, 2), tol_primal = 0)),
  small_admm = function() do.call(cvxreg_admm, c(bowl(100, 2), tol_primal = 0, max_iter = 1e7)),
  cv = function() do.call(cv_cvxreg, bowl(3000, 3)),
  pmcls = function() do.call(pmcls, c(cobb_douglas(5000, 4), M = 1)),
  literal = function() do.call(pmcls, c(cobb_douglas(200, 6), method = "literal")),
  isotonic = function() do.call(isotonic, bowl(4e5, 5)),
  gpav = function() do.call(gpav, bowl(2e5, 5)),
  cone = function() cone_project(rnorm(1500), constraints = matrix(rnorm(6e6), 4000)),
  cmls = function() cmls(matrix(rnorm(3e6), 2000), matrix(rnorm(3e6), 2000), "orthog"),
  conlm = function() conlm(matrix(runif(6e4), 300), matrix(runif(6e6), 300), 0, sum_to = 1),
  shapegam = function() {
    data <- as.data.frame(bowl(2e5, 3, noise = 1e-6))
    shapegam(y ~ convex(x.1) + convex(x.2) + convex(x.3), data)
  },
  distance = function() with(bowl(4e4, 3), directional_distance(x, y, c(0, 0, 0, 1))),
  test = function() shape_test(do.call(cvxreg, bowl(300, 3)), nsim = 1e5)
)

test_that("Ctrl-C stops each long fitter, and R stays usable", {
  skip_on_cran()
  skip_on_os("windows")
  for (name in names(long_fits)) {
    job <- parallel::mcparallel({
      outcome <- tryCatch(class(long_fits[[name]]()), interrupt = function(condition) "interrupted")
      list(outcome, fitted(isotonic(1:2, 2:1)))
    })
    Sys.sleep(1)
    tools::pskill(job$pid, tools::SIGINT)
    result <- parallel::mccollect(job, wait = FALSE, timeout = 20)
    if (is.null(result)) {
      tools::pskill(job$pid, tools::SIGKILL)
    }
    expect_identical(result[[1]], list("interrupted", c(1.5, 1.5)), label = name)
  }
})

test_that("long work shows progress, and a time limit stops it", {
  skip_on_cran()
  withr::local_options(shapefit.progress = TRUE, cli.progress_handlers_only = "logger")
  withr::defer(setTimeLimit())
  limited <- function() {
    setTimeLimit(elapsed = 1.5, transient = TRUE)
    long_fits$admm()
  }
  expect_output(expect_error(limited(), "time limit"), "0/100 created.*terminated")
})

test_that("a time limit strikes only inside the poll's handler, where Rust can unwind", {
  withr::defer(setTimeLimit())
  busy_core <- function(problem, host) {
    setTimeLimit(elapsed = 0.05, transient = TRUE)
    start <- Sys.time()
    tryCatch(
      {
        while (Sys.time() < start + 0.3) {
          next
        }
        while (!host$poll(0) && Sys.time() < start + 10) {
          next
        }
        list(failure = "interrupted")
      },
      error = function(condition) list(failure = "internal", detail = "unguarded")
    )
  }
  expect_error(shapefit:::call_core(busy_core, NULL, "Waiting"), "time limit")
})

test_that("the default threads follow the usual variables", {
  skip_on_os("windows")
  withr::local_options(shapefit.threads = NULL)
  withr::local_envvar(OMP_NUM_THREADS = NA, OMP_THREAD_LIMIT = NA, RAYON_NUM_THREADS = NA)
  for (name in c("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "RAYON_NUM_THREADS")) {
    expect_identical(withr::with_envvar(setNames("1", name), thread_count()), 1L)
    expect_identical(withr::with_envvar(setNames("none", name), thread_count()), thread_count())
  }
})

test_that("workers keep to the memory limit", {
  skip_on_cran()
  cl <- parallel::makeCluster(1)
  withr::defer(parallel::stopCluster(cl))
  withr::local_options(shapefit.memory_limit = 1e5)
  expect_refused(cv_cvxreg(data$x[few, ], data$y[few], 1, 2, cl = cl), "memory", "100 kB")
})

test_that("under a cap, memory taken after loading counts, and R stays alive", {
  skip_on_cran()
  skip_on_os(c("windows", "mac", "solaris"))
  script <- withr::local_tempfile(
    lines = deparse(quote({
      library(shapefit)
      fit <- function() {
        tryCatch(
          class(suppressWarnings(cvxreg_admm(1:7000, sin(1:7000), max_iter = 1)))[1],
          shapefit_error_memory = function(error) "refused"
        )
      }
      before <- fit()
      status <- readLines("/proc/self/status")
      in_use <- 1024 * as.numeric(gsub("[^0-9]", "", grep("^VmSize", status, value = TRUE)))
      held <- raw(2^31 - in_use - 3e8)
      cat(before, fit())
    }))
  )
  command <- paste("ulimit -v 2097152 &&", shQuote(file.path(R.home("bin"), "Rscript")), script)
  withr::local_envvar(OMP_NUM_THREADS = "2", OPENBLAS_NUM_THREADS = "1")
  expect_identical(system(command, intern = TRUE), "cvxreg_admm refused")
})

test_that("under a cap, no thread is started that has room for its stack alone", {
  skip_on_cran()
  skip_if(!nzchar(Sys.which("prlimit")))
  script <- withr::local_tempfile(
    lines = deparse(quote({
      options(shapefit.threads = 2)
      band <- function() {
        tryCatch(
          shapefit:::call_core(shapefit:::rust_band, list(count = 1e6, level = 0.9), "Simulating"),
          error = function(error) "refused"
        )
      }
      invisible(replicate(3, try(shapefit:::abort_memory(2, 1), silent = TRUE)))
      invisible(shapefit::isotonic(1:2, 2:1))
      with_room <- function(bytes) {
        job <- parallel::mcparallel({
          status <- grep("^VmSize", readLines("/proc/self/status"), value = TRUE)
          cap <- 1024 * as.numeric(gsub("[^0-9]", "", status)) + bytes
          system(sprintf("prlimit --pid %d --core=0 --as=%.0f", Sys.getpid(), cap))
          band()
        })
        identical(parallel::mccollect(job)[[1]], "refused")
      }
      cat(all(vapply(2^21 + 2^14 * 1:6, with_room, TRUE)))
    }))
  )
  expect_identical(system2(file.path(R.home("bin"), "Rscript"), script, stdout = TRUE), "TRUE")
})
