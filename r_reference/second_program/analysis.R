# analyse_trial(): the rows and the options in, the tables of results out.

stage_wise <- c("iptw", "design", "estimated")
score_methods <- c("cmh", "scas")
keep_small_units <- c("moderated", "stratified", "logrank", score_methods, "joint")

default_options <- list(
  sparse = "error", endpoint = "continuous", measure = "rd", zero_cells = "error", ties = "efron",
  alpha = 0.05, alternative = "greater", inference = "asymptotic", permutations = 9999, seed = 1,
  adjust = "none", population = "compared", combination_test = FALSE, check_level = FALSE,
  tipping_point = FALSE, posterior = FALSE, summaries = FALSE
)

possible_methods <- function(options) {
  if (over_visits(options) || over_time(options) || is_rmst(options)) {
    return("stratified")
  }
  is <- function(endpoint) options$endpoint == endpoint
  plain <- !length(c(options$covariate, options$competing)) & !is("ordinal")
  cells <- plain & is("continuous")
  known <- cells & !is.null(options$known_sd_control)
  unshuffled <- options$inference != "permutation"
  weighted <- plain | is("continuous")
  names(which(c(
    direct = plain & unshuffled, iptw = weighted, design = weighted,
    estimated = weighted, oracle = known, ols = cells, wls_oracle = known,
    wls = cells & unshuffled, mh = plain & is("binary"), moderated = cells, stratified = TRUE,
    logrank = plain & is("survival"), cmh = plain & is("binary"), scas = plain & is("binary")
  )))
}

# An environment, because `$` on a list would take options$stage_order for options$stage.
complete_options <- function(options) {
  options <- list2env(c(default_options, Filter(length, options)), parent = emptyenv())
  options$covariate <- union(options$covariate, options$factor)
  possible <- possible_methods(options)
  recommended <- intersect(c("scas", "moderated", "stratified"), possible)[1]
  named <- replace(options$method, options$method == "recommended", recommended)
  asked <- unique(named) %or% intersect(c("estimated", "stratified"), possible)[1]
  refusals <- c(
    restricted_refusals(options),
    "a method does not apply with these options" = !all(asked %in% c(possible, "joint", "all")),
    "this inference is for continuous outcomes" =
      options$inference != "asymptotic" & options$endpoint != "continuous",
    "competing events are for survival outcomes" =
      length(options$competing) & options$endpoint != "survival",
    "joint and the choice of a variance do not apply with these options" =
      ("joint" %in% asked | length(options$variance)) &
      (options$summaries | options$check_level | options$inference == "permutation"),
    "the choice of a variance is for stratified and joint" =
      length(options$variance) & !any(asked %in% c("stratified", "joint", "all")),
    "Fine and Gray's model has only the sandwich" =
      length(options$competing) & identical(options$variance, "model"),
    "joint does not impute" = "joint" %in% asked & over_visits(options) & imputes(options),
    "only a continuous outcome has a log" =
      length(options$transform) & options$endpoint != "continuous",
    "an option does not apply to slopes" = over_time(options) & !fits_slopes(options),
    "give a margin or a null value, not both" = length(c(options$margin, options$null_value)) > 1
  )
  if (any(refusals)) stop(names(which(refusals))[1], call. = FALSE)
  options$method <- if ("all" %in% asked) c(possible, intersect("joint", asked)) else asked
  has_others <- !all(options$method %in% keep_small_units)
  options$optional <- if (has_others) setdiff(keep_small_units, asked)
  options
}

attempt <- function(expression) tryCatch(expression, error = identity)

failed <- function(value) inherits(value, "error")

# The patients of the methods that keep small units, or of the others, with their table of stages.
selection_of <- function(trial, treatment, options, keep_small) {
  selection <- select_patients(trial, treatment, options, keep_small)
  if (over_time(options)) {
    return(slope_selection(selection, options))
  }
  patients <- selection$patients
  tabled <- if (over_visits(options)) visit_stages else stage_table
  if (keep_small) patients[names(covariates_of(patients))] <- NULL
  c(selection, list(stages = tabled(patients, options), described = described(patients, options)))
}

# For each of `actual`, which names the method that computes it, a fit or an error.
selection_fits <- function(actual, selection, options, all_arms = NULL) {
  if (failed(selection)) {
    return(lapply(actual, function(method) selection))
  }
  fits <- fit_methods(
    unique(actual), selection$patients, selection$stages, options, options$permutations,
    options$seed, all_arms
  )
  lapply(actual, function(method) {
    fit <- fits[[method]]
    if (failed(fit)) fit else c(fit, list(computed_by = method, selection = selection))
  })
}

