# Reads a graph, in any of the accepted forms, as integer vectors `from` and `to`.

# `labels` are the names of the response, if it has any.
edge_list <- function(edges, count, labels) {
  check_nodes <- function(nodes) check_count(nodes, "edges", count, "node", "the length of `y`")
  if (is.data.frame(edges)) {
    edges <- as.matrix(edges)
  }
  if (inherits(edges, "igraph")) {
    if (!igraph::is_directed(edges)) {
      abort_as("graph", "`edges` must be a directed graph, but is undirected.")
    }
    check_nodes(igraph::vcount(edges))
    ends <- igraph::as_edgelist(edges, names = FALSE)
    rows <- rows_of_nodes(igraph::vertex_attr(edges, "name"), labels, count)
    return(list(from = rows[ends[, 1]], to = rows[ends[, 2]]))
  }
  if (is_adjacency(edges, count)) {
    check_nodes(nrow(edges))
    check_nodes(ncol(edges))
    entries <- nonzero_entries(edges, "edges")
    return(list(
      from = rows_of_nodes(rownames(edges), labels, count)[entries$row],
      to = rows_of_nodes(colnames(edges) %||% rownames(edges), labels, count)[entries$column]
    ))
  }
  listed_edges(edges, count, labels)
}

# Nodes are matched by name if their names are the response's, or the numbers 1 to `count`.
rows_of_nodes <- function(nodes, labels, count) {
  for (known in list(labels, seq_len(count))) {
    rows <- match(nodes, known)
    if (length(rows) && !anyNA(rows) && !anyDuplicated(rows)) {
      return(rows)
    }
  }
  seq_len(count)
}

listed_edges <- function(edges, count, labels) {
  if (is.character(edges)) {
    unknown <- setdiff(edges, labels[!labels %in% labels[duplicated(labels)]])
    if (length(unknown)) {
      abort_as(
        "value",
        paste0(
          "`edges` must hold row numbers or unique names of `y`, but has ",
          enumerate(quoted(unknown)),
          "."
        )
      )
    }
    edges <- array(match(edges, labels), dim(as.matrix(edges)))
  }
  edges <- check_matrix(edges, "edges")
  if (ncol(edges) != 2) {
    abort_must(
      "size",
      "edges",
      paste("a matrix with two columns, or a", count, "x", count, "adjacency matrix"),
      edges
    )
  }
  wrong <- which(edges < 1 | edges > count | edges != round(edges))
  if (length(wrong)) {
    row <- arrayInd(wrong[1], dim(edges))[1]
    abort_as(
      "value",
      paste0(
        "`edges` must hold whole numbers from 1 to ",
        count,
        ", but row ",
        row,
        " has ",
        edges[wrong[1]],
        ", which is out of range."
      )
    )
  }
  list(from = as.integer(edges[, 1]), to = as.integer(edges[, 2]))
}

# With two observations, a 2 x 2 matrix could be either, but only an adjacency matrix holds zeros.
is_adjacency <- function(edges, count) {
  inherits(edges, "Matrix") ||
    is.matrix(edges) && all(dim(edges) == count) && (count != 2 || any(edges == 0, na.rm = TRUE))
}

explain_graph <- function(failure) {
  nodes <- failure$nodes
  if (failure$failure == "cycle") {
    path <- paste(
      c(utils::head(nodes, 20), if (length(nodes) > 20) "...", nodes[1]),
      collapse = " -> "
    )
    abort_as("graph", paste0("`edges` must have no cycle, but has ", path, "."), nodes = nodes)
  }
  if (failure$failure == "not_topological") {
    abort_as(
      "graph",
      paste0(
        "`order` must be topological, but puts ",
        nodes[2],
        " before ",
        nodes[1],
        ", which is below it."
      ),
      nodes = nodes
    )
  }
}
