needs_python()

test_that("a simulated platform is monitored to the simulator's decisions", {
  design <- pt_scenario(
    endpoint = "binary", theta = 0.1, monitoring = list(looks = c(0.5, 1), spending = "pocock"),
    stages = data.frame(n_control = 100, n_treatment = c(100, 50), control_rate = c(0.2, 0.3))
  )
  trial <- pt_simulate_trial(design, seed = 2)
  looks <- attr(trial, "looks")
  plan <- tempfile(fileext = ".toml")
  history <- tempfile(fileext = ".json")
  writeLines(attr(trial, "plan"), plan)
  for (time in looks$time) found <- pt_monitor(trial[trial$time < time, ], history, plan = plan)
  expect_s3_class(found, "ptbridge_monitoring")
  expect_equal(found$looks$decision, looks$decision)
  spent <- 0.05 * log(1 + (exp(1) - 1) * sum(trial$time < looks$time[1]) / 350)
  expect_equal(found$looks$efficacy_bound[1], qnorm(1 - spent))
  expect_error(pt_monitor(trial, history, plan = plan, where = list(stage = 1)), "plan has changed")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(found), found)
  simulated <- pt_simulate(design, iterations = 4000)
  expect_equal(simulated$platform$total_n, pt_power(design)$results$expected_n, tolerance = 0.03)
})

test_that("a record of looks is corrected, amended and printed", {
  history <- tempfile(fileext = ".json")
  look <- function(most, patients = 60, ...) {
    rule <- list(
      looks = c(0.33, 0.67, 1), patients = patients, efficacy = c(9, 8, 2), benefit = "higher",
      futility = -9, futility_outcome = list(outcome = "half")
    )
    suppressWarnings(pt_monitor(transform(ToothGrowth[ToothGrowth$dose <= most, ], half = len / 2),
      history,
      outcome = "len", arm = "supp", control = "OJ", stage = "dose", method = "recommended",
      alternative = "two.sided", monitoring = rule, ...
    ))
  }
  dry <- look(0.5, dry_run = TRUE)
  expect_equal(as.data.frame(dry)$n_control, 10)
  expect_false(file.exists(history))
  first <- look(0.5)
  expect_true(first$history$started)
  expect_equal(first$results$futility_z, first$results$z)
  look(1)
  expect_error(pt_history(history, void = "VC"), "`reason`")
  expect_warning(record <- pt_history(history, void = "VC", reason = "Wrong file"), "alpha back")
  expect_equal(record$standing$looks, 1)
  expect_output(print(record), "Wrong file")
  last <- look(2, patients = 59, amend = "One fewer")
  expect_equal(last$corrections$action, c("void", "amend"))
  expect_equal(last$results$decision, "harm")
  expect_equal(pt_history(history, run = 1)$results, first$results)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(last), last)
})
