# Whether the effect is the same in all stages, and in all subgroups.

fewest_outcomes <- 5
for_interaction <- c(
  "effect", "variance", "fewest", "own_df", "silent", "added", "outcomes", "control_outcomes"
)

# Welch's analysis of variance, as a weighted regression on a constant.
welch_row <- function(effect, variance, df) {
  fit <- lm(effect ~ 1, weights = 1 / variance)
  k <- length(effect)
  lambda <- sum((1 - hatvalues(fit))^2 / df)
  statistic <- deviance(fit) / (k - 1) / (1 + 2 * lambda * (k - 2) / (k^2 - 1))
  df_error <- (k^2 - 1) / (3 * lambda)
  list(
    statistic = statistic, df = k - 1, df_error = df_error,
    p_value = pf(statistic, k - 1, df_error, lower.tail = FALSE)
  )
}

# A row for each stage, and a column for the controls and for the treated.
outcome_counts <- function(selection) {
  cbind(
    selection$described$observed_control %or% selection$stages$n_control,
    selection$described$observed_treatment %or% selection$stages$n_treatment
  )
}

# What Agresti and Caffo's risks add to the variance of a risk difference. `total` sums the stages.
added_variance <- function(selection, options, total = identity) {
  if (options$endpoint != "binary" || is_ratio(options)) {
    return(0)
  }
  Reduce(`+`, lapply(c("control", "treatment"), function(arm) {
    x <- total(selection$described[[paste0("events_", arm)]])
    n <- total(selection$stages[[paste0("n_", arm)]])
    (x + 1) * (n - x + 1) / (n + 2)^2 / pmax(n - 1, 1) - x * (n - x) / n^3
  }))
}

heterogeneity_row <- function(arm, options) {
  stages <- arm$first$stages
  stages$variance <- stages$variance + added_variance(arm$first, options)
  n <- outcome_counts(arm$first)
  used <- which(
    pmin(n[, 1], n[, 2]) >= fewest_outcomes & is.finite(stages$effect + stages$variance) &
      stages$variance > 0
  )
  if (length(used) > 1) {
    share <- n[, 2] / rowSums(n)
    counted <- 1 / (share^2 / (n[, 1] - 1) + (1 - share)^2 / (n[, 2] - 1))
    df <- if (options$endpoint == "continuous") stages$df else counted
    test <- welch_row(stages$effect[used], stages$variance[used], df[used])
    data.frame(
      treatment = arm$treatment, n_stages = length(used), test, flagged = test$p_value < 0.01
    )
  }
}

# A score method enters the test of interaction by its score at the effect of the `whole` arm.
subgroup_figures <- function(fit, whole, patients, options) {
  if (is.null(fit)) {
    mixed <- ave(patients$treated, patients$stage, patients$stratum) %% 1 > 0
    return(list(
      estimate = NA_real_, se = NA_real_, df = NA_real_, ci_lower = NA_real_, ci_upper = NA_real_,
      n_treatment = 0, n_control = 0, left_out = nrow(patients), effect = NA, variance = NA,
      fewest = min(tabulate(patients$treated[mixed] + 1, 2)), own_df = NA,
      silent = !is.null(whole$score), added = NA, outcomes = NA, control_outcomes = NA
    ))
  }
  natural <- natural_scale(options)
  ends <- fit$estimate + fit$se * qt(c(0.025, 0.975), fit$df)
  effect <- fit$estimate
  added <- added_variance(fit$selection, options, sum)
  variance <- fit$se^2 + added
  if (!is.null(fit$score)) {
    ends <- vapply(qnorm(c(0.975, 0.025)), score_bound, 1, score = fit$score, null = 0)
    variance <- score_se(fit$score, whole$estimate)^2
    if (variance < Inf) effect <- score_z(fit$score, whole$estimate) * sqrt(variance)
  }
  ends <- natural(ends)
  n <- unlist(fit_counts(fit, options)[1:2])
  seen <- colSums(outcome_counts(fit$selection))
  list(
    estimate = natural(fit$estimate), se = fit$se, df = fit$df, ci_lower = ends[1],
    ci_upper = ends[2], n_treatment = n[[1]], n_control = n[[2]],
    left_out = max(nrow(patients) - sum(n), 0), effect = effect, variance = variance,
    fewest = min(seen), own_df = min(fit$df, sum(seen) - 2), silent = variance %in% c(0, Inf),
    added = added, outcomes = sum(seen), control_outcomes = seen[[1]]
  )
}

# Each level is analysed as a trial of its own patients, in the whole trial's stages and windows.
subgroup_rows <- function(arm, trial, options) {
  if (!length(options$subgroup)) {
    return(NULL)
  }
  options <- list2env(as.list(options), parent = emptyenv())
  if (options$endpoint == "continuous") options$inference <- "small-sample"
  concurrent <- is.na(concurrency_reasons(trial, arm$treatment, options)) &
    trial$patients$arm %in% c(arm$treatment, options$control)
  stack_rows(options$subgroup, function(name) {
    levels <- as.character(column(trial$rows, name))
    levels[levels %in% unknown_level] <- NA
    stack_rows(unique(levels[concurrent]), function(level) {
      part <- replace(trial, "patients", list(trial$patients[levels %in% level, ]))
      part$everyone <- trial$patients
      fits <- if (!is.na(level)) analyse_arm(arm$treatment, part, options)$fits
      own <- trial$patients[concurrent & levels %in% level, ]
      own$treated <- as.numeric(own$arm == arm$treatment)
      stack_rows(names(arm$fits), function(method) {
        data.frame(
          treatment = arm$treatment, method = method, column = title_of(name, options),
          level = if (is.na(level)) unknown_level else level,
          subgroup_figures(fits[[method]], arm$fits[[method]], own, options)
        )
      })
    })
  })
}

# There is no test if a level that is large enough has no estimate, unless its outcomes are
# `silent` on the effect.
interaction_rows <- function(subgroups) {
  if (is.null(subgroups)) {
    return(NULL)
  }
  keys <- c("treatment", "method", "column")
  large <- subgroups[subgroups$fewest >= fewest_outcomes & subgroups$level != unknown_level, ]
  large <- large[!large$silent, ]
  family <- do.call(paste, lapply(large[keys], function(key) match(key, key)))
  stack_rows(split(large, family), function(rows) {
    if (nrow(rows) > 1 && !anyNA(rows$effect)) {
      test <- welch_row(rows$effect, rows$variance, rows$own_df)
      data.frame(rows[1, keys], n_levels = nrow(rows), test)
    }
  })
}
