# Written by scripts/write-r-package: do not edit by hand.

#' @rdname pt_analyze
#' @param outcome The outcome, or the time to the event. The name of a column.
#' @param arm Each patient's arm. The name of a column.
#' @param control The control arm. Several are pooled. May be several.
#' @param stage Each patient's stage. The name of a column.
#' @param date Each patient's randomisation date. The name of a column.
#' @param endpoint The kind of outcome. Default: continuous. Choices: `"continuous"`, `"binary"`,
#'   `"survival"`, `"ordinal"`.
#' @param method For a real trial: recommended, the safe method for this outcome and these options.
#'   Or any of direct, iptw, design, estimated, oracle, ols, wls_oracle, wls, mh, moderated,
#'   stratified, logrank, cmh, scas, joint and all. Default: estimated, the paper's, where it
#'   applies. May be several.
#' @param alternative The side of the test: less if lower is better. Default: greater. Choices:
#'   `"greater"`, `"less"`, `"two-sided"`.
#' @param alpha The level of the test. Default: 0.05.
#' @param treatment An arm to compare. Default: every arm. May be several.
#' @param pool Analyse these arms as one. May be several.
#' @param where Keep only the rows with this value. May be several. Give a named vector: `c(COL =
#'   VALUE)`.
#' @param windows A table of arm, open, close and perhaps site. Default: from the dates. A data
#'   frame or a path.
#' @param cut Also start a new stage on this date. For a data cut, use `as_of`. May be several.
#' @param strata Compare within stage and stratum. The names of one or more columns.
#' @param site Each patient's site: for windows by site, or to warn of foreign controls. The name of
#'   a column.
#' @param eligible A Y/N flag of eligibility for an arm. May be several. Give a named vector: `c(ARM
#'   = COL)`.
#' @param sparse For a stage with fewer than 2 outcomes in an arm. keep is for risks and odds.
#'   Default: error. Choices: `"error"`, `"drop"`, `"merge"`, `"keep"`.
#' @param stage_order The stages in time order, if their labels do not show it. May be several.
#' @param id The subject, who must have one row (for each visit). Default: USUBJID. The name of a
#'   column.
#' @param adsl A table with one row a subject, whose columns are joined. A data frame or a path.
#' @param as_of Analyse the data as they stood at the end of this day. Needs `date`.
#' @param outcome_date For `as_of`: when the outcome was measured, or the time ended. Default: ADT.
#'   The name of a column.
#' @param covariate Adjust for this. The names of one or more columns.
#' @param factor Adjust for this, as categories. The names of one or more columns.
#' @param variance For stratified and joint: the sandwich, or the model's own. Choices: `"robust"`,
#'   `"model"`.
#' @param transform Analyse the outcome's log, for a ratio of geometric means.
#' @param subgroup Analyse each of its categories too, and test the interaction. The names of one or
#'   more columns.
#' @param describe A baseline characteristic to tabulate, besides the covariates and subgroups. The
#'   names of one or more columns.
#' @param event The event, in a binary outcome or in `status`, or a list: 0,1,2.
#' @param measure Binary: risk difference (default), risk or odds ratio. Survival: rmst, the
#'   difference in restricted means. With `time`: the ratio of the slopes. Choices: `"rd"`, `"rr"`,
#'   `"or"`, `"rmst"`, `"ratio"`.
#' @param zero_cells Binary: for a stage with a count of 0. Default: error. Choices: `"error"`,
#'   `"add-half"`.
#' @param levels Ordinal: the categories in order, if they are not numbers. May be several.
#' @param censor Survival: ADaM's CNSR, where 0 is the event. The name of a column.
#' @param status Survival: an event flag. Needs `event`. The name of a column.
#' @param competing Survival: an event that rules out the one analysed. May be several.
#' @param ties Survival: for tied times in Cox's model. Default: efron. Choices: `"efron"`,
#'   `"breslow"`.
#' @param landmark Survival: give each arm's survival or incidence at this time. May be several.
#' @param horizon For rmst: the time up to which it is the mean.
#' @param visit The visit, in a table with a row for each subject and visit. The name of a column.
#' @param at The visit whose effect is tested, or mean for all.
#' @param visit_order The visits in time order, if their labels do not show it. May be several.
#' @param baseline A number with a slope of its own at each visit. The name of a column.
#' @param covariance Between the visits (default: by-arm); or with `time`, of the subjects' lines
#'   and errors (default: common). Choices: `"by-arm"`, `"common"`.
#' @param df Over visits. Default: satterthwaite. Choices: `"satterthwaite"`, `"kenward-roger"`.
#' @param time Compare slopes: the time since randomisation, with a row for each measurement. The
#'   name of a column.
#' @param below For `time`: a Y/N flag of outcomes known only to be at most their value. The name of
#'   a column.
#' @param impute Continuous: after dropout, the treated follow the controls. Binary: what a missing
#'   outcome counts as. Choices: `"jump-to-reference"`, `"event"`, `"non-event"`.
#' @param tipping_point Find the missing outcomes that would change the conclusion. `TRUE` or
#'   `FALSE`.
#' @param imputation The number of each stacked imputation. They are pooled by Rubin's rules. The
#'   name of a column.
#' @param margin Non-inferiority: the largest acceptable loss, or the ratio at the null.
#' @param null_value The effect at the null, on the natural scale, as for superiority by a margin.
#' @param adjust Adjust over the arms. Default: none. Choices: `"none"`, `"holm"`, `"dunnett"`.
#' @param inference Default: asymptotic, the paper's z test. Choices: `"asymptotic"`,
#'   `"small-sample"`, `"permutation"`.
#' @param permutations For inference = "permutation": how many. Default: 9999.
#' @param seed For inference = "permutation". Default: 1.
#' @param check_level Simulate the type I error by resampling this trial. `TRUE` or `FALSE`.
#' @param combination_test Add the inverse-normal combination test. `TRUE` or `FALSE`.
#' @param posterior Add the posterior probability, and a credible interval. `TRUE` or `FALSE`.
#' @param prior_mean For `posterior`: the normal prior's mean. Default: no effect.
#' @param prior_sd For `posterior`: its SD, for a ratio that of the log. Default: a flat prior.
#' @param weights For "design": one value for each stage, in order or named by stage.
#' @param population For iptw: whose patients weight a stage. Default: compared. Choices:
#'   `"compared"`, `"all-arms"`.
#' @param design_sd_control For design: the assumed SD, for all stages or for each.
#' @param design_sd_treatment For design: the same for the treatment arm.
#' @param known_sd_control For oracle and wls_oracle: the true SD, for all stages or for each.
#' @param known_sd_treatment For oracle and wls_oracle: the same for the treatment arm.
#' @param sheet The sheet of a workbook.
#' @param encoding The code page of a text file, such as cp1252.
#' @param decimal The decimal mark. Choices: `"."`, `","`.
#' @param date_format dmy, mdy, ymd, excel, sas, number, or a pattern such as %d/%m/%Y.
#' @param missing A code for a missing value: in that column, or in any outcome or covariate. May be
#'   several. May be a named vector: `c(COL = VALUE)`.
#' @param similar_labels For labels such as Placebo beside placebo. Default: error. Choices:
#'   `"error"`, `"merge"`, `"keep"`.
#' @param allow Analyse data that would be refused: imputed-rows, unplanned-visits, mixed-units,
#'   mixed-parameters, incomplete-follow-up, no-events, new-arm, several-non-events. May be several.
#' @param plan The path of an analysis plan, in TOML. Other arguments may add to its options, but
#'   not change them.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_analyze <- function(
    data, ..., outcome = NULL, arm = NULL, control = NULL, stage = NULL, date = NULL,
    endpoint = NULL, method = NULL, alternative = NULL, alpha = NULL, treatment = NULL, pool = NULL,
    where = NULL, windows = NULL, cut = NULL, strata = NULL, site = NULL, eligible = NULL,
    sparse = NULL, stage_order = NULL, id = NULL, adsl = NULL, as_of = NULL, outcome_date = NULL,
    covariate = NULL, factor = NULL, variance = NULL, transform = NULL, subgroup = NULL,
    describe = NULL, event = NULL, measure = NULL, zero_cells = NULL, levels = NULL, censor = NULL,
    status = NULL, competing = NULL, ties = NULL, landmark = NULL, horizon = NULL, visit = NULL,
    at = NULL, visit_order = NULL, baseline = NULL, covariance = NULL, df = NULL, time = NULL,
    below = NULL, impute = NULL, tipping_point = NULL, imputation = NULL, margin = NULL,
    null_value = NULL, adjust = NULL, inference = NULL, permutations = NULL, seed = NULL,
    check_level = NULL, combination_test = NULL, posterior = NULL, prior_mean = NULL,
    prior_sd = NULL, weights = NULL, population = NULL, design_sd_control = NULL,
    design_sd_treatment = NULL, known_sd_control = NULL, known_sd_treatment = NULL, sheet = NULL,
    encoding = NULL, decimal = NULL, date_format = NULL, missing = NULL, similar_labels = NULL,
    allow = NULL, plan = NULL, report = NULL) {
  call_public("analyze", list(data), given_options(...))
}

