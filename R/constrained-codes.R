# A code of the CMLS interface is a set of properties. Each shape comes plain, non-negative,
# periodic, and both, where those exist.

cmls_codes <- local({
  family <- function(labels, profile = "free", smooth = FALSE, orthogonal = FALSE) {
    code <- function(nonnegative, periodic) {
      list(
        profile = profile,
        smooth = smooth,
        orthogonal = orthogonal,
        nonnegative = nonnegative,
        periodic = periodic
      )
    }
    codes <- Map(code, c(FALSE, TRUE, FALSE, TRUE), c(FALSE, FALSE, TRUE, TRUE))
    stats::setNames(codes, labels)[!is.na(labels)]
  }
  c(
    family(c("uncons", "nonneg", "period", "pernon")),
    family(c("smooth", "smonon", "smoper", "smpeno"), smooth = TRUE),
    family(c("orthog", "ortnon", NA, NA), orthogonal = TRUE),
    family(c("ortsmo", NA, "orsmpe", NA), smooth = TRUE, orthogonal = TRUE),
    family(c("moninc", "monnon", NA, NA), "increasing"),
    family(c("monsmo", "mosmno", NA, NA), "increasing", smooth = TRUE),
    family(c("unimod", "uninon", "uniper", "unpeno"), "unimodal"),
    family(c("unismo", "unsmno", "unsmpe", "unsmpn"), "unimodal", smooth = TRUE)
  )
})

describe_code <- function(code) {
  traits <- c(
    if (code$orthogonal) "orthogonal",
    if (code$profile != "free") code$profile,
    if (code$smooth) "smooth",
    if (code$periodic) "periodic",
    if (code$nonnegative) "non-negative"
  )
  if (length(traits)) paste(traits, collapse = ", ") else "unconstrained"
}

#' The constraint codes of `cmls()`
#'
#' Lists the codes that [cmls()] takes as `const`, each with its meaning.
#'
#' @param x Codes, or their first letters. The default is all 24.
#' @param print Whether to print the codes.
#' @returns A data frame with the columns `label` and `details`, invisibly if it is printed.
#' @examples
#' const()
#' const("uni", print = FALSE)
#' @export
const <- function(x, print = TRUE) {
  labels <- names(cmls_codes)
  if (!missing(x)) {
    matches <- function(start) {
      found <- labels[startsWith(labels, start) %in% TRUE]
      if (length(found)) found else check_choice(start, "x", labels)
    }
    labels <- unique(as.character(unlist(lapply(as.character(x), matches))))
  }
  codes <- data.frame(
    label = labels,
    details = vapply(cmls_codes[labels], describe_code, "", USE.NAMES = FALSE)
  )
  if (!check_flag(print, "print")) {
    return(codes)
  }
  writeLines(paste(codes$label, codes$details, sep = "  "))
  invisible(codes)
}
