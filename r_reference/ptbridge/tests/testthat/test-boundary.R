needs_python()

test_that("doubles cross bit for bit", {
  set.seed(1)
  x <- c(0.1 + 0.2, pi, 5e-324, .Machine$double.xmax, -0, Inf, -Inf, 2^53 + 2, rnorm(1000))
  expect_identical(writeBin(round_trip(data.frame(x))$x, raw()), writeBin(x, raw()))
})

test_that("NA of every type stays NA, and the label NA stays text", {
  table <- data.frame(
    double = c(1.5, NA, 2), integer = c(1L, NA, .Machine$integer.max),
    logical = c(TRUE, NA, FALSE), character = c("NA", NA, "")
  )
  expect_identical(round_trip(table), table)
  expect_identical(round_trip(table[2, ]), list2DF(as.list(table[2, ])))
})

test_that("a factor keeps its level order, which orders the stages", {
  trial <- small_trial()
  by_number <- analyse(trial, stage = "stage", method = "design", weights = c(0.6, 0.3, 0.1))
  trial$stage <- factor(trial$stage, labels = c("spring", "autumn", "winter"))
  by_level <- analyse(trial, stage = "stage", method = "design", weights = c(0.6, 0.3, 0.1))
  expect_identical(by_level$stages$stage, levels(trial$stage))
  expect_identical(coef(by_level), coef(by_number))
  expect_identical(round_trip(data.frame(f = addNA(factor(c("b", NA)))))$f, c("b", NA))
})

test_that("dates and times keep their calendar day", {
  late <- as.POSIXct(c("2022-04-05 23:30:00", NA), tz = "America/New_York")
  table <- data.frame(day = as.Date(c("1969-12-31", NA)), late = late)
  table$whole <- structure(c(1L, NA), class = "Date")
  back <- round_trip(table)
  expect_identical(back$day, c("1969-12-31 00:00:00", NA))
  expect_identical(back$late, c("2022-04-05 23:30:00", NA))
  expect_identical(back$whole, c("1970-01-02 00:00:00", NA))
})

test_that("haven's labelled columns give labels, codes and missing values", {
  skip_if_not_installed("haven")
  trial <- small_trial()
  expected <- analyse(trial[-1, ], stage = "stage")
  trial$arm <- haven::labelled(as.numeric(trial$arm == "Drug"), c(Placebo = 0, Drug = 1))
  trial$y <- haven::labelled_spss(replace(trial$y, 1, -99), c(Refused = -99), na_values = -99)
  for (control in list("Placebo", 0)) {
    expect_warning(fit <- analyse(trial, stage = "stage", control = control), "missing values")
    expect_identical(fit$warning_details$detail, "Left out: 1 with a missing outcome")
    expect_identical(fit$results, expected$results)
  }
})

test_that("tibbles, data.tables and unused odd columns change nothing", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  trial <- small_trial()
  expected <- analyse(trial, stage = "stage")$results
  expect_identical(analyse(data.table::as.data.table(trial), stage = "stage")$results, expected)
  odd <- tibble::tibble(trial, notes = as.list(trial$y), pair = cbind(trial$y, trial$y))
  expect_identical(analyse(odd, stage = "stage")$results, expected)
  expect_error(analyse(odd, stage = "notes"), "holds lists", class = "ptbridge_input_error")
})

test_that("64-bit integers are integers, not the doubles that hold their bits", {
  skip_if_not_installed("bit64")
  table <- data.frame(id = bit64::as.integer64(c("4000000000", NA)))
  expect_identical(round_trip(table)$id, c(4e9, NA))
})

test_that("labels stay text in any encoding", {
  trial <- small_trial()
  label <- "\u00e9\u85ac \"q\" <b> '); quit('no"
  trial$arm <- ifelse(trial$arm == "Drug", label, iconv("Plac\u00e9bo", "UTF-8", "latin1"))
  fit <- analyse(trial, stage = "stage", control = "Plac\u00e9bo")
  expect_identical(fit$results$treatment, label)
  expect_identical(fit$results$control, "Plac\u00e9bo")
})

test_that("a one-row table is a table, and 1 is accepted for an integer", {
  one <- data.frame(n_control = 50, n_treatment = 40, sd_control = 1, sd_treatment = 1)
  design <- pt_scenario(theta = 0.5, stages = one)
  expect_equal(pt_power(design)$results$se, rep(sqrt(1 / 50 + 1 / 40), 3))
  run <- pt_simulate(design, iterations = 1e3, seed = 2^31 + 1, workers = 1)
  expect_identical(run$results$iterations[1], 1000L)
  expect_identical(run$settings$seed, 2^31 + 1)
  expect_error(pt_simulate(design, iterations = 1.5), class = "ptbridge_input_error")
})

test_that("a missing value in an integer outcome is counted as missing", {
  trial <- small_trial()
  trial$y <- as.integer(round(10 * trial$y))
  trial$y[c(3, 200)] <- NA
  expect_warning(
    fit <- analyse(trial, stage = "stage", method = "ols"),
    class = "ptbridge_missing_data_warning"
  )
  expect_identical(fit$exclusions$rows[fit$exclusions$reason == "missing outcome"], 2L)
  model <- lm(y ~ I(arm == "Drug") + factor(stage), trial)
  expect_equal(unname(coef(fit)), coef(model)[[2]], tolerance = 1e-12)
})

test_that("a data frame gives what its RDS file gives, whatever its unused columns hold", {
  trial <- small_trial()
  trial$day <- as.POSIXct("2022-01-01 23:30", tz = "Europe/Berlin") + 86400 * seq_len(310)
  trial$age <- scale(rnorm(310))
  trial$site <- as.character(rep_len(c(701, 702, 710), 310))
  trial$y <- as.difftime(trial$y, units = "days")
  trial$ever <- as.Date(Inf, origin = "1970-01-01")
  trial$seen <- as.POSIXlt(trial$day)
  trial$note <- rawToChar(as.raw(c(0x63, 0xe9)))
  saveRDS(trial, path <- tempfile(fileext = ".rds"))
  both <- lapply(list(trial, path), function(data) {
    quietly(analyse(data, date = "day", cut = "2022-05-01", covariate = c("age", "site")))
  })
  expect_identical(both[[1]]$stages, both[[2]]$stages)
  expect_identical(both[[1]]$columns$read_as[2:3], c("a line", "categories"))
})