#' @rdname pt_analyze
#' @param n The size of each cell. Default: n. The name of a column.
#' @param mean The mean of each cell. Default: mean. The name of a column.
#' @param sd The SD of each cell, divisor n - 1. Default: sd. The name of a column.
#' @param events Binary: the events in each cell. Default: events. The name of a column.
#' @export
pt_analyze_summaries <- function(
    data, ..., arm = NULL, control = NULL, stage = NULL, endpoint = NULL, method = NULL,
    alternative = NULL, alpha = NULL, n = NULL, mean = NULL, sd = NULL, events = NULL,
    treatment = NULL, pool = NULL, where = NULL, strata = NULL, sparse = NULL, stage_order = NULL,
    measure = NULL, zero_cells = NULL, margin = NULL, null_value = NULL, adjust = NULL,
    inference = NULL, check_level = NULL, combination_test = NULL, posterior = NULL,
    prior_mean = NULL, prior_sd = NULL, weights = NULL, population = NULL, design_sd_control = NULL,
    design_sd_treatment = NULL, known_sd_control = NULL, known_sd_treatment = NULL, sheet = NULL,
    encoding = NULL, decimal = NULL, similar_labels = NULL, plan = NULL, report = NULL) {
  call_public("analyze_summaries", list(data), given_options(...))
}

