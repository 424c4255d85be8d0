#' Cross-validation for `cmls()`
#'
#' Compares constraint codes and spline bases by how well they predict rows that were held out, a
#' group (or *fold*) at a time. The interface is that of the CMLS package, version 1.1.
#'
#' @inheritParams cmls
#' @param nfolds The number of folds, drawn at random. 1 asks for generalised cross-validation:
#'   the mean squared residual over `(1 - sum(df) / length(Y))^2`.
#' @param foldid Each row's fold, in place of `nfolds`.
#' @param parameters A data frame of the settings to try, with the columns `const`, `df`, `degree`
#'   and `intercept`. The default is every combination of the arguments of those names.
#' @param const,df,degree,intercept The values to try. See [cmls()].
#' @param mse Whether the loss is the mean squared error, or else the mean absolute error.
#' @param parallel Whether to spread the settings over `cl`.
#' @param cl A cluster from [parallel::makeCluster()]. Its workers need shapefit installed.
#' @param verbose Whether to show progress, in an interactive session.
#' @param ... Further arguments to [cmls()].
#' @returns A list of `best.parameters`, `top5.parameters` and `full.parameters`, which are data
#'   frames with the loss in `cvloss`, and `type`: `"KCV-MSE"` or `"KCV-MAE"` for k-fold
#'   cross-validation with the mean squared or absolute error, or `"GCV"` for generalised
#'   cross-validation.
#' @examples
#' set.seed(1)
#' X <- matrix(runif(100), 50, 2)
#' Y <- X %*% rbind(sin(1:30 / 5), cos(1:30 / 5)) + rnorm(1500, sd = 0.5)
#' cv.cmls(X, Y, nfolds = 5, const = c("uncons", "smooth"), df = c(5, 10))$top5.parameters
#' @export
cv.cmls <- function(
  X,
  Y,
  nfolds = 2,
  foldid = NULL,
  parameters = NULL,
  const = "uncons",
  df = 10,
  degree = 3,
  intercept = TRUE,
  mse = TRUE,
  parallel = FALSE,
  cl = NULL,
  verbose = TRUE,
  ...
) {
  shared <- multivariate_problem(X, Y, NULL)
  count <- nrow(shared$X)
  shared$mse <- check_flag(mse, "mse")
  shared$options <- list(...)
  do.call(
    check_no_dots,
    shared$options[is.na(pmatch(rlang::names2(shared$options), names(formals(cmls))))]
  )
  if (!is.null(foldid)) {
    shared$foldid <- check_folds(foldid, count)
  } else if (check_whole(nfolds, "nfolds", 1, count) > 1) {
    shared$foldid <- sample(rep_len(seq_len(nfolds), count))
  }
  # A cross-product of all the rows would be wrong for a fold.
  shared$options$XtX <- NULL
  if (check_flag(parallel, "parallel")) {
    check_cluster(cl %||% NA)
  }
  parameters <- check_parameters(parameters %||% parameter_grid(const, df, degree, intercept))
  tasks <- split(parameters[c("const", "df", "degree", "intercept")], seq_len(nrow(parameters)))
  losses <- map_tasks(
    tasks,
    cmls_loss,
    shared,
    if (parallel) cl,
    "Cross-validating",
    check_flag(verbose, "verbose")
  )
  parameters$cvloss <- unlist(losses)
  ranked <- parameters[order(parameters$cvloss), ]
  list(
    best.parameters = ranked[1, ],
    top5.parameters = utils::head(ranked, 5),
    full.parameters = parameters,
    type = if (is.null(shared$foldid)) {
      "GCV"
    } else if (shared$mse) {
      "KCV-MSE"
    } else {
      "KCV-MAE"
    }
  )
}

parameter_grid <- function(const, df, degree, intercept) {
  grid <- expand.grid(
    const = as.character(const),
    df = df,
    degree = degree,
    intercept = intercept,
    stringsAsFactors = FALSE,
    KEEP.OUT.ATTRS = FALSE
  )
  is_smooth <- vapply(grid$const, function(label) cmls_code(label)$smooth, NA)
  grid[!is_smooth, -1] <- NA
  grid <- unique(grid)
  rownames(grid) <- NULL
  grid
}

check_parameters <- function(parameters) {
  wanted <- c("const", "df", "degree", "intercept")
  if (
    !is.list(parameters) || !all(wanted %in% names(parameters)) || length(parameters$const) == 0
  ) {
    abort_must(
      "argument",
      "parameters",
      paste("a data frame with at least one row and the columns", enumerate(code(wanted))),
      parameters
    )
  }
  as.data.frame(parameters)
}

cmls_loss <- function(setting, shared) {
  fit <- function(rows) {
    do.call(
      cmls,
      c(
        alist(shared$X[rows, , drop = FALSE], shared$Y[rows, , drop = FALSE]),
        setting,
        shared$options
      )
    )
  }
  if (is.null(shared$foldid)) {
    B <- fit(TRUE)
    return(mean((shared$Y - shared$X %*% B)^2) / (1 - sum(attr(B, "df")) / length(shared$Y))^2)
  }
  fold_loss <- function(fold) {
    held <- shared$foldid == fold
    errors <- shared$Y[held, , drop = FALSE] - shared$X[held, , drop = FALSE] %*% fit(!held)
    mean(if (shared$mse) errors^2 else abs(errors))
  }
  mean(vapply(seq_len(max(shared$foldid)), fold_loss, 0))
}
