needs_python()
skip_if_not_installed("generics")

tidy <- generics::tidy
trial <- transform(small_trial(), high = y > 2, sex = rep_len(c("F", "M"), 310))
means <- analyse(trial, stage = "stage", method = "ols", subgroup = "sex", alpha = 0.025)
odds <- pt_analyze(trial,
  outcome = "high", arm = "arm", control = "Placebo", stage = "stage", endpoint = "binary",
  event = TRUE, measure = "or", method = "stratified", alternative = "two.sided", subgroup = "sex"
)
look_by <- function(...) {
  pt_monitor(trial, tempfile(),
    outcome = "y", arm = "arm", control = "Placebo", stage = "stage", method = "moderated",
    monitoring = list(looks = c(0.5, 1), patients = 600, ...)
  )
}
look <- look_by()
design <- pt_scenario(
  theta = 0.5, sd_control = 1, sd_treatment = 1, stages = list(list(n_control = 9, n_treatment = 9))
)
power <- pt_power(design)

test_that("another level is refused with the call to write, which gives that level", {
  expect_identical(tidy(odds, conf.int = TRUE, conf.level = 0.95), tidy(odds))
  refused(tidy(odds, conf.level = 0.9), "pt_analyze(data, ..., alpha = 0.1)")
  refused(tidy(means, conf.level = 0.95), 'also set alternative = "two.sided"')
  wider <- analyse(trial, stage = "stage", method = "ols", alpha = 0.1, alternative = "two.sided")
  model <- lm(y ~ I(arm == "Drug") + factor(stage), trial)
  expect_equal(tidy(wider, conf.level = 0.9)$conf.low, confint(model, level = 0.9)[[2, 1]])
  expect_identical(tidy(means, table = "subgroups", conf.level = 0.95)$level, c("F", "M"))
  refused(tidy(means, table = "subgroups", conf.level = 0.975), "two-sided, at 0.95")
  refused(tidy(look, conf.level = 0.9), "first look fixed its alpha")
  refused(tidy(power, conf.level = 0.9), "no intervals")
  for (level in list(95, "0.95", NA, c(0.95, 0.9))) refused(confint(odds, level = level), "0 and 1")
  refused(confint(odds, "Other"), "among Drug")
  expect_identical(setdiff(names(tidy(odds)), names(tidy(odds, conf.int = FALSE))), c(
    "conf.low", "conf.high"
  ))
})

test_that("exponentiate gives glm's two scales, and is refused for a difference", {
  model <- glm(high ~ I(arm == "Drug") + factor(stage), binomial, trial, epsilon = 1e-12)
  expected <- unname(c(coef(model)[2], confint.default(model)[2, ]))
  figures <- function(...) unname(unlist(tidy(odds, ...)[c("estimate", "conf.low", "conf.high")]))
  expect_equal(figures(exponentiate = FALSE), expected, tolerance = 1e-6)
  expect_equal(figures(exponentiate = TRUE), exp(expected), tolerance = 1e-6)
  expect_identical(figures(), figures(exponentiate = TRUE))
  expect_identical(tidy(odds, exponentiate = FALSE)$std.error, odds$results$se)
  expect_equal(tidy(odds, table = "stages", exponentiate = FALSE)$effect, log(odds$stages$effect))
  expect_identical(tidy(means, exponentiate = FALSE), tidy(means))
  refused(tidy(means, exponentiate = TRUE), "not the log of a ratio")
  refused(tidy(odds, table = "flow", exponentiate = FALSE), "no estimated effects")
  refused(tidy(odds, exponentiate = NA), "TRUE or FALSE")
})

test_that("nobs and glance count the patients of a comparison", {
  expect_identical(nobs(means), c(Drug = 310L))
  row <- generics::glance(odds)
  expect_identical(as.list(row[c("effect", "null.value", "alpha", "nobs")]), list(
    effect = "odds ratio", null.value = 1, alpha = 0.05, nobs = 310L
  ))
  late <- transform(subset(trial, stage == 3 & arm == "Drug"), arm = "Late")
  platform <- analyse(rbind(trial, late), stage = "stage")
  expect_identical(nobs(platform), c(Drug = 310L, Late = 100L))
  expect_identical(generics::glance(platform)$nobs, NA_integer_)
  expect_identical(generics::glance(look)$nobs, 310L)
})

