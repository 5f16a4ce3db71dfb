# The help pages of the functions in functions.R, which holds the help of their options.

#' Platform trials with concurrent controls
#'
#' Analyses, monitors, plans and simulates platform trials, in which arms open and close at
#' different times. Each arm is compared, stage by stage, with the controls that were randomised
#' while it was open. The calculations are those of the Python package pt_bridge, and the results
#' are plain R objects. This is version \Sexpr[stage=build]{getNamespaceVersion("ptbridge")}.
#'
#' Run [pt_setup()] once. `vignette("tutorial", "ptbridge")` then takes a trial from its design to
#' its validation record, if the package was installed from the file that `R CMD build` makes. It is
#' also `docs/tutorial.md` in pt_bridge's folder, beside the rest of the manual.
#'
#' * Analysis: [pt_analyze()], [pt_analyze_summaries()]; and of a whole plan, [pt_study()].
#' * Interim looks: [pt_monitor()], and their record, [pt_history()].
#' * Planning: [pt_scenario()], [pt_power()], [pt_sample_size()], [pt_simulate()].
#' * Double programming: [pt_validate()], [pt_compare()].
#' * The paper's studies: [pt_reproduce()].
#' * Results: [ptbridge_result] for `coef()`, `confint()`, `tidy()` and the like; [ptbridge_plots];
#'   [pt_load()].
#'
#' @section What differs from lm and coxph:
#' * Columns are named in arguments, not in a formula.
#' * The default test is one-sided, for a greater value, and the interval always matches the test.
#' * `coef()` gives a hazard, risk or odds ratio itself, not its log.
#' @inheritSection pt_analyze Conditions
"_PACKAGE"

#' Compare each arm with its concurrent controls
#'
#' `pt_analyze()` takes one row for each patient, or with `visit` for each subject and visit.
#' `pt_analyze_summaries()` takes one row for each stage and arm, with the columns `stage`, `arm`,
#' `n`, and either `mean` and `sd` or the counts that `events` names.
#'
#' `outcome`, `arm` and `control` are required (for summaries, only `control`), unless the `plan`
#' has them. The default method is the paper's, which needs large stages and no skew; `method` says
#' what to use for a real trial. `alternative` may also be spelled `"two.sided"`. `pt_options()`
#' lists the options by group.
#'
#' `outcome` may name a right-censored `survival::Surv` column, which sets `endpoint`, `status` and
#' `event`. If its status is a factor, name the `event` and any `competing` ones among its levels.
#'
#' @param data A data frame, tibble or data.table, or the path of a file.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A list of class `ptbridge_analysis`, with the data frames `results`, `arms` (their own
#'   figures), `stages`, `visits`, `subgroups`, `interactions`, `characteristics` (at baseline),
#'   `flow`, `exclusions`, `concurrent` (beside `joint`), `tipping`, `proportional_hazards`,
#'   `homogeneity`, `heterogeneity`, `warning_details` and `columns` (how each was read), and with
#'   `settings`, `warnings`, `plan` (TOML) and `json`. The plots draw the data frames `pictures`,
#'   `timeline`, `drift`, `curves` and `curve_counts`. See [ptbridge_result] for its methods.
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
#' @name pt_analyze
NULL

#' Run a study's analyses, and test them in order
#'
#' Each `[[analysis]]` of the plan has a `name`, its `data` and the options of [pt_analyze()]. Keys
#' at the top apply to all. `[testing]` has the `order`, a fixed sequence within each arm, and
#' `across_arms`: `"holm"`, by which the arms share alpha, or `"none"`. Give a two-sided analysis
#' `benefit = "higher"` or `"lower"`, so that harm cannot count as a success.
#'
#' @param plan The path of a study's plan, in TOML. Its own paths are from its folder.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A list of class `ptbridge_study`. `results` has each analysis's rows, with the study's
#'   `p_adjusted`, `reject` and `status`. `analyses` has each whole result by name, and `failures`
#'   what could not be analysed. See [ptbridge_study] for its methods.
#' @inheritSection pt_analyze Conditions
#' @examplesIf pt_available()
#' data <- tempfile(fileext = ".csv")
#' write.csv(mtcars, data)
#' plan <- tempfile(fileext = ".toml")
#' writeLines(c(
#'   sprintf('data = "%s"', basename(data)), 'arm = "cyl"', "control = 8", 'method = "recommended"',
#'   "[[analysis]]", 'name = "Economy"', 'outcome = "mpg"',
#'   "[[analysis]]", 'name = "Weight"', 'outcome = "wt"', 'alternative = "less"',
#'   "[testing]", 'order = ["Economy", "Weight"]'
#' ), plan)
#' study <- pt_study(plan)
#' study
#' confint(study$analyses$Weight)
#' @name pt_study
NULL