#' @rdname pt_monitor
#' @param plan The path of an analysis plan, in TOML. Other arguments may add to its options, but
#'   not change them.
#' @param final This is the last look, even if it falls short of the maximum. `TRUE` or `FALSE`.
#' @param dry_run Record nothing, and show only the counts and which look this is. `TRUE` or
#'   `FALSE`.
#' @param amend Take a changed plan, and record why it changed.
#' @param rename An arm has a new label in the data. May be several. Give a named vector: `c(OLD =
#'   NEW)`.
#' @param monitoring The rule of the looks, unless the plan has that table: a list with `looks`, and
#'   one of `max_information`, `patients` and `events`. Efficacy is by `spending`, `efficacy` or
#'   `posterior`; futility by `futility`, `futility_effect` or `futility_spending`. `benefit`,
#'   `harm`, `family`, `futility_outcome` and the other keys are in pt_bridge's docs/monitoring.md.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_monitor <- function(
    data, history, ..., plan = NULL, final = NULL, dry_run = NULL, amend = NULL, rename = NULL,
    monitoring = NULL, report = NULL, outcome = NULL, arm = NULL, control = NULL, stage = NULL,
    date = NULL, endpoint = NULL, method = NULL, alternative = NULL, alpha = NULL, treatment = NULL,
    pool = NULL, where = NULL, windows = NULL, cut = NULL, strata = NULL, site = NULL,
    eligible = NULL, sparse = NULL, stage_order = NULL, id = NULL, adsl = NULL, as_of = NULL,
    outcome_date = NULL, covariate = NULL, factor = NULL, variance = NULL, transform = NULL,
    subgroup = NULL, describe = NULL, event = NULL, measure = NULL, zero_cells = NULL,
    levels = NULL, censor = NULL, status = NULL, competing = NULL, ties = NULL, landmark = NULL,
    horizon = NULL, visit = NULL, at = NULL, visit_order = NULL, baseline = NULL, covariance = NULL,
    df = NULL, time = NULL, below = NULL, impute = NULL, tipping_point = NULL, imputation = NULL,
    margin = NULL, null_value = NULL, adjust = NULL, inference = NULL, permutations = NULL,
    seed = NULL, check_level = NULL, combination_test = NULL, posterior = NULL, prior_mean = NULL,
    prior_sd = NULL, weights = NULL, population = NULL, design_sd_control = NULL,
    design_sd_treatment = NULL, known_sd_control = NULL, known_sd_treatment = NULL, sheet = NULL,
    encoding = NULL, decimal = NULL, date_format = NULL, missing = NULL, similar_labels = NULL,
    allow = NULL) {
  call_public("monitor", list(data), given_options(..., history = history))
}

#' @rdname pt_history
#' @param void Withdraw this arm's last look, or its closure. May be several.
#' @param close End this arm, as for safety or supply. May be several.
#' @param reason Why. A void or a closure needs it.
#' @param run Give instead the result of this run, as monitor gave it.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_history <- function(
    path, ..., void = NULL, close = NULL, reason = NULL, run = NULL, report = NULL) {
  call_public("history", list(path), given_options(...))
}

