needs_python()

test_that("PLATCOV from read.csv gives the numbers that Python gives", {
  path <- shared_file("data", "platcov_patients.csv")
  options <- list(
    outcome = "fall_d5", arm = "Trt", control = "No study drug", stage = "Epoch",
    method = "all", sparse = "drop"
  )
  fit <- quietly(do.call(pt_analyze, c(list(read.csv(path)), options)))
  theirs <- python_results(path, rbind(paste0("--", names(options)), unlist(options)))
  expect_identical(as.list(fit$results[names(theirs)]), theirs)
})

test_that("an ADaM file from haven gives the numbers that Python gives", {
  skip_if_not_installed("haven")
  path <- shared_file("data", "adqscibc.xpt")
  fit <- pt_analyze(haven::read_xpt(path),
    outcome = "AVAL", arm = "TRTPN", control = 0, method = "all",
    where = c(AVISIT = "Week 24", ANL01FL = "Y")
  )
  theirs <- python_results(
    path, "--outcome", "AVAL", "--arm", "TRTPN", "--control", "0", "--method", "all",
    "--where", "AVISIT=Week 24", "--where", "ANL01FL=Y"
  )
  expect_identical(as.list(fit$results[names(theirs)]), theirs)
})

test_that("the methods agree with lm", {
  trial <- small_trial()
  fit <- analyse(trial, stage = "stage", method = "ols", alternative = "two-sided")
  model <- lm(y ~ I(arm == "Drug") + factor(stage), trial)
  expect_equal(coef(fit), c(Drug = coef(model)[[2]]))
  expect_equal(confint(fit)["Drug", ], confint(model)[2, ])
  expect_error(confint(fit, level = 0.9), "alpha = 0.1", class = "ptbridge_input_error")
  expect_named(as.data.frame(fit), c(
    "treatment", "control", "method", "estimate", "se", "statistic", "df", "p_value",
    "ci_lower", "ci_upper", "reject", "n_treatment", "n_control"
  ))
  expect_output(print(fit), "two-sided")
  expect_output(print(summary(fit)), "Stages of Drug")
  skip_if_not_installed("broom")
  columns <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")
  expect_equal(broom::tidy(fit)[columns], broom::tidy(model, conf.int = TRUE)[2, columns])
})

test_that("a one-sided interval has an infinite end", {
  fit <- analyse(small_trial(), stage = "stage")
  expect_identical(confint(fit)[, "100 %"], Inf)
  expect_identical(fit$results$df, Inf)
})

test_that("errors are classed conditions with no traceback", {
  problem <- tryCatch(analyse(small_trial(), stage = "stag"), error = identity)
  expect_s3_class(problem, c("ptbridge_input_error", "ptbridge_error", "error", "condition"), TRUE)
  expect_identical(
    conditionMessage(problem), "There is no column 'stag' in the data. Did you mean 'stage'?"
  )
  expect_error(analyse(small_trial(), stgae = "stage"), "Did you mean", class = "ptbridge_error")
  expect_error(analyse(small_trial(), "stage"), "[Nn]ame", class = "ptbridge_input_error")
  expect_error(analyse(small_trial(), stage = NA), "is NA", class = "ptbridge_input_error")
})

test_that("when one arm fails, the condition carries the others", {
  trial <- rbind(small_trial(), data.frame(stage = 1, arm = "Rare", y = 1))
  problem <- tryCatch(analyse(trial, stage = "stage"), error = identity)
  expect_s3_class(problem, "ptbridge_incomplete_analysis_error")
  expect_identical(names(coef(problem$result)), "Drug")
})

test_that("validation against R works from inside R, and leaves the session as it was", {
  trial <- small_trial()
  seed <- .Random.seed
  record <- quietly(pt_validate(trial,
    outcome = "y", arm = "arm", control = "Placebo", stage = "stage", against = "r"
  ))
  expect_true(record$passed)
  expect_gt(sum(record$checks$reference == "r" & record$checks$status == "passed"), 50)
  expect_type(record$checks$ours, "double")
  expect_identical(record$provenance$versions$R, R.version.string)
  expect_identical(.Random.seed, seed)
})

test_that("compare finds a changed number", {
  fit <- analyse(small_trial(), stage = "stage")
  theirs <- data.frame(treatment = "Drug", beta = fit$results$estimate)
  expect_true(pt_compare(fit, theirs, map = c(estimate = "beta"), skip = "p_value")$passed)
  theirs$beta <- theirs$beta + 1e-5
  expect_false(pt_compare(fit, theirs, map = c(estimate = "beta"), skip = "p_value")$passed)
})