#' Take each arm's next interim look
#'
#' Today's data are analysed as the next look of each arm, and the looks are added to the file
#' `history`. The same data again are no new look. After an error, the file is as it was.
#'
#' @inheritParams pt_analyze
#' @param history The path of the JSON record of looks, which the first look starts.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A [ptbridge_result] of class `ptbridge_monitoring`. `results` has each arm's latest look,
#'   with its `decision`, and `looks` has them all. The interval is the repeated one. With
#'   `dry_run`, it is of class `ptbridge_dryrun`, and has only the counts.
#' @examplesIf pt_available()
#' history <- tempfile(fileext = ".json")
#' for (most in 1:2) {
#'   look <- pt_monitor(subset(ToothGrowth, dose <= most), history,
#'     outcome = "len", arm = "supp", control = "OJ", stage = "dose", method = "recommended",
#'     monitoring = list(looks = c(0.67, 1), patients = 60)
#'   )
#' }
#' look
#' plot(look)
#' @name pt_monitor
NULL

#' Print or correct the record of looks
#'
#' Nothing is ever deleted from a history. A void withdraws an arm's last look and gives its alpha
#' back, so it is for a wrong file or wrong data. Every later report lists it.
#'
#' @param path The path of a history that [pt_monitor()] wrote.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A [ptbridge_result] of class `ptbridge_history`. `results` has every entry of the record,
#'   and `standing` each arm's state. With `run`, it is what [pt_monitor()] gave then.
#' @examplesIf pt_available()
#' history <- tempfile(fileext = ".json")
#' look <- pt_monitor(subset(ToothGrowth, dose <= 1), history,
#'   outcome = "len", arm = "supp", control = "OJ", stage = "dose", method = "recommended",
#'   monitoring = list(looks = c(0.67, 1), patients = 60)
#' )
#' pt_history(history, close = "VC", reason = "No more supply")
#' @name pt_history
NULL

#' Describe a trial to plan or simulate
#'
#' The arguments are the keys of a scenario file. A stage's key that is given here applies to every
#' stage.
#'
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @param stages A data frame, or a list of lists, with a row of keys for each stage.
#' @param schedule A list from which the stages follow: `accrual`, `allocation`, and `arm`, a data
#'   frame with `name`, `open` and `close`.
#' @param endpoint `"continuous"` (default), `"binary"`, `"survival"` or `"ordinal"`.
#' @param theta The true effect, on the natural scale. It is required.
#' @param alpha,alternative,margin,measure As in [pt_analyze()].
#' @param delay The time from a look's last patient to its decision.
#' @param distribution,df,sdlog `"normal"` (default), `"t"` with `df`, or `"lognormal"` with
#'   `sdlog`.
#' @param follow_up,dropout_hazard Survival: the time from an arm's last patient to its analysis,
#'   and the hazard of leaving.
#' @param visits,correlation,dropout The number of visits, the correlation of neighbouring ones, and
#'   the chance of leaving before each later one.
#' @param n_control,n_treatment A stage's sizes, without a schedule.
#' @param duration A stage's length in time, without a schedule.
#' @param enrolled `TRUE` if a stage's sizes can no longer change.
#' @param weight,design_sd_control,design_sd_treatment For the method `"design"`: a stage's weight,
#'   or the SDs that it assumes.
#' @param sd_control,sd_treatment,control_mean Continuous: a stage's true SDs, and its control mean.
#' @param drift The change of both arms' means from a stage's start to its end.
#' @param control_rate,control_hazard,control_probabilities A stage's control risk, hazard, or
#'   probabilities of the categories from the lowest.
#' @param monitoring A list, as for [pt_monitor()] but without a maximum.
#' @param grid A list of keys with several values each. Every combination is run.
#' @param name The label in results.
#' @return A checked scenario, of class `ptbridge_scenario`. It prints as TOML.
#' @examplesIf pt_available()
#' pt_scenario(
#'   theta = 0.5, sd_control = 1, sd_treatment = 2,
#'   stages = data.frame(n_control = 120, n_treatment = c(120, 60), control_mean = c(0, 0.3))
#' )
#' @name pt_scenario
NULL

