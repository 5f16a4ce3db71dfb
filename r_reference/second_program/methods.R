# Each method's estimate, SE and df, from the patients and the table of stages.

# An option's value for each stage: by name, in order, or one for all.
for_stages <- function(given, stages) {
  if (is.null(given$stage)) {
    if (!length(given$value) %in% c(1, length(stages$name))) {
      stop("give one weight or SD for each analysed stage", call. = FALSE)
    }
    return(rep_len(given$value, length(stages$name)))
  }
  at <- rep(NA, length(stages$name))
  for (names in list(stages$name, stages$stage_label)) {
    at[is.na(at)] <- match(names, given$stage)[is.na(at)]
    at[is.na(at)] <- match(likeness(names), likeness(given$stage))[is.na(at)]
  }
  if (anyNA(at)) stop("a stage has no weight or SD", call. = FALSE)
  given$value[at]
}

stage_weights <- function(method, stages, options) {
  precision <- function(sd_control, sd_treatment) {
    1 / (for_stages(sd_control, stages)^2 / stages$n_control +
      for_stages(sd_treatment, stages)^2 / stages$n_treatment)
  }
  one <- list(value = 1)
  raw <- switch(method,
    estimated = 1 / stages$variance,
    oracle = precision(options$known_sd_control, options$known_sd_treatment),
    iptw = if (options$population == "all-arms") {
      stages$everyone
    } else {
      stages$n_control + stages$n_treatment
    },
    design = if (is.null(options$weights)) {
      precision(options$design_sd_control %or% one, options$design_sd_treatment %or% one)
    } else {
      for_stages(options$weights, stages)
    }
  )
  prop.table(raw)
}

# Each patient weighted by the inverse of the chance of their own arm.
patient_level_iptw <- function(patients, options) {
  in_unit <- ave(patients$y, patients$unit, FUN = length)
  in_cell <- ave(patients$y, patients$unit, patients$treated, FUN = length)
  if (options$population == "all-arms") in_unit <- patients$everyone
  weight <- in_unit / in_cell / sum(in_unit[!duplicated(patients$unit)])
  y <- patients$y - patients$y[1]
  residual <- y - ave(y, patients$unit, patients$treated)
  list(
    estimate = sum(weight * y * (2 * patients$treated - 1)),
    se = sqrt(sum(weight^2 * residual^2 * in_cell / (in_cell - 1)))
  )
}

weighted_fit <- function(method, patients, stages, options) {
  w <- stage_weights(method, stages, options)
  terms <- w^2 * stages$variance
  fit <- list(estimate = sum(w * stages$effect), se = sqrt(sum(terms)), df = Inf, weights = w)
  if (method == "iptw" && options$endpoint == "continuous" && !length(options$covariate)) {
    fit <- modifyList(fit, patient_level_iptw(patients, options))
  }
  if (options$inference == "small-sample") {
    fit$df <- sum(terms)^2 / sum((terms^2 / stages$df)[terms > 0])
    if (method == "estimated") fit$se <- fit$se * sqrt(1 + 4 * sum(w * (1 - w) / stages$df))
  }
  fit
}

regression_fit <- function(method, patients, stages, options) {
  patients$y <- patients$y - patients$y[1]
  model <- if (nlevels(patients$unit) > 1) y ~ treated + unit else y ~ treated
  variance <- switch(method,
    ols = rep(1, nrow(patients)),
    wls = ave(residuals(lm(model, patients))^2, patients$unit, patients$treated),
    wls_oracle = ifelse(
      patients$treated == 1,
      for_stages(options$known_sd_treatment, stages)[patients$unit],
      for_stages(options$known_sd_control, stages)[patients$unit]
    )^2
  )
  if (min(variance) <= 1e-26 * max(patients$y^2) && method == "wls") {
    stop("a cell's variance is zero", call. = FALSE)
  }
  fit <- lm(model, patients, weights = 1 / variance)
  row <- summary(fit)$coefficients["treated", ]
  cells <- tapply(1 / variance, list(patients$unit, patients$treated), sum)
  list(
    estimate = row[[1]], se = row[[2]], df = fit$df.residual,
    weights = prop.table(1 / rowSums(1 / cells))
  )
}

