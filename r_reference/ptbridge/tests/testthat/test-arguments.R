needs_python()

test_that("an argument that is not given is not sent, so a plan keeps its own", {
  trial <- small_trial()
  fit <- analyse(trial, stage = "stage", alpha = 0.01, alternative = "less", method = "ols")
  writeLines(fit$plan, plan <- tempfile(fileext = ".toml"))
  expect_identical(pt_analyze(trial, plan = plan, alpha = NULL)$results, fit$results)
  refused(pt_analyze(trial, plan = plan, alpha = 0.05), "already fixes alpha")
})

test_that("options are matched neither by position nor by the start of their names", {
  trial <- small_trial()
  refused(pt_analyze(trial, "y", "arm", "Placebo"), "must be named")
  refused(analyse(trial, stage = "stage", alt = "less"), "Unknown key 'alt'")
  expect_identical(analyse(trial, Stage = "stage")$settings$stage, "stage")
})

test_that("two.sided is two-sided, in an analysis, beside a plan, and in a scenario", {
  trial <- small_trial()
  fit <- analyse(trial, stage = "stage", alternative = "two-sided")
  writeLines(fit$plan, plan <- tempfile(fileext = ".toml"))
  expect_identical(pt_analyze(trial, plan = plan, alternative = "two.sided")$results, fit$results)
  power <- function(...) {
    stages <- data.frame(n_control = 50, n_treatment = 50, sd_control = 1, sd_treatment = 1)
    pt_power(pt_scenario(theta = 0.5, stages = stages, ...), method = "oracle")$results$power
  }
  two <- pnorm(2.5 - qnorm(0.975))
  expect_equal(power(alternative = "two.sided"), two, tolerance = 1e-4)
  both <- power(grid = list(alternative = c("greater", "two.sided")))
  expect_equal(both, c(pnorm(2.5 - qnorm(0.95)), two), tolerance = 1e-4)
})

timed_trial <- function() {
  testthat::skip_if_not_installed("survival")
  trial <- small_trial()
  trial$time <- exp(trial$y)
  trial$code <- rep_len(c(2, 2, 1), nrow(trial))
  trial$y <- survival::Surv(trial$time, trial$code)
  trial
}

test_that("a Surv column gives coxph's ratio, also through a plan and at a look", {
  trial <- timed_trial()
  strata <- survival::strata
  cox <- survival::coxph(y ~ I(arm == "Drug") + strata(stage), trial)
  fit <- analyse(trial, stage = "stage", method = "stratified")
  expect_equal(unname(coef(fit)), exp(coef(cox)[[1]]), tolerance = 1e-7)
  writeLines(fit$plan, plan <- tempfile(fileext = ".toml"))
  expect_identical(pt_analyze(trial, plan = plan)$results, fit$results)
  writeLines(c('outcome = "y"', 'arm = "arm"', 'control = "Placebo"', 'stage = "stage"'), plan)
  look <- pt_monitor(trial, tempfile(),
    plan = plan, method = "stratified", monitoring = list(looks = c(0.5, 1), events = 400)
  )
  expect_identical(coef(look), coef(fit))
  trial$y <- survival::Surv(trial$time, replace(trial$code, 1, NA))
  fewer <- quietly(analyse(trial, stage = "stage", method = "stratified"))
  expect_identical(nobs(fewer), nobs(fit) - 1L)
})

test_that("a Surv column with several kinds of event needs them named", {
  trial <- timed_trial()
  trial$cause <- factor(rep_len(c(0, 1, 1, 2), nrow(trial)), labels = c("none", "relapse", "death"))
  trial$y <- survival::Surv(trial$time, trial$cause)
  causes <- list(stage = "stage", event = "relapse", competing = "death")
  columns <- list(transform(trial, y = time), endpoint = "survival", status = "cause")
  expect_identical(
    do.call(analyse, c(list(trial), causes))$results, do.call(analyse, c(columns, causes))$results
  )
  refused(analyse(trial, stage = "stage"), "event")
  refused(analyse(trial, stage = "stage", event = "relapse"), "death")
})

test_that("a Surv is never read as a plain time", {
  trial <- timed_trial()
  refused(analyse(trial, endpoint = "continuous"), "Leave out `endpoint`")
  refused(analyse(trial, event = 2), "Leave out `event`")
  refused(analyse(trial, censor = "code"), "Leave out `censor`")
  refused(pt_analyze(trial, outcome = trial$y), "Make the Surv a column")
  refused(
    pt_analyze(trial, outcome = "time", arm = "arm", control = "Placebo", covariate = "y"), "'y'"
  )
  writeLines(c('outcome = "y"', 'endpoint = "continuous"'), plan <- tempfile(fileext = ".toml"))
  refused(pt_analyze(trial, plan = plan), "already fixes endpoint")
  trial$y <- survival::Surv(trial$time / 2, trial$time, trial$code)
  refused(analyse(trial), "Only right-censored")
})

test_that("a formula is answered with a call that gives its model", {
  trial <- transform(small_trial(), x = rnorm(310), site = rep(1:2, 155))
  said <- tryCatch(
    pt_analyze(y ~ arm + x + factor(site), trial,
      control = "Placebo", stage = "stage", method = "stratified"
    ),
    ptbridge_input_error = conditionMessage
  )
  fit <- eval(str2lang(sub(".*\n", "", said)), list(data = trial))
  model <- lm(y ~ I(arm == "Drug") + x + factor(site) + factor(stage), trial)
  expect_equal(unname(coef(fit)), coef(model)[[2]])
  refused(pt_analyze(y ~ arm, data = trial), 'pt_analyze(data, outcome = "y", arm = "arm", control')
  refused(pt_analyze(trial, formula = y ~ x + arm, arm = "arm"), 'covariate = "x"')
  refused(pt_analyze(trial, log(y) ~ arm), 'outcome = "<a column of log(y)>"')
  refused(
    pt_monitor(Surv(time, code == 2) ~ arm + strata(site), trial),
    'outcome = "time", endpoint = "survival", status = "code", event = 2, arm = "arm"'
  )
  refused(pt_validate(survival::Surv(time, code) ~ arm + strata(site), trial), 'strata = "site"')
  refused(analyse(trial, covariate = ~ x + site), 'Write covariate = c("x", "site").')
  refused(pt_analyze(y ~ arm, trial, family = binomial), 'endpoint = "binary"')
  refused(pt_analyze(y ~ arm, trial, family = binomial("log")), 'measure = "rr"')
  refused(pt_analyze(y ~ arm, trial, family = "poisson"), "no model of this `family`")
  refused(analyse(trial, conf.level = 0.9), "Give `alpha`")
  refused(pt_power(y ~ arm), "pt_power() takes no formula")
})
