needs_python()

grouped_trial <- function() {
  trial <- small_trial()
  trial$sex <- rep_len(c("F", "M", "M"), nrow(trial))
  trial$event <- rep_len(c(1, 1, 0, 1), nrow(trial))
  trial$id <- seq_len(nrow(trial))
  trial
}

test_that("subgroups are lm's fits, and tidy() gives their table", {
  trial <- grouped_trial()
  fit <- analyse(trial, stage = "stage", method = "ols", subgroup = "sex")
  model <- lm(y ~ I(arm == "Drug") + factor(stage), trial, subset = sex == "F")
  skip_if_not_installed("generics")
  table <- generics::tidy(fit, table = "subgroups")
  expect_equal(c(table$conf.low[1], table$conf.high[1]), unname(confint(model)[2, ]))
  expect_equal(generics::tidy(fit, table = "interactions")$p.value, fit$interactions$p_value)
  expect_error(generics::tidy(fit, table = "x"), "subgroups", class = "ptbridge_input_error")
  expect_match(subgroup_rows(fit)$label[1], "^Drug by sex: interaction p = 0")
})

test_that("every plot of every endpoint is drawn from a saved result", {
  trial <- grouped_trial()
  fit <- function(data, ...) {
    quietly(analyse(data, stage = "stage", method = "stratified", subgroup = "sex", ...))
  }
  long <- rbind(cbind(trial, week = 1), cbind(transform(trial, y = y + rnorm(y)), week = 2))
  fits <- list(
    fit(trial),
    fit(transform(trial, y = y > 2), endpoint = "binary", event = TRUE, measure = "rr"),
    fit(transform(trial, y = round(y)), endpoint = "ordinal"),
    fit(transform(trial, y = exp(y)), endpoint = "survival", status = "event", event = 1),
    fit(long, id = "id", visit = "week", at = 2),
    quietly(pt_monitor(trial, tempfile(),
      outcome = "y", arm = "arm", control = "Placebo", date = "id", method = "moderated",
      subgroup = "sex", monitoring = list(looks = c(0.5, 1), patients = 600)
    ))
  )
  for (saved in unserialize(serialize(fits, NULL))) {
    for (which in common_plots) expect_equal(expect_silent(pages(saved, which)), 1)
  }
  expect_error(pages(fits[[1]], "visits"), "needs an analysis with `visit`")
  expect_error(pages(fits[[1]], "arms", "Other"), "no arm 'Other'")
  expect_error(pages(fits[[6]], "stages"), "looks, arms", class = "ptbridge_input_error")
})

test_that("the curves are survfit's", {
  skip_if_not_installed("survival")
  trial <- transform(grouped_trial(), y = ceiling(exp(y)), stage = NULL)
  fit <- analyse(trial, endpoint = "survival", status = "event", event = 1)
  curve <- subset(fit$curves, arm == "treatment")[-1, ]
  expected <- survival::survfit(survival::Surv(y, event) ~ 1, trial, subset = arm == "Drug")
  expect_equal(list(curve$x, curve$y), list(expected$time, expected$surv))
  expect_equal(curve$censored, expected$n.censor > 0)
})

test_that("a survival curve has a band, and one stage is plotted as the arms", {
  trial <- transform(grouped_trial(), y = ceiling(exp(y)), stage = NULL)
  fit <- analyse(trial, endpoint = "survival", status = "event", event = 1)
  drawn <- function(...) {
    pdf(file <- tempfile(), compress = FALSE, useKerning = FALSE)
    tryCatch(plot(fit, ...), finally = dev.off())
    readLines(file, warn = FALSE)
  }
  expect_equal(sum(grepl("^h f$", drawn("outcome"), useBytes = TRUE)), 2)
  expect_false(any(grepl("stage all", drawn(), useBytes = TRUE)))
})

