# The functions of pt_bridge. Options pass through `...`, so they are listed once, in Python.

#' Compare each arm with its concurrent controls
#'
#' `pt_analyze()` takes one row for each patient, or with `visit` for each subject and visit.
#' `pt_analyze_summaries()` takes one row for each stage and arm, with the columns `stage`, `arm`,
#' `n`, and either `mean` and `sd` or the counts that `events` names.
#'
#' The default method is the paper's, which needs large stages and no skew. For a real trial, use
#' `method = "moderated"` for a continuous outcome, and `"stratified"` for a model with
#' covariates or for an ordinal or survival outcome.
#'
#' @param data A data frame, tibble or data.table, or the path of a file.
#' @param ... Options, under the names that Python and the command line use; `pt_options()` lists
#'   them. `outcome`, `arm` and `control` are required (for summaries, only `control`). Common ones
#'   are `stage`, `treatment`, `date`, `windows`, `strata`, `method`, `alternative`, `alpha`,
#'   `inference`, `endpoint`, `covariate`, `factor`, `subgroup`, `describe`, `visit`, `at`, `plan`
#'   and `report`, the path of an `.html` page or of `.rtf` tables. Give `where` and `eligible` as
#'   named vectors or lists. Several `control` arms are pooled.
#' @return A list of class `ptbridge_analysis`, with the data frames `results`, `stages`,
#'   `visits`, `subgroups`, `interactions`, `characteristics` (at baseline), `flow`, `exclusions`,
#'   `homogeneity`, `heterogeneity`, `warning_details` and `columns` (how each was read), and with
#'   `settings`, `warnings`, `plan` (TOML) and `json`. See [ptbridge_result] for its methods.
#' @section Conditions:
#' Bad input is an error of class `ptbridge_input_error`. If only some arms fail, the error also
#' has the class `ptbridge_incomplete_analysis_error`, and the others are in its `result`. Every
#' error inherits from `ptbridge_error`, and every warning from `ptbridge_warning`.
#' @examplesIf pt_available()
#' set.seed(1)
#' trial <- data.frame(
#'   stage = rep(1:2, c(120, 90)),
#'   arm = rep(c("Placebo", "Drug", "Placebo", "Drug"), c(60, 60, 60, 30))
#' )
#' trial$y <- rnorm(210, 0.3 * trial$stage + 0.5 * (trial$arm == "Drug"))
#' pt_analyze(trial, outcome = "y", arm = "arm", control = "Placebo", stage = "stage")
#'
#' cells <- data.frame(
#'   stage = c(1, 1, 2, 2), arm = c("Placebo", "Drug"),
#'   n = c(60, 60, 60, 30), mean = c(0.3, 0.8, 0.6, 1.2), sd = c(1, 1.1, 0.9, 1.3)
#' )
#' coef(pt_analyze_summaries(cells, control = "Placebo", method = c("iptw", "estimated")))
#'
#' chicks <- subset(ChickWeight, Time %in% c(6, 12, 21) & Diet %in% c(1, 3))
#' growth <- pt_analyze(chicks,
#'   outcome = "weight", arm = "Diet", control = 1, id = "Chick", visit = "Time", at = 21,
#'   tipping_point = TRUE
#' )
#' plot(growth)
#' head(pt_options())
#' @export
pt_analyze <- function(data, ...) call_python("analyze", list(data), list(...))

#' @rdname pt_analyze
#' @export
pt_analyze_summaries <- function(data, ...) {
  call_python("analyze_summaries", list(data), list(...))
}

#' @rdname pt_analyze
#' @export
pt_options <- function() from_python(adapter()$options())

#' Take each arm's next interim look
#'
#' Today's data are analysed as the next look of each arm, and the looks are added to the file
#' `history`. The same data again are no new look. After an error, the file is as it was.
#'
#' @inheritParams pt_analyze
#' @param history The path of the JSON record of looks, which the first look starts.
#' @param ... The options of [pt_analyze()], usually through `plan`; `final = TRUE` for the last
#'   look; and `monitoring`, unless the plan has that table. It is a list with `looks`, `spending`,
#'   `futility`, and one of `max_information`, `patients` and `events`; or with `posterior`,
#'   `prior_mean` and `prior_sd` in place of `spending`.
#' @return A [ptbridge_result] of class `ptbridge_monitoring`. `results` has each arm's latest look,
#'   with its `decision`, and `looks` has them all. The interval is the repeated one.
#' @examplesIf pt_available()
#' history <- tempfile(fileext = ".json")
#' for (most in 1:2) {
#'   look <- pt_monitor(subset(ToothGrowth, dose <= most), history,
#'     outcome = "len", arm = "supp", control = "OJ", stage = "dose", method = "moderated",
#'     monitoring = list(looks = c(0.67, 1), patients = 60)
#'   )
#' }
#' look
#' plot(look)
#' @export
pt_monitor <- function(data, history, ...) {
  call_python("monitor", list(data), list(history = history, ...))
}

#' Describe a trial to plan or simulate
#'
#' @param ... The keys of a scenario file: `theta`, `alpha`, `alternative`, `margin`, `name`,
#'   `distribution`, `grid`, `schedule`, and `stages`, a data frame or a list of lists with
#'   `n_control`, `n_treatment`, `sd_control`, `sd_treatment` and `control_mean`. A stage's key
#'   that is given here applies to every stage. Another `endpoint` takes `control_rate`,
#'   `control_hazard` or `control_probabilities` in place of means and SDs. `monitoring` is a list,
#'   as for [pt_monitor()] but without a maximum.
#' @return A checked scenario, of class `ptbridge_scenario`. It prints as TOML.
#' @examplesIf pt_available()
#' pt_scenario(
#'   theta = 0.5, sd_control = 1, sd_treatment = 2,
#'   stages = data.frame(n_control = 120, n_treatment = c(120, 60), control_mean = c(0, 0.3))
#' )
#' @export
pt_scenario <- function(...) {
  checked <- call_python("Scenario", list(), list(...))
  structure(list(keys = list(...), toml = checked$toml), class = "ptbridge_scenario")
}

