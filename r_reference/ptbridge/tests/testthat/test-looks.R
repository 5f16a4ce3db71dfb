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
