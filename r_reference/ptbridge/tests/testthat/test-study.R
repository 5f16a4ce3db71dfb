needs_python()

study_plan <- function(second = "y2") {
  set.seed(4)
  trial <- data.frame(arm = rep(c("P", "A", "B"), 40))
  trial$y1 <- rnorm(120, 2 * (trial$arm == "A") - (trial$arm == "B"))
  trial$y2 <- rnorm(120, -2 * (trial$arm != "P"))
  dir.create(folder <- tempfile())
  write.csv(trial, file.path(folder, "trial.csv"), row.names = FALSE)
  writeLines(c(
    'data = "trial.csv"', 'arm = "arm"', 'control = "P"', 'method = "ols"',
    "[[analysis]]", 'name = "First"', 'outcome = "y1"',
    "[[analysis]]", 'name = "Second"', sprintf('outcome = "%s"', second), 'alternative = "less"',
    "[testing]", 'order = ["First", "Second"]'
  ), plan <- file.path(folder, "plan.toml"))
  plan
}

test_that("a study has its conclusions, and each analysis by name", {
  plan <- study_plan()
  study <- quietly(pt_study(plan))
  expect_identical(study$results$status, c("rejected", "not rejected", "rejected", "not tested"))
  expect_identical(as.data.frame(study)$reject, c(TRUE, FALSE, TRUE, FALSE))
  trial <- read.csv(file.path(dirname(plan), "trial.csv"))
  expect_equal(coef(study)[["Second:B"]], -coef(lm(y2 ~ arm, trial[trial$arm != "A", ]))[[2]])
  expect_identical(unname(nobs(study)), rep(80L, 4))
  expect_identical(c(confint(study, "Second:B")), c(confint(study$analyses$Second, "B")))
  expect_s3_class(study$analyses$First, "ptbridge_analysis")
  expect_false(any(grepl("Analysis 1: First", capture.output(print(study)))))
  expect_output(print(summary(study)), "Analysis 1: First")
  refused(plot(study), 'plot(x$analyses[["First"]])')
  refused(confint(study, level = 0.9), "Leave out `level`")

  writeLines(study$json, stored <- tempfile(fileext = ".json"))
  expect_equal(pt_load(stored)$results, study$results)
  expect_equal(coef(pt_load(stored)$analyses$Second), coef(study$analyses$Second))

  skip_if_not_installed("generics")
  expect_identical(generics::tidy(study)$adj.p.value, study$results$p_adjusted)
  expect_identical(generics::glance(study)$n.rejected, 2L)
  refused(generics::tidy(study, exponentiate = TRUE), "does not use `exponentiate`")
})

test_that("an analysis that fails leaves the others in the error", {
  error <- tryCatch(quietly(pt_study(study_plan("y3"))), error = identity)
  expect_s3_class(error, "ptbridge_incomplete_analysis_error")
  expect_identical(error$result$results$status, c("rejected", "not rejected", "failed", "failed"))
  expect_named(error$result$analyses, "First")
  expect_identical(error$result$failures$analysis, "Second")
})