# `first` is the selection that the arm's exclusions and homogeneity describe.
analyse_arm <- function(treatment, trial, options) {
  actual <- setNames(nm = options$method)
  select <- function(keep_small) attempt(selection_of(trial, treatment, options, keep_small))
  strict <- if (!all(actual %in% keep_small_units)) select(FALSE)
  if (options$endpoint == "survival" && options$sparse != "error" && anyNA(strict$stages$effect)) {
    actual[actual %in% stage_wise] <- "stratified"
  }
  keeps_small <- actual %in% keep_small_units
  keep_small <- if (any(keeps_small)) select(TRUE)
  fits <- c(
    if (!all(keeps_small)) selection_fits(actual[!keeps_small], strict, options),
    if (any(keeps_small)) {
      all_arms <- function() select_all_arms(trial, treatment, keep_small, options)
      selection_fits(actual[keeps_small], keep_small, options, all_arms)
    }
  )
  good <- Filter(Negate(failed), fits)
  list(
    treatment = treatment, fits = good, errors = Filter(failed, fits),
    first = if (length(good)) good[[1]]$selection,
    combined = if (all(actual == names(actual))) (strict %or% keep_small)$stages
  )
}

# On the scale of the estimate, where the arm is tested at `level`.
interval <- function(fit, level, options) {
  sides <- sides_of(options)
  tail <- level / length(sides)
  bounds <- vapply(sides, function(side) {
    if (!is.null(fit$score)) {
      return(score_bound(fit$score, -side * qnorm(tail), null_value(options)))
    }
    if (is.null(fit$test)) {
      return(fit$estimate + side * fit$se * qt(tail, fit$df))
    }
    permutation_bound(fit, side, tail, null_value(options))
  }, numeric(1))
  replace(c(-Inf, Inf), match(sides, c(1, -1)), bounds)
}

# A permutation bound moves in steps, so the error of Dunnett's level can move it by a whole one.
bound_step <- function(fit, level, options) {
  near <- level * (1 + c(-1e-3, 1e-3))
  if (diff(floor(near / length(sides_of(options)) * (fit$test$count + 1))) == 0) {
    return(0)
  }
  max(0, abs(interval(fit, near[1], options) - interval(fit, near[2], options)), na.rm = TRUE)
}

method_results <- function(method, arms, size, trial, options) {
  arms <- Filter(function(arm) method %in% names(arm$fits), arms)
  if (!length(arms)) {
    return(NULL)
  }
  fits <- lapply(arms, function(arm) arm$fits[[method]])
  each <- function(name, kind = numeric(1)) vapply(fits, `[[`, kind, name)
  correlate <- function() control_correlation(fits, nrow(trial$patients), options)
  family <- adjust_family(each("p"), size, correlate, options)
  natural <- natural_scale(options)
  bounds <- natural(mapply(interval, fits, family$level, list(options)))
  results <- data.frame(
    treatment = vapply(arms, `[[`, "", "treatment"), method = method,
    estimate = natural(each("estimate")), se = each("se"),
    statistic = each("statistic"),
    df = each("df"), p_value = family$p, ci_lower = bounds[1, ], ci_upper = bounds[2, ],
    reject = family$p <= options$alpha, stack_rows(fits, fit_counts, options)
  )
  if (options$adjust != "none") results$p_unadjusted <- each("p")
  if (options$tipping_point && over_visits(options)) {
    results$tipping_point <- mapply(tipping_point, fits, family$level, list(options))
  }
  results <- with_posterior(results, fits, options)
  results$computed_by <- each("computed_by", "")
  if (options$adjust == "dunnett" && options$inference == "permutation") {
    results$bound_step <- mapply(bound_step, fits, family$level, list(options))
  }
  results
}

stack_rows <- function(items, each, ...) do.call(rbind, lapply(unname(items), each, ...))

# The rows that `f` gives for each of an arm's fits, with the arm and the method.
fit_rows <- function(arm, f, ...) {
  stack_rows(names(arm$fits), function(method) {
    rows <- f(arm$fits[[method]], ...)
    if (!is.null(rows)) data.frame(treatment = arm$treatment, method = method, rows)
  })
}

stage_rows <- function(fit, options) {
  stages <- fit$selection$stages
  c(list(
    stage = stages$name, n_treatment = stages$n_treatment, n_control = stages$n_control,
    effect = if (is_ratio(options)) exp(stages$effect) else stages$effect,
    se = sqrt(stages$variance)
  ), fit$selection$described)
}

weight_rows <- function(fit) {
  if (length(fit$weights)) list(stage = fit$selection$stages$name, weight = unname(fit$weights))
}

left_out_rows <- function(fit) {
  counts <- (fit$all_arms %or% fit$selection)$left_out
  if (length(counts)) list(reason = names(counts), rows = as.vector(counts))
}

exclusion_rows <- function(arm) {
  rows <- left_out_rows(arm$fits[[1]])
  if (!is.null(rows)) data.frame(treatment = arm$treatment, rows)
}

all_stages_testable <- function(stages) {
  length(stages) && isTRUE(all(is.finite(stages$effect) & stages$variance > 0))
}

homogeneity_row <- function(arm) {
  stages <- arm$first$stages
  if (length(stages$name) > 1 && all_stages_testable(stages)) {
    fit <- lm(stages$effect ~ 1, weights = 1 / stages$variance)
    data.frame(
      treatment = arm$treatment, statistic = deviance(fit), df = fit$df.residual,
      p_value = pchisq(deviance(fit), fit$df.residual, lower.tail = FALSE)
    )
  }
}

