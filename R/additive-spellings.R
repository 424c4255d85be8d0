# How mgcv, scam and cgam write what `shapegam()` can fit, and what is missing of the rest.

# The shape that each of scam's codes stands for, in one predictor and in two.
basis_codes <- list(
  list(
    mpi = "increasing",
    mpd = "decreasing",
    cx = "convex",
    cv = "concave",
    micx = c("convex", "increasing"),
    micv = c("concave", "increasing"),
    mdcx = c("convex", "decreasing"),
    mdcv = c("concave", "decreasing")
  ),
  list(
    tedmi = "increasing",
    tedmd = "decreasing",
    tesmi1 = c("increasing", "none"),
    tesmd1 = c("decreasing", "none"),
    tesmi2 = c("none", "increasing"),
    tesmd2 = c("none", "decreasing"),
    tescx = c("none", "convex"),
    tescv = c("none", "concave"),
    temicx = c("increasing", "convex"),
    temicv = c("increasing", "concave"),
    tedecx = c("decreasing", "convex"),
    tedecv = c("decreasing", "concave"),
    tecxcx = c("convex", "convex"),
    tecvcv = c("concave", "concave"),
    tecxcv = c("convex", "concave")
  )
)

# mgcv's bases for a plain curve, and for one that repeats.
plain_bases <- c("cr", "ps", "tp", "bs")
cyclic_bases <- c("cc", "cp")

# What other codes and arguments ask for.
missing_features <- c(
  "^(po|ipo|dpo|cpop)$" = "terms that must be positive",
  "^(miso|mifo)$" = "curves that start or finish at zero",
  "^(lmpi|lipl)$" = "shapes that hold on a part of the range",
  "^(tismi|tismd|ti|t2)$" = "interactions without their main effects",
  "^(fs|sz)$" = "random curves",
  "^(cs|ts)$" = "penalties that can remove a whole term",
  "^ad$" = "smoothness that varies along a curve",
  "^(mrf|so|sos|gp|ds)$" = "spatial bases",
  "^(sp|fx)$" = "given smoothing parameters",
  "^id$" = "shared smoothing parameters",
  "^pc$" = "curves that pass through a given point",
  "^xt$" = "options for a basis"
)

# Stops if `word` stands for something that is missing.
refuse_missing <- function(term, word, hint = NULL) {
  found <- missing_features[vapply(names(missing_features), grepl, NA, word)]
  if (length(found)) {
    reason <- paste0(code(word), " stands for ", found, ", which `shapegam()` does not have.")
    refuse_term(term, reason, hint, "unsupported")
  }
}

# The shape that the `options` of a term in `count` predictors ask for.
coded_shape <- function(term, options, count) {
  bases <- options$bs
  if (all(bases %in% c(plain_bases, if (count == 1) cyclic_bases))) {
    return(options$shape)
  }
  if (count == 2 && any(bases %in% cyclic_bases)) {
    refuse_term(term, "a surface cannot repeat.", kind = "unsupported")
  }
  codes <- basis_codes[[count]]
  # A second code is the basis of a free margin, and "By" is for a numeric `by`.
  name <- sub("By$", "", as.character(bases[1]))
  if (!name %in% names(codes) || !all(bases[-1] %in% plain_bases)) {
    refuse_missing(term, name)
    reason <- paste0("the basis ", enumerate(quoted(bases)), " is not available.")
    hint <- "Leave `bs` out for a smooth with no shape. `?shapegam` lists the codes."
    refuse_term(term, reason, hint, "unsupported")
  }
  if (!is.null(options$shape)) {
    refuse_term(term, "`bs` stands for a shape, so it cannot have `shape` too.")
  }
  codes[[name]]
}

check_method <- function(method) {
  if (!rlang::is_string(method, c("REML", "fREML"))) {
    hint <- "The smoothing parameters are always chosen by REML. Leave `method` out."
    abort_as("unsupported", paste0("`method` cannot be ", describe_value(method), "."), hint)
  }
}

# cgam's terms return their argument, so they would be fitted as straight lines. A function of the
# user's own may have the same name.
refuse_cgam_term <- function(term, env) {
  name <- if (rlang::is_call(term, ns = c("", "cgam"))) rlang::call_name(term)
  pattern <- "^((s\\.)?((incr|decr|conv|conc)\\.?){1,2}|umbrella|tree)$"
  if (is.null(name) || !grepl(pattern, name)) {
    return(invisible())
  }
  own <- if (is.symbol(term[[1]])) get0(name, env, "function")
  if (is.null(own) || any(grepl("categ", deparse(own), fixed = TRUE))) {
    refuse_term(term, "it is one of cgam's.", cgam_translation(term, name), "unsupported")
  }
}

cgam_translation <- function(term, name) {
  if (name %in% c("umbrella", "tree")) {
    return("`conlm()` can put the levels of a factor in such an order.")
  }
  parts <- strsplit(name, ".", fixed = TRUE)[[1]]
  shapes <- c(incr = "increasing", decr = "decreasing", conv = "convex", conc = "concave")
  words <- unname(shapes[parts[parts != "s"]])
  is_surface <- length(words) == 2 && sum(words %in% shapes[1:2]) != 1
  variables <- unname(as.list(term)[1 + seq_len(min(1 + is_surface, length(term) - 1))])
  ours <- if (parts[1] == "s") {
    c(quote(s), variables, list(words))
  } else {
    c(as.name(rev(words)[1]), variables, rev(words)[-1])
  }
  paste0("Write ", code(deparse1(as.call(ours))), ".")
}
