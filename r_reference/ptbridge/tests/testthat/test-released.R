needs_python()

# The stored results of the releases are in pt_bridge's folder, not in this package.
released <- function(...) {
  root <- dirname(dirname(reticulate::import("pt_bridge")$`__file__`))
  path <- file.path(root, "tests", "released", ...)
  if (!file.exists(path)) skip("pt_bridge does not run from a clone")
  path
}

test_that("the sketches of 92850fe give today's tables, and every picture", {
  saved <- readRDS(released("92850fe", "saved.rds"))
  old <- setwd(released("92850fe"))
  on.exit(setwd(old))
  source("program.R", local = TRUE)
  today <- results()
  for (name in c("continuous", "ordinal", "survival", "visits", "look")) {
    found <- with_picture_tables(saved[[name]])
    expected <- today[[name]]
    if (expected$pictures$kind[1] != "stage") {
      expected$timeline <- subset(expected$timeline, kind != "stage")
    }
    # A cumulative distribution is now stored at round values.
    rounded <- name %in% c("continuous", "look")
    last <- rev(saved[[name]]$sketches$outcome)[[1]]
    expect_equal(found$curves$y[found$curves$treatment == last$treatment], last$points$y)
    for (table in c("pictures", "timeline", "drift", if (!rounded) "curves", "curve_counts")) {
      expect_equal(found[[table]], expected[[table]][names(found[[table]])])
    }
    drift <- saved[[name]]$sketches$drift
    expect_equal(drift_limits(expected$drift, expected$drift$n >= 5), drift$limits)
    for (which in c("timeline", "drift")) expect_equal(pages(saved[[name]], which), 1)
    expect_equal(pages(saved[[name]], "outcome"), length(unique(expected$results$treatment)))
  }
})

test_that("a result without figures draws its effects, and says what it lacks", {
  results <- list(
    readRDS(released("85a83a3", "saved.rds"))$binary,
    pt_load(released("85a83a3", "result.json")),
    pt_load(released("92850fe", "survival_result.json"))
  )
  for (result in results) {
    expect_output(print(result), result$results$treatment[1], fixed = TRUE)
    for (which in c("arms", "stages")) expect_equal(pages(result, which), 1)
    for (which in c("timeline", "drift", "outcome")) {
      refused(pages(result, which), "Analyse the data again")
    }
  }
})