#' Simulate a design
#'
#' `pt_simulate()` gives the bias, MSE, rejection rate and coverage of each method.
#' `pt_simulate_trial()` gives one trial, with a row for each patient. The random numbers come from
#' `seed`, not from R's `set.seed()`.
#'
#' @param scenario A [pt_scenario()], the path of a TOML file, or a list of these.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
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
#' @name pt_simulate
NULL

#' Power and sample size
#'
#' @inheritParams pt_simulate
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A [ptbridge_result] with the data frames `results`, `stages`, `schedule`, `curve` and
#'   `looks`.
#' @examplesIf pt_available()
#' design <- pt_scenario(
#'   theta = 0.5, sd_control = 1, sd_treatment = 2,
#'   stages = data.frame(n_control = 120, n_treatment = c(120, 60))
#' )
#' plot(pt_power(design))
#' pt_sample_size(design, power = 0.9)$stages
#' @name pt_power
NULL

#' Reproduce the paper's studies
#'
#' @param study `"all"`, `"main"`, `"planned_power"`, `"coherence"`, `"drift"`, `"three_stage"`,
#'   `"simulation_error"`, or `"activ_a"` to `"activ_d"`.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A [ptbridge_result] with the data frames `results`, `tables` and `checks`.
#' @examplesIf pt_available()
#' pt_reproduce("main", row = 12, iterations = 10000, rng = "fast")
#' @name pt_reproduce
NULL

#' Check the numbers against a second program
#'
#' `pt_validate()` repeats an analysis or a plan with statsmodels, with pt_bridge's second program
#' in base R, or with the authors' scripts. R runs in a separate process, so your session is not
#' touched. With `history`, it checks the looks of [pt_monitor()] too.
#'
#' @inheritParams pt_analyze
#' @param data A trial, as for [pt_analyze()]; the path of a plan for [pt_study()]; a
#'   [pt_scenario()]; or `NULL`, to qualify the installation on seeded trials.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A [ptbridge_result] with `passed`, `verdict`, the data frame `checks`, `provenance` and
#'   `json`. A disagreement is no error, so test `passed`.
#' @examplesIf pt_available()
#' pt_validate(ToothGrowth,
#'   outcome = "len", arm = "supp", control = "VC", stage = "dose", method = "ols",
#'   against = "statsmodels"
#' )
#' @name pt_validate
NULL

#' Reconcile results with any other table
#'
#' Rows are matched by key. It does not pass unless each row's estimate and p-value were compared,
#' or `skip` names them.
#'
#' @param ours,theirs A result, a data frame or the path of a file.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @inherit pt_validate return
#' @examplesIf pt_available()
#' fit <- pt_analyze(ToothGrowth,
#'   outcome = "len", arm = "supp", control = "VC", stage = "dose", method = "ols"
#' )
#' model <- lm(len ~ relevel(supp, "VC") + factor(dose), ToothGrowth)
#' theirs <- data.frame(method = "ols", estimate = coef(model)[[2]], se = sqrt(vcov(model)[2, 2]))
#' pt_compare(fit, theirs, skip = "p_value")$passed
#' @name pt_compare
NULL

#' Open a stored result
#'
#' Gives back the result that a JSON file holds, with no trial data, and with `report` writes its
#' page or RTF again. The result of an earlier release has what that release stored, and its other
#' tables are empty. The warnings are not raised again; `summary()` shows them.
#'
#' @param path The path of a file that holds a result's `json`, or the output of
#'   `pt-bridge --format json`.
#' @param ... Not used. Later arguments need their full names, and `NULL` leaves one out.
#' @return A [ptbridge_result], of the class that the call which made it gave.
#' @examplesIf pt_available()
#' fit <- pt_analyze(ToothGrowth,
#'   outcome = "len", arm = "supp", control = "VC", stage = "dose", method = "ols"
#' )
#' path <- tempfile(fileext = ".json")
#' writeLines(fit$json, path)
#' coef(pt_load(path, report = tempfile(fileext = ".html")))
#' @name pt_load
NULL