#' @rdname pt_scenario
#' @export
pt_scenario <- function(
    ..., stages = NULL, schedule = NULL, endpoint = NULL, theta = NULL, alpha = NULL,
    alternative = NULL, margin = NULL, delay = NULL, distribution = NULL, df = NULL, sdlog = NULL,
    measure = NULL, follow_up = NULL, dropout_hazard = NULL, visits = NULL, correlation = NULL,
    dropout = NULL, n_control = NULL, n_treatment = NULL, duration = NULL, enrolled = NULL,
    weight = NULL, sd_control = NULL, sd_treatment = NULL, control_mean = NULL, drift = NULL,
    design_sd_control = NULL, design_sd_treatment = NULL, control_rate = NULL,
    control_hazard = NULL, control_probabilities = NULL, monitoring = NULL, grid = NULL,
    name = NULL) {
  call_public("Scenario", list(), given_options(...))
}

#' @rdname pt_simulate
#' @param iterations Simulated trials. Default: 100000.
#' @param seed The seed. Default: 1.
#' @param method May be several. Default: by the endpoint.
#' @param inference The simulated test. Choices: `"asymptotic"`, `"small-sample"`.
#' @param workers Threads. Default: all cores.
#' @param scheduler Run on this Dask scheduler.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_simulate <- function(
    scenario, ..., iterations = NULL, seed = NULL, method = NULL, inference = NULL, workers = NULL,
    scheduler = NULL, report = NULL) {
  call_public("simulate", list(scenario), given_options(...))
}

#' @rdname pt_simulate
#' @export
pt_simulate_trial <- function(
    scenario, ..., seed = NULL, method = NULL) {
  call_public("simulate_trial", list(scenario), given_options(...))
}

#' @rdname pt_power
#' @param method Such as iptw, design, oracle or estimated. May be several.
#' @param allocation Share each stage's patients anew. Choices: `"equal"`, `"sqrt"`, `"optimal"`.
#' @param simulate Check the power by simulation. `TRUE` or `FALSE`.
#' @param iterations Simulated trials. Default: 100000.
#' @param seed The seed. Default: 1.
#' @param inference The simulated test. Choices: `"asymptotic"`, `"small-sample"`.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_power <- function(
    scenario, ..., method = NULL, allocation = NULL, simulate = NULL, iterations = NULL,
    seed = NULL, inference = NULL, report = NULL) {
  call_public("power", list(scenario), given_options(...))
}

#' @rdname pt_power
#' @param power The target, such as 0.8.
#' @export
pt_sample_size <- function(
    scenario, ..., power = NULL, method = NULL, allocation = NULL, simulate = NULL,
    iterations = NULL, seed = NULL, inference = NULL, report = NULL) {
  call_public("sample_size", list(scenario), given_options(...))
}

#' @rdname pt_reproduce
#' @param row Only this row, from 1. May be several.
#' @param iterations Default: the paper's.
#' @param rng r, the default, replays the authors' seeds. Choices: `"r"`, `"fast"`.
#' @param seed The seed. Default: 1.
#' @param workers Threads. Default: all cores.
#' @param scheduler Run on this Dask scheduler.
#' @param authors A checkout of the authors' repository. Default: $PT_BRIDGE_AUTHORS_DIR.
#' @param out Write the tables and figures into this folder.
#' @export
pt_reproduce <- function(
    study = "all", ..., row = NULL, iterations = NULL, rng = NULL, seed = NULL, workers = NULL,
    scheduler = NULL, authors = NULL, out = NULL) {
  call_public("reproduce", list(study), given_options(...))
}

