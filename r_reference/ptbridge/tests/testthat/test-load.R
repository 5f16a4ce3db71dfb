needs_python()

stored <- function(text) {
  path <- tempfile(fileext = ".json")
  writeLines(text, path, useBytes = TRUE)
  path
}

test_that("every kind of result is loaded as it was made", {
  trial <- transform(small_trial(), event = rep_len(c(1, 1, 0), 310), day = 1:310)
  design <- pt_scenario(
    theta = 0.5, sd_control = 1, sd_treatment = 2,
    stages = data.frame(n_control = 60, n_treatment = c(60, 30))
  )
  results <- quietly(list(
    analyse(trial, stage = "stage", method = c("iptw", "ols")),
    analyse(transform(trial, y = exp(y)), endpoint = "survival", status = "event", event = 1),
    pt_monitor(trial, tempfile(),
      outcome = "y", arm = "arm", control = "Placebo", date = "day", method = "moderated",
      monitoring = list(looks = c(0.5, 1), patients = 600)
    ),
    pt_power(design),
    pt_sample_size(design, power = 0.8),
    pt_simulate(design, iterations = 200),
    pt_reproduce("main", row = 12, iterations = 1000, rng = "fast"),
    pt_compare(
      data.frame(method = "ols", estimate = 1, p_value = 0.5),
      data.frame(method = "ols", estimate = 2, p_value = 0.5)
    )
  ))
  for (result in results) expect_identical(expect_silent(pt_load(stored(result$json))), result)
})

test_that("a loaded result gives the page of its analysis", {
  pages <- tempfile(fileext = c(".html", ".html"))
  path <- stored(quietly(analyse(small_trial(), stage = "stage", report = pages[1]))$json)
  pt_load(path, report = pages[2])
  expect_identical(readLines(pages[2], warn = FALSE), readLines(pages[1], warn = FALSE))
  before <- readLines(path)
  expect_error(pt_load(path, report = path), class = "ptbridge_input_error")
  expect_identical(readLines(path), before)
})

test_that("a file that is no whole result is refused", {
  json <- quietly(analyse(small_trial(), stage = "stage"))$json
  refused(pt_load(stored(substr(json, 1, 500))), "is cut short. Give a result's $json")
  refused(pt_load(stored("[1]")), "holds no result")
  refused(pt_load(stored(gsub('"estimate"', '"other"', json))), "edited or damaged")
  page <- tempfile(fileext = ".html")
  refused(pt_load(stored(gsub('"centre"', '"other"', json)), report = page), "edited or damaged")
  expect_false(file.exists(page))
  expect_error(pt_load(tempfile()), class = "ptbridge_input_error")
})
