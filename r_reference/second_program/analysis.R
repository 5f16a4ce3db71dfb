# analyse_trial(): the rows and the options in, the tables of results out.

default_options <- list(
  sparse = "error", endpoint = "continuous", measure = "rd", zero_cells = "error",
  method = "estimated", alpha = 0.05, alternative = "greater", inference = "asymptotic",
  adjust = "none", population = "compared", combination_test = FALSE, check_level = FALSE
)

# An environment, because `$` on a list would take options$stage_order for options$stage.
complete_options <- function(options) {
  options <- list2env(c(default_options, Filter(length, options)), parent = emptyenv())
  if ("all" %in% options$method) {
    plain <- options$endpoint == "continuous" && !length(options$covariate)
    known <- plain && !is.null(options$known_sd_control)
    allowed <- c(
      direct = !length(options$covariate), iptw = TRUE, design = TRUE, estimated = TRUE,
      oracle = known, ols = plain, wls_oracle = known, wls = plain,
      mh = options$endpoint == "binary"
    )
    options$method <- names(which(allowed))
  }
  options
}

attempt <- function(expression) tryCatch(expression, error = identity)

failed <- function(value) inherits(value, "error")

analyse_arm <- function(treatment, trial, options) {
  arm <- select_patients(trial, treatment, options)
  arm$treatment <- treatment
  arm$stages <- stage_table(arm$patients, options)
  fits <- sapply(options$method, simplify = FALSE, function(method) {
    attempt(method_fit(method, arm$patients, arm$stages, options))
  })
  arm$errors <- Filter(failed, fits)
  arm$fits <- Filter(Negate(failed), fits)
  if (!length(arm$fits)) stop(arm$errors[[1]])
  arm
}

method_results <- function(method, arms, size, trial, options) {
  arms <- Filter(function(arm) method %in% names(arm$fits), arms)
  if (!length(arms)) {
    return(NULL)
  }
  each <- function(name) vapply(arms, function(arm) arm$fits[[method]][[name]], numeric(1))
  statistic <- (each("estimate") - null_value(options)) / each("se")
  p <- tail_area(statistic, each("df"), options$alternative)
  correlate <- function() control_correlation(method, arms, nrow(trial$patients), options)
  family <- adjust_family(p, size, correlate, options)
  side <- options$alternative
  reach <- -each("se") * qt(family$level / (1 + (side == "two-sided")), each("df"))
  natural <- if (is_ratio(options)) exp else identity
  results <- data.frame(
    treatment = vapply(arms, `[[`, "", "treatment"), method = method,
    estimate = natural(each("estimate")), se = each("se"), statistic = statistic,
    df = each("df"), p_value = family$p,
    ci_lower = natural(if (side == "less") -Inf else each("estimate") - reach),
    ci_upper = natural(if (side == "greater") Inf else each("estimate") + reach),
    reject = family$p <= options$alpha,
    n_treatment = vapply(arms, function(arm) sum(arm$patients$treated), numeric(1)),
    n_control = vapply(arms, function(arm) sum(1 - arm$patients$treated), numeric(1))
  )
  if (options$adjust != "none") results$p_unadjusted <- p
  results
}

stack_rows <- function(items, f, ...) do.call(rbind, lapply(items, f, ...))

stage_rows <- function(arm, options) {
  stages <- arm$stages
  data.frame(
    treatment = arm$treatment, stage = stages$name,
    n_treatment = stages$n_treatment, n_control = stages$n_control,
    effect = if (is_ratio(options)) exp(stages$effect) else stages$effect,
    se = sqrt(stages$variance)
  )
}

weight_rows <- function(arm) {
  methods <- intersect(names(arm$fits), c("iptw", "design", "estimated", "oracle"))
  stack_rows(methods, function(method) {
    data.frame(
      treatment = arm$treatment, method = method, stage = arm$stages$name,
      weight = arm$fits[[method]]$weights
    )
  })
}

all_stages_testable <- function(stages) all(is.finite(stages$effect) & stages$variance > 0)

homogeneity_row <- function(arm) {
  stages <- arm$stages
  if (length(stages$name) > 1 && all_stages_testable(stages)) {
    fit <- lm(stages$effect ~ 1, weights = 1 / stages$variance)
    data.frame(
      treatment = arm$treatment, statistic = deviance(fit), df = fit$df.residual,
      p_value = pchisq(deviance(fit), fit$df.residual, lower.tail = FALSE)
    )
  }
}

combination_row <- function(arm, options) {
  stages <- arm$stages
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
  if (options$check_level) {
    levels <- simulated_levels(arm$patients, names(arm$fits), options)
    data.frame(treatment = arm$treatment, method = names(arm$fits), levels)
  }
}

exclusion_rows <- function(arm) {
  if (length(arm$left_out)) {
    data.frame(
      treatment = arm$treatment, reason = names(arm$left_out), rows = as.vector(arm$left_out)
    )
  }
}

# `rows` is a data frame or a list of columns. The options have the names of pt_bridge's.
analyse_trial <- function(rows, options) {
  options <- complete_options(options)
  trial <- prepare_trial(as.list(rows), options)
  unknown <- setdiff(c(options$control, options$treatment), trial$patients$arm)
  if (length(unknown)) stop("there is no arm '", unknown[1], "'", call. = FALSE)
  treatments <- unique(options$treatment) %or%
    setdiff(natural_levels(trial$patients$arm), options$control)
  tried <- lapply(treatments, function(name) attempt(analyse_arm(name, trial, options)))
  arms <- Filter(Negate(failed), tried)
  failures <- stack_rows(seq_along(tried), function(i) {
    errors <- if (failed(tried[[i]])) tried[i] else tried[[i]]$errors
    if (length(errors)) data.frame(treatment = treatments[i], reason = errors[[1]]$message)
  })
  list(
    results = stack_rows(options$method, method_results, arms, length(tried), trial, options),
    stages = stack_rows(arms, stage_rows, options),
    weights = stack_rows(arms, weight_rows),
    exclusions = stack_rows(arms, exclusion_rows),
    homogeneity = stack_rows(arms, homogeneity_row),
    combination_test = stack_rows(arms, combination_row, options),
    levels = stack_rows(arms, level_rows, options),
    failures = failures
  )
}