test_that("the ticks of a forest plot all have room for their labels", {
  for (ends in list(c(0.9991, 1.0012), c(0.4, 2.6), c(0.02, 9), c(1e-40, 1e30))) {
    pdf(NULL, width = 3.5)
    plot(ends, 1:2, log = "x", axes = FALSE)
    at <- spaced_axis(ends, TRUE)
    widths <- strwidth(vapply(at, format, "", scientific = 2), "inches")
    expect_gte(length(at), 2)
    expect_true(all(diff(grconvertX(at, to = "inches")) > (widths[-1] + widths[-length(at)]) / 2))
    dev.off()
  }
})

test_that("a column's label names the outcome", {
  trial <- small_trial()
  attr(trial$y, "label") <- "Walking distance"
  expect_output(print(analyse(trial, stage = "stage")), "Walking distance (y): ", fixed = TRUE)
})

test_that("a stage's risk difference is drawn within -1 and 1", {
  cells <- data.frame(stage = c(1, 1, 2, 2), arm = c("P", "D"), n = 10, y = c(1, 9, 9, 1))
  fit <- quietly(pt_analyze_summaries(cells, control = "P", endpoint = "binary", events = "y"))
  reach <- qnorm(0.975) * fit$stages$se
  expect_true(all(reach > 0.2))
  rows <- forest_rows("D", fit)[1:2, ]
  expect_equal(c(rows$lower, rows$upper), c(0.8 - reach[1], -1, 1, reach[2] - 0.8))
})

test_that("neither a tiny stage nor a huge interval sets the scale of the drift", {
  points <- data.frame(centre = c(1, 2, 3, 90, NA), reach = c(1, 1, 50, 1, NA))
  points <- transform(points, lower = centre - reach, upper = centre + reach)
  expect_equal(drift_limits(points, c(TRUE, TRUE, TRUE, FALSE, FALSE)), c(-0.18, 3.18))
  expect_equal(drift_limits(points[5, ], FALSE), c(-0.06, 1.06))
})

test_that("the timeline shades the controls of the analysed arms alone", {
  trial <- transform(small_trial(), arm = replace(arm, c(TRUE, FALSE, FALSE), "Other"))
  fit <- quietly(analyse(trial, stage = "stage"))
  fit$flow <- subset(fit$flow, treatment == "Drug")
  bars <- timeline_bars(fit)
  expect_setequal(bars$name, c("Placebo", "Drug", "Other"))
  expect_equal(bars$name[bars$kind == "used"], rep("Drug", 3))
})

test_that("messages spell options as R does", {
  trial <- rbind(small_trial(), data.frame(stage = 4, arm = c("Drug", "Placebo"), y = 1:2))
  expect_error(analyse(trial, stage = "stage"), "choose sparse = \"drop\"", fixed = TRUE)
  expect_warning(analyse(trial), "name it with `stage`", fixed = TRUE)
  expect_false(any(grepl("--", pt_options()$meaning)))
})

test_that("a clone's pyproject.toml is not taken for Poetry's", {
  dir.create(clone <- tempfile())
  writeLines(c("[tool.ruff]", "line-length = 120"), file.path(clone, "pyproject.toml"))
  environment <- dirname(dirname(reticulate::py_config()$python))
  code <- c(
    sprintf("setwd(%s)", deparse(clone)),
    sprintf("pt_setup(envir = %s); cat('ready')", deparse(environment))
  )
  expect_identical(fresh_session(code, NULL), "ready")
})

test_that("a tipping point is shaded, also with pooled doses", {
  trial <- data.frame(
    arm = rep(c("Placebo", "Low", "High"), c(60, 30, 30)),
    y = c(rep(c("Y", "N", NA), c(15, 35, 10)), rep(rep(c("Y", "N", NA), c(14, 11, 5)), 2))
  )
  fit <- quietly(pt_analyze(trial,
    outcome = "y", arm = "arm", control = "Placebo", endpoint = "binary", event = "Y",
    method = "cmh", tipping_point = TRUE, pool = list(Drug = c("Low", "High"))
  ))
  expect_equal(fit$arms$events, c(28, 15))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit, "tipping"))
  expect_equal(mean(graphics::par("usr")[3:4]), 5)
  expect_error(plot(quietly(analyse(small_trial())), "tipping"), "tipping_point")
})
