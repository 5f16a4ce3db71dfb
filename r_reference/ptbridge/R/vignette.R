# The vignette is Markdown that already holds its output, which the tests of the tutorial check.
# An engine of the package's own lets it build with neither knitr nor pandoc, and before pt_setup().
# R CMD build finds the engine because the Sexpr in ?ptbridge makes it load the package first.

vignette_html <- function(lines, formatted = requireNamespace("commonmark", quietly = TRUE)) {
  lines <- lines[-seq_len(match("-->", lines))]
  body <- if (formatted) {
    commonmark::markdown_html(lines, extensions = "table")
  } else {
    c("<pre>", gsub("<", "&lt;", gsub("&", "&amp;", lines)), "</pre>")
  }
  c(
    '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>ptbridge tutorial</title><style>',
    "body { font-family: sans-serif; line-height: 1.4; max-width: 56em; margin: 2em auto }",
    "pre { background: #f5f5f5; padding: 0.7em; overflow-x: auto }",
    "</style>", body, "</html>"
  )
}

weave_vignette <- function(file, ...) {
  page <- sub("[.]md$", ".html", basename(file))
  writeLines(vignette_html(readLines(file, encoding = "UTF-8")), page, useBytes = TRUE)
  page
}

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  tools::vignetteEngine("markdown",
    weave = weave_vignette, tangle = function(...) NULL, pattern = "[.]md$", package = pkgname
  )
}