combination_row <- function(arm, options) {
  stages <- arm$combined
  if (options$combination_test && all_stages_testable(stages)) {
    z <- (stages$effect - null_value(options)) / sqrt(stages$variance)
    statistic <- sum(sqrt(stage_weights("design", stages, options)) * z)
    p <- tail_area(statistic, Inf, options$alternative)
    data.frame(
      treatment = arm$treatment, statistic = statistic, p_value = p, reject = p <= options$alpha
    )
  }
}

level_rows <- function(arm, options) {
  actual <- vapply(arm$fits, `[[`, "", "computed_by")
  kind <- (actual %in% keep_small_units) + (actual %in% score_methods)
  stack_rows(split(actual, kind), function(own) {
    patients <- arm$fits[[names(own)[1]]]$selection$patients
    levels <- attempt(simulated_levels(patients, unique(own), options))
    if (!failed(levels)) {
      levels <- lapply(levels, `[`, match(own, unique(own)))
      data.frame(treatment = arm$treatment, method = names(own), levels)
    }
  })
}

# A method is `passed_over` if only "all" brought it in.
failure_rows <- function(arm, options) {
  stack_rows(names(arm$errors), function(method) {
    data.frame(
      treatment = arm$treatment, method = method, reason = conditionMessage(arm$errors[[method]]),
      passed_over = method %in% options$optional
    )
  })
}

# With the outcome's log if that is analysed. Over visits, options$tested marks the tested ones.
as_analysed <- function(trial, options) {
  measured <- c(if (over_visits(options)) "profile" else "y", "base")
  for (name in intersect(measured[length(options$transform) > 0], names(trial$patients))) {
    if (any(trial$patients[[name]] <= 0, na.rm = TRUE)) refused("a value has no log")
    trial$patients[[name]] <- log(trial$patients[[name]])
  }
  if (over_visits(options)) {
    held <- colSums(!is.na(trial$patients$profile)) > 0
    options$tested <- if (options$at == 0) held else seq_along(held) == options$at
    means <- colMeans(trial$patients$profile, na.rm = TRUE)[options$tested]
    options$leads <- means - mean(means)
  }
  trial
}

# `rows` is a data frame or a list of columns. The options have the names of pt_bridge's.
analyse_trial <- function(rows, options, keep_fits = FALSE) {
  if (length(options[["imputation"]])) {
    return(analyse_imputations(as.list(rows), options))
  }
  options <- complete_options(options)
  trial <- as_analysed(prepare_trial(as.list(rows), options), options)
  unknown <- setdiff(c(options$control, options$treatment), trial$patients$arm)
  if (length(unknown)) stop("there is no arm '", unknown[1], "'", call. = FALSE)
  if (any(options$treatment %in% options$control)) stop("a treatment is a control", call. = FALSE)
  treatments <- unique(options$treatment) %or%
    setdiff(natural_levels(trial$patients$arm), options$control)
  tried <- lapply(treatments, analyse_arm, trial, options)
  arms <- Filter(function(arm) length(arm$fits), tried)
  results <- stack_rows(options$method, method_results, arms, length(tried), trial, options)
  if (all(results$computed_by == results$method)) results$computed_by <- NULL
  subgroups <- stack_rows(arms, subgroup_rows, trial, options)
  tables <- list(
    null_value = if (is_ratio(options)) exp(null_value(options)) else null_value(options),
    results = results[names(results) != "bound_step"],
    bound_steps = if ("bound_step" %in% names(results)) {
      results[c("treatment", "method", "bound_step")]
    },
    test = test_terms(options),
    amounts = if (length(options$method) == 1) stack_rows(arms, fit_rows, amount_row, options),
    tables = if (length(options$method) == 1) stack_rows(arms, fit_rows, table_rows),
    stages = stack_rows(arms, fit_rows, stage_rows, options = options),
    weights = stack_rows(arms, fit_rows, weight_rows),
    arms = stack_rows(arms, arm_rows, trial, options),
    concurrent = stack_rows(arms, concurrent_row, options),
    visits = stack_rows(arms, function(arm) {
      fit_rows(replace(arm, "fits", list(arm$fits[1])), visit_rows, options = options)
    }),
    exclusions = stack_rows(arms, exclusion_rows),
    method_exclusions = stack_rows(arms, fit_rows, left_out_rows),
    tipping = stack_rows(arms, tipping_rows, trial, options),
    flow = stack_rows(arms, flow_rows),
    characteristics = stack_rows(arms, characteristic_rows, trial, options),
    homogeneity = stack_rows(arms, homogeneity_row),
    heterogeneity = stack_rows(arms, heterogeneity_row, options),
    proportional_hazards = stack_rows(arms, proportional_hazards_row, options),
    subgroups = subgroups[!names(subgroups) %in% for_interaction],
    interactions = interaction_rows(subgroups),
    combination_test = stack_rows(arms, combination_row, options),
    levels = if (options$check_level) stack_rows(arms, level_rows, options),
    failures = stack_rows(tried, failure_rows, options)
  )
  if (keep_fits) tables$fitted <- for_pooling(arms, treatments, subgroups, trial, options)
  c(tables, picture_tables(arms, trial, options))
}