# Each stage's part of the estimator's denominator.
mantel_haenszel_weights <- function(patients, options) {
  in_unit <- function(x) ave(x, patients$unit)
  term <- (1 - patients$treated) * switch(options$measure,
    rd = in_unit(patients$treated),
    rr = patients$y * in_unit(patients$treated),
    or = patients$y * in_unit(patients$treated * (1 - patients$y))
  )
  prop.table(c(rowsum(term, stage_of(patients, options))))
}

pooled_fit <- function(method, patients, options) {
  if (method == "direct") patients$unit <- factor("all")
  found <- one_effect(patients, options, method == "direct" && options$zero_cells == "add-half")
  list(
    estimate = found[["effect"]], se = sqrt(found[["variance"]]),
    df = if (options$inference == "small-sample") found[["df"]] else Inf,
    weights = if (method == "mh") mantel_haenszel_weights(patients, options)
  )
}

method_fit <- function(method, patients, stages, options) {
  if (method %in% score_methods) {
    return(score_fit(method, patients, options))
  }
  fit <- switch(method,
    direct = ,
    mh = pooled_fit(method, patients, options),
    ols = ,
    wls = ,
    wls_oracle = regression_fit(method, patients, stages, options),
    moderated = moderated_fit(cells_of(patients)),
    stratified = (if (is_rmst(options)) restricted_fit else stratified_fit)(patients, options),
    logrank = logrank_fit(patients),
    weighted_fit(method, patients, stages, options)
  )
  with_variance(fit)
}

with_variance <- function(fit) {
  if (!is.finite(fit$estimate + fit$se) || fit$se <= 1e-14 * abs(fit$estimate)) {
    stop("a count or a variance is zero", call. = FALSE)
  }
  fit
}

# For each method, its fit with the unadjusted p-value, or an error. `all_arms` selects for joint.
fit_methods <- function(methods, patients, stages, options, shuffles, seed, all_arms = NULL) {
  fits <- sapply(methods, simplify = FALSE, function(method) {
    if (over_time(options)) {
      return(stages$fit)
    }
    if (method == "joint") {
      return(attempt(joint_fit(all_arms(), patients, options)))
    }
    if (over_visits(options)) {
      return(attempt(visit_fit(patients, options)))
    }
    attempt(method_fit(method, patients, stages, options))
  })
  good <- Filter(Negate(failed), fits)
  tests <- if (options$inference == "permutation" && length(good)) {
    permutation_tests(good, patients, stages, options, shuffles, seed)
  }
  fits[names(good)] <- Map(function(fit, method) {
    null <- null_value(options)
    fit$statistic <- (fit$estimate - null) / fit$se
    if (!is.null(fit$score)) fit$statistic <- score_z(fit$score, null)
    if (is.null(tests)) {
      return(c(fit, list(p = tail_area(fit$statistic, fit$df, options$alternative))))
    }
    fit$df <- Inf
    c(fit, list(p = permutation_p(tests[[method]], options), test = tests[[method]]))
  }, good, names(good))
  fits
}

is_ratio <- function(options) {
  if (is_rmst(options)) {
    return(FALSE)
  }
  if (options$endpoint == "continuous") {
    return(length(options$transform) > 0 || identical(options$measure, "ratio"))
  }
  options$endpoint != "binary" || options$measure != "rd"
}

# A finite difference of risks stays between -1 and 1.
to_natural <- function(x, ratio, risks) {
  if (ratio) exp(x) else ifelse(risks & is.finite(x) & abs(x) > 1, sign(x), x)
}

natural_scale <- function(options) {
  function(x) to_natural(x, is_ratio(options), options$endpoint == "binary")
}

# On the scale of the estimate.
null_value <- function(options) {
  if (is_ratio(options)) {
    return(log(options$null_value %or% options$margin %or% 1))
  }
  sign <- if (options$alternative == "greater") -1 else 1
  options$null_value %or% (sign * (options$margin %or% 0))
}

tail_area <- function(statistic, df, alternative) {
  switch(alternative,
    greater = pt(statistic, df, lower.tail = FALSE),
    less = pt(statistic, df),
    "two-sided" = 2 * pt(-abs(statistic), df)
  )
}