#' @rdname pt_validate
#' @param summaries `TRUE` if `data` has a row for each stage and arm.
#' @param against May be several. Default: statsmodels, and r if there. Choices: `"statsmodels"`,
#'   `"r"`, `"authors"`.
#' @param authors A checkout of the authors' repository. Default: $PT_BRIDGE_AUTHORS_DIR.
#' @param trust_authors Run scripts that differ from the known commit. `TRUE` or `FALSE`.
#' @param iterations A scenario's trials; or for each of the authors' rows (default: 200).
#' @param power With a scenario: check the sample size for this power.
#' @param timeout The limit for each call of R. Default: 600.
#' @param plan The path of an analysis plan, in TOML. Other arguments may add to its options, but
#'   not change them.
#' @param history The path of a record of looks, to check those too. It is not changed.
#' @param final This is the last look, even if it falls short of the maximum. `TRUE` or `FALSE`.
#' @param amend Take a changed plan, and record why it changed.
#' @param rename An arm has a new label in the data. May be several. Give a named vector: `c(OLD =
#'   NEW)`.
#' @param earlier The file of an earlier look, to analyse it again. May be several. A data frame or
#'   a path.
#' @param monitoring The rule of the looks, unless the plan has that table: a list with `looks`, and
#'   one of `max_information`, `patients` and `events`. Efficacy is by `spending`, `efficacy` or
#'   `posterior`; futility by `futility`, `futility_effect` or `futility_spending`. `benefit`,
#'   `harm`, `family`, `futility_outcome` and the other keys are in pt_bridge's docs/monitoring.md.
#' @param output A delivered JSON, CSV, text, HTML or RTF file to check. May be several. A data
#'   frame or a path.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_validate <- function(
    data = NULL, ..., summaries = NULL, against = NULL, authors = NULL, trust_authors = NULL,
    iterations = NULL, power = NULL, timeout = NULL, plan = NULL, history = NULL, final = NULL,
    amend = NULL, rename = NULL, earlier = NULL, monitoring = NULL, output = NULL, report = NULL,
    outcome = NULL, arm = NULL, control = NULL, stage = NULL, date = NULL, endpoint = NULL,
    method = NULL, alternative = NULL, alpha = NULL, n = NULL, mean = NULL, sd = NULL,
    events = NULL, treatment = NULL, pool = NULL, where = NULL, windows = NULL, cut = NULL,
    strata = NULL, site = NULL, eligible = NULL, sparse = NULL, stage_order = NULL, id = NULL,
    adsl = NULL, as_of = NULL, outcome_date = NULL, covariate = NULL, factor = NULL,
    variance = NULL, transform = NULL, subgroup = NULL, describe = NULL, event = NULL,
    measure = NULL, zero_cells = NULL, levels = NULL, censor = NULL, status = NULL,
    competing = NULL, ties = NULL, landmark = NULL, horizon = NULL, visit = NULL, at = NULL,
    visit_order = NULL, baseline = NULL, covariance = NULL, df = NULL, time = NULL, below = NULL,
    impute = NULL, tipping_point = NULL, imputation = NULL, margin = NULL, null_value = NULL,
    adjust = NULL, inference = NULL, permutations = NULL, seed = NULL, check_level = NULL,
    combination_test = NULL, posterior = NULL, prior_mean = NULL, prior_sd = NULL, weights = NULL,
    population = NULL, design_sd_control = NULL, design_sd_treatment = NULL,
    known_sd_control = NULL, known_sd_treatment = NULL, sheet = NULL, encoding = NULL,
    decimal = NULL, date_format = NULL, missing = NULL, similar_labels = NULL, allow = NULL) {
  call_public("validate", list(data), given_options(...))
}

#' @rdname pt_compare
#' @param key A column that identifies a row. Default: treatment, method. The name of a column.
#' @param map Their name for one of our columns. Give a named vector: `c(OURS = THEIRS)`.
#' @param where Keep only their rows with this value. Give a named vector: `c(COL = VALUE)`.
#' @param rename Our label for one of their rows. Give a named vector: `c(THEIRS = OURS)`.
#' @param skip A column, ours or theirs, to leave out. The name of a column.
#' @param rtol Relative tolerance. Default: 1e-8. May be a named vector: `c(COL = R)`.
#' @param atol Absolute tolerance; for p-values only if named. May be a named vector: `c(COL = A)`.
#' @param decimals Theirs have N decimals or more; or 3sf. May be a named vector: `c(COL = N)`.
#' @param sheet The sheet of a workbook.
#' @param encoding The code page of a text file, such as cp1252.
#' @param decimal The decimal mark. Choices: `"."`, `","`.
#' @param similar_labels For labels such as Placebo beside placebo. Default: error. Choices:
#'   `"error"`, `"merge"`, `"keep"`.
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_compare <- function(
    ours, theirs, ..., key = NULL, map = NULL, where = NULL, rename = NULL, skip = NULL,
    rtol = NULL, atol = NULL, decimals = NULL, sheet = NULL, encoding = NULL, decimal = NULL,
    similar_labels = NULL, report = NULL) {
  call_public("compare", list(ours, theirs), given_options(...))
}

#' @rdname pt_load
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_load <- function(
    path, ..., report = NULL) {
  call_public("load", list(path), given_options(...))
}

#' @rdname pt_study
#' @param report The path of an `.html` page to write, or of `.rtf` tables for a study report, or
#'   several.
#' @export
pt_study <- function(
    plan, ..., report = NULL) {
  call_public("study", list(plan), given_options(...))
}