test_that("a look has the plain estimate and the repeated interval", {
  plain <- analyse(trial, stage = "stage", method = "moderated")$results
  expect_identical(coef(look), c(Drug = plain$estimate))
  reach <- qt(look$results$nominal_alpha, plain$df, lower.tail = FALSE) * plain$se
  expect_equal(unname(confint(look)[1, ]), c(plain$estimate - reach, Inf))
  credible <- look_by(posterior = 0.99)
  expect_identical(colnames(confint(credible)), c("lower", "upper"))
  refused(confint(credible, level = 0.95), "posterior threshold")
})

test_that("digits and row.names are honoured, and R's own callers still work", {
  figure <- format(means$results$estimate, digits = 12)
  expect_output(print(means, digits = 12), figure, fixed = TRUE)
  expect_output(print(summary(means, digits = 12)), figure, fixed = TRUE)
  expect_output(print(power, digits = 12), format(power$results$power[1], digits = 12))
  refused(print(means, digits = 0), "1 to 22")
  expect_identical(row.names(as.data.frame(means, row.names = "first")), "first")
  expect_identical(as.data.frame(means, stringsAsFactors = TRUE)$method, factor("ols"))
  expect_identical(data.frame(means), means$results)
  expect_output(print(list(means, design)), "theta = 0.5")
})

test_that("every method refuses an argument that it would ignore", {
  methods <- c(print, summary, as.data.frame, plot, tidy, coef, confint, nobs, generics::glance)
  for (method in methods) {
    for (result in list(means, look)) refused(method(result, colour = 1), "does not use `colour`")
  }
  for (method in methods[1:5]) refused(method(power, colour = 1), "does not use `colour`")
  refused(print(design, digits = 3), "does not use `digits`")
  refused(tidy(means, "subgroups"), "an unnamed argument")
})

# The texts that a plot draws, and its axes' limits.
drawn <- function(...) {
  pdf(file <- tempfile(), compress = FALSE, useKerning = FALSE)
  limits <- tryCatch(list(plot(...), par("usr"))[[2]], finally = dev.off())
  lines <- grep("Tj$", readLines(file, warn = FALSE), value = TRUE, useBytes = TRUE)
  list(texts = sub(".*Tm [(](.*)[)] Tj$", "\\1", lines), limits = limits)
}

test_that("every plot draws its titles, or refuses them", {
  plots <- c(
    lapply(c("stages", setdiff(common_plots, "flow")), function(which) list(means, which)),
    list(list(odds, "outcome"), list(look), list(power), list(pt_compare(means, means))),
    list(list(pt_simulate(design, iterations = 100)))
  )
  for (one in plots) {
    texts <- do.call(drawn, c(one, main = "My title", xlab = "My axis"))$texts
    expect_true(all(c("My title", "My axis") %in% texts))
  }
  for (one in list(list(means, "drift"), list(means, "outcome"), list(look), list(power))) {
    found <- do.call(drawn, c(one, list(ylab = "My axis", ylim = c(0, 100))))
    expect_true(all(c("My axis", "100") %in% found$texts))
  }
  expect_true("My title" %in% drawn(means, "flow", main = "My title")$texts)
  refused(drawn(means, "flow", xlab = "x"), "does not use `xlab`. Leave it out. It takes `main`.")
})

test_that("xlim is honoured, and a cut interval gets an arrow", {
  expect_equal(drawn(power, xlim = c(0, 1))$limits[1:2], c(-0.04, 1.04))
  expect_equal(drawn(odds, "arms", xlim = c(0.1, 10))$limits[1:2], c(-1.08, 1.08))
  expect_false("<" %in% drawn(odds, "arms")$texts)
  expect_true("<" %in% drawn(odds, "arms", xlim = c(coef(odds), 10))$texts)
  refused(drawn(odds, xlim = c(0, 2)), "above 0")
  for (ends in list(2:1, 1, 1:3, c(0, NA), "a")) refused(drawn(means, xlim = ends), "two finite")
})
