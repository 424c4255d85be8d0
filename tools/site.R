# Builds the site into docs/. The package and pkgdown must be installed.

# pkgdown makes a page of each Markdown file in this folder.
map <- ".github/map.md"
file.copy("src/rust/README.md", map)
tryCatch(
  pkgdown::build_site_github_pages(new_process = FALSE, install = FALSE),
  finally = unlink(map)
)

# These pages link to the sources, as they must where the sources are read.
for (page in c("docs/index.html", "docs/CONTRIBUTING.html")) {
  text <- gsub("vignettes/([a-z-]+)[.](Rmd|html)\"", "articles/\\1.html\"", readLines(page))
  writeLines(gsub("([.][.]/)?src/rust/README[.](md|html)", "map.html", text), page)
}