#' Simulate a design
#'
#' `pt_simulate()` gives the bias, MSE, rejection rate and coverage of each method.
#' `pt_simulate_trial()` gives one trial, with a row for each patient. The random numbers come from
#' `seed`, not from R's `set.seed()`.
#'
#' @param scenario A [pt_scenario()], the path of a TOML file, or a list of these.
#' @param ... Options: `iterations`, `seed`, `method`, `inference`, `workers`, `scheduler` and
#'   `report`. `pt_simulate_trial()` takes only `seed`, and with interim looks `method`.
#' @return A [ptbridge_result], which with interim looks also has the data frames `looks` and
#'   `platform`. `pt_simulate_trial()` gives a data frame, with looks also the attributes `looks`
#'   and `plan`.
#' @examplesIf pt_available()
#' design <- pt_scenario(
#'   theta = 0, sd_control = 1, sd_treatment = 4,
#'   stages = data.frame(n_control = 30, n_treatment = c(30, 15))
#' )
#' pt_simulate(design, iterations = 10000, inference = "small-sample")
#' head(pt_simulate_trial(design, seed = 2))
#' @export
pt_simulate <- function(scenario, ...) call_python("simulate", list(scenario), list(...))

#' @rdname pt_simulate
#' @export
pt_simulate_trial <- function(scenario, ...) {
  trial <- call_python("simulate_trial", list(scenario), list(...))
  if (is.data.frame(trial)) {
    return(trial)
  }
  structure(trial$table, looks = trial$looks, plan = trial$plan)
}

#' Power and sample size
#'
#' @inheritParams pt_simulate
#' @param ... Options: `method`, `allocation`, `simulate`, `iterations`, `seed`, `inference` and
#'   `report`. `pt_sample_size()` also needs `power`, the target.
#' @return A [ptbridge_result] with the data frames `results`, `stages`, `schedule`, `curve` and
#'   `looks`.
#' @examplesIf pt_available()
#' design <- pt_scenario(
#'   theta = 0.5, sd_control = 1, sd_treatment = 2,
#'   stages = data.frame(n_control = 120, n_treatment = c(120, 60))
#' )
#' plot(pt_power(design))
#' pt_sample_size(design, power = 0.9)$stages
#' @export
pt_power <- function(scenario, ...) call_python("power", list(scenario), list(...))

#' @rdname pt_power
#' @export
pt_sample_size <- function(scenario, ...) call_python("sample_size", list(scenario), list(...))

#' Reproduce the paper's studies
#'
#' @param study `"all"`, `"main"`, `"planned_power"`, `"coherence"`, `"drift"`, `"three_stage"`,
#'   `"simulation_error"`, or `"activ_a"` to `"activ_d"`.
#' @param ... Options: `row`, `iterations`, `rng`, `seed`, `workers`, `scheduler`, `authors`, `out`.
#' @return A [ptbridge_result] with the data frames `results`, `tables` and `checks`.
#' @examplesIf pt_available()
#' pt_reproduce("main", row = 12, iterations = 10000, rng = "fast")
#' @export
pt_reproduce <- function(study = "all", ...) call_python("reproduce", list(study), list(...))

#' Check the numbers against a second program
#'
#' `pt_validate()` repeats an analysis or a plan with statsmodels, with pt_bridge's second program
#' in base R, or with the authors' scripts. R runs in a separate process, so your session is not
#' touched. `pt_compare()` reconciles results with any other table, by key.
#'
#' @param data A trial, as for [pt_analyze()]; a [pt_scenario()]; or `NULL`, to qualify the
#'   installation on seeded trials.
#' @param ours,theirs A result, a data frame or the path of a file.
#' @param ... For `pt_validate()`, the options of [pt_analyze()], and `against`, `authors`,
#'   `iterations`, `power`, `summaries`, `timeout` and `report`; with `history`, those of
#'   [pt_monitor()]. For `pt_compare()`: `key`, `map`,
#'   `where`, `rename`, `skip`, `rtol`, `atol`, `decimals` and `report`.
#' @return A [ptbridge_result] with `passed`, `verdict`, the data frame `checks`, `provenance` and
#'   `json`. A disagreement is no error, so test `passed`.
#' @examplesIf pt_available()
#' fit <- pt_analyze(ToothGrowth,
#'   outcome = "len", arm = "supp", control = "VC", stage = "dose", method = "ols"
#' )
#' model <- lm(len ~ relevel(supp, "VC") + factor(dose), ToothGrowth)
#' theirs <- data.frame(method = "ols", estimate = coef(model)[[2]], se = sqrt(vcov(model)[2, 2]))
#' pt_compare(fit, theirs, skip = "p_value")$passed
#'
#' pt_validate(ToothGrowth,
#'   outcome = "len", arm = "supp", control = "VC", stage = "dose", method = "ols",
#'   against = "statsmodels"
#' )
#' @export
pt_validate <- function(data = NULL, ...) call_python("validate", list(data), list(...))

#' @rdname pt_validate
#' @export
pt_compare <- function(ours, theirs, ...) call_python("compare", list(ours, theirs), list(...))