test_that("pt_compare() knows the level of a result that its figures do not show", {
  trial <- small_trial()[c("arm", "y")]
  trial$y <- as.integer(trial$y > median(trial$y))
  fit <- analyse(trial, endpoint = "binary", event = 1, method = "scas", alternative = "two.sided")
  theirs <- fit$results[c("estimate", "p_value")]
  theirs$`95% CI` <- sprintf("(%.3f, %.3f)", fit$results$ci_lower, fit$results$ci_upper)
  expect_true(pt_compare(fit, theirs)$passed)
  names(theirs)[3] <- "90% CI"
  expect_false(pt_compare(fit, theirs)$passed)
})

test_that("dates, windows and other endpoints pass through", {
  trial <- small_trial()
  trial$day <- as.Date("2022-01-01") + seq_len(nrow(trial))
  windows <- data.frame(arm = "Drug", open = as.Date("2022-01-01"), close = as.Date(NA))
  dated <- analyse(trial, date = "day", windows = windows, cut = trial$day[c(121, 211)])
  expect_identical(coef(dated), coef(analyse(trial, stage = "stage")))
  trial$y <- trial$y > 2
  fit <- analyse(trial,
    stage = "stage", endpoint = "binary", event = TRUE, measure = "or", method = "mh"
  )
  test <- mantelhaen.test(trial$arm == "Drug", trial$y, trial$stage)
  expect_equal(unname(coef(fit)), unname(test$estimate))
})

test_that("the replay draws what R draws, and planning agrees with the normal formula", {
  set.seed(1 + 10 * 1e6)
  y <- rnorm(480, 0, 2)
  first <- pt_reproduce("main", row = 1, iterations = 1)$results
  expect_equal(first$bias[first$method == "direct"], mean(y[241:480]) - mean(y[1:240]))
  design <- pt_scenario(
    theta = 0.5, sd_control = 1, sd_treatment = 1,
    stages = list(list(n_control = 10, n_treatment = 10))
  )
  needed <- ceiling(2 * (qnorm(0.95) + qnorm(0.8))^2 / 0.25)
  expect_equal(pt_sample_size(design, power = 0.8)$results$n_control, rep(needed, 3))
  expect_error(pt_sample_size(design), "power is required", class = "ptbridge_input_error")
})

test_that("every result draws a page, also after saveRDS", {
  design <- pt_scenario(
    theta = 0.5, sd_control = 1, sd_treatment = 1,
    stages = data.frame(n_control = 50, n_treatment = 50)
  )
  fit <- analyse(small_trial(), stage = "stage")
  results <- list(
    fit, pt_power(design), pt_simulate(design, iterations = 100), pt_compare(fit, fit)
  )
  folder <- tempfile()
  dir.create(folder)
  pdf(file.path(folder, "%d.pdf"), onefile = FALSE)
  for (result in unserialize(serialize(results, NULL))) plot(result)
  dev.off()
  expect_length(list.files(folder), 4)
})

test_that("the models agree with glm and coxph, and controls are pooled", {
  skip_if_not_installed("survival")
  trial <- transform(small_trial(), x = rnorm(310), code = rep(1:2, 155))
  trial$arm[trial$arm == "Placebo" & trial$code == 1] <- "Sham"
  trial <- transform(trial, high = y > 2, time = exp(y), drug = arm == "Drug")
  model <- function(...) {
    coef(pt_analyze(trial,
      arm = "arm", control = c("Placebo", "Sham"), stage = "stage",
      covariate = "x", factor = "code", ...
    ))[[1]]
  }
  logistic <- glm(high ~ drug + x + code + factor(stage), binomial, trial, epsilon = 1e-12)
  odds <- exp(coef(logistic)[[2]])
  expect_equal(model(outcome = "high", endpoint = "binary", event = TRUE, measure = "or"), odds)
  trial$grade <- factor(trial$high, labels = c("low", "high"))
  expect_equal(model(outcome = "grade", endpoint = "ordinal"), odds)
  strata <- survival::strata
  cox <- survival::coxph(survival::Surv(time, high) ~ drug + x + code + strata(stage), trial)
  ratio <- model(outcome = "time", endpoint = "survival", status = "high", event = TRUE)
  expect_equal(ratio, exp(coef(cox)[[1]]), tolerance = 1e-7)
})

test_that("complete visits give Welch's test at the chosen one, and a plot", {
  chicks <- subset(as.data.frame(ChickWeight), Time %in% c(6, 12) & Diet %in% 2:3)
  fit <- pt_analyze(chicks,
    outcome = "weight", arm = "Diet", control = 2, id = "Chick", visit = "Time", at = 12
  )
  welch <- t.test(weight ~ Diet, subset(chicks, Time == 12), alternative = "less")
  expect_equal(c(fit$results$df, fit$results$p_value), c(welch$parameter[[1]], welch$p.value))
  expect_identical(fit$visits$visit, c("6", "12"))
  expect_identical(visit_rows("3", fit)$label, c("6 (n 10/10)", "12 (n 10/10)", "3 at 12"))
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(fit), fit)
})
