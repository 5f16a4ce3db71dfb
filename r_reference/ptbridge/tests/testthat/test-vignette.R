test_that("the vignette's code stays text, with or without commonmark", {
  lines <- c("<!--", "metadata", "-->", "# Tutorial", "```r", "a <- b & c", "```")
  plain <- vignette_html(lines, formatted = FALSE)
  expect_true("a &lt;- b &amp; c" %in% plain)
  expect_false("metadata" %in% plain)
  skip_if_not_installed("commonmark")
  expect_match(toString(vignette_html(lines)), "<h1>Tutorial</h1>.*a &lt;- b &amp; c")
})
