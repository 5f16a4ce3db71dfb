# The effect and the variance of one stage, from its patients. Ratios are on the log scale.

only_effect <- function(effect, variance) {
  c(effect = effect, variance = variance, control = NA, df = Inf)
}

# The arm's coefficient from lm, with the HC2 sandwich variance and a Welch df.
mean_effect <- function(part) {
  covariates <- covariates_of(part)
  if (!length(covariates) && min(tabulate(part$treated + 1)) == 1) {
    means <- tapply(part$y - part$y[1], part$treated, mean)
    return(only_effect(means[[2]] - means[[1]], NA))
  }
  covariates <- covariates[vapply(covariates, function(x) length(unique(x)) > 1, logical(1))]
  design <- cbind(1, part$treated)
  if (length(covariates)) {
    about_mean <- lapply(covariates, function(x) if (is.numeric(x)) x - mean(x) else x)
    design <- cbind(design, model.matrix(~., as.data.frame(about_mean))[, -1])
  }
  fit <- lm.fit(design, part$y - part$y[1])
  if (qr(design[, -2])$rank == fit$rank) stop("the covariates determine the arm", call. = FALSE)
  used <- design[, !is.na(fit$coefficients), drop = FALSE]
  decomposition <- qr(used)
  projector <- backsolve(qr.R(decomposition), t(qr.Q(decomposition)))
  free <- 1 - colSums(projector * t(used))
  decisive <- abs(projector[2, ]) > 1e-8 * max(abs(projector[2, ]))
  if (any(free < 1e-10 & decisive)) stop("too few patients for the covariates", call. = FALSE)
  meat <- ifelse(free < 1e-10, 0, projector[2, ]^2 * fit$residuals^2 / free)
  if (all(tapply(part$y, part$treated, function(y) all(y == y[1])))) meat <- 0 * meat
  by_arm <- rowsum(cbind(meat, free), part$treated)
  c(
    effect = fit$coefficients[[2]], variance = sum(meat), control = by_arm[1, 1],
    df = sum(meat)^2 / sum(by_arm[, 1]^2 / by_arm[, 2])
  )
}

single_table_effect <- function(events, sizes, measure) {
  risk <- events / sizes
  switch(measure,
    rd = c(diff(risk), sum(risk * (1 - risk) / sizes)),
    rr = c(diff(log(risk)), sum(1 / events - 1 / sizes)),
    or = c(diff(qlogis(risk)), sum(1 / events + 1 / (sizes - events)))
  )
}

# Arguments have a row for each table, and the columns control and treatment.
pooled_tables_effect <- function(events, sizes, measure) {
  total <- rowSums(sizes)
  risk <- events / sizes
  weight <- sizes[, 1] * sizes[, 2] / total
  if (measure == "rd") { # Sato's variance
    effect <- weighted.mean(risk[, 2] - risk[, 1], weight)
    slope <- sizes[, 2] * (risk[, 1] - 0.5) - sizes[, 1] * (risk[, 2] - 0.5)
    discordant <- risk[, 2] * (1 - risk[, 1]) + risk[, 1] * (1 - risk[, 2])
    return(c(effect, sum(weight * (effect * slope / total + discordant / 2)) / sum(weight)^2))
  }
  if (measure == "rr") { # Greenland and Robins
    sums <- colSums(weight * risk)
    spread <- weight * (rowSums(events) / total - risk[, 1] * risk[, 2])
    return(c(diff(log(sums)), sum(spread) / prod(sums)))
  }
  top <- weight * risk[, 2] * (1 - risk[, 1]) # Robins, Breslow and Greenland
  bottom <- weight * risk[, 1] * (1 - risk[, 2])
  diagonal <- (events[, 2] + sizes[, 1] - events[, 1]) / total
  shares <- top / sum(top) + bottom / sum(bottom)
  c(
    log(sum(top) / sum(bottom)),
    sum(shares * (diagonal / sum(top) + (1 - diagonal) / sum(bottom))) / 2
  )
}

binary_effect <- function(part, measure, add_half) {
  by <- list(as.integer(part$unit), part$treated)
  events <- tapply(part$y, by, sum)
  sizes <- tapply(part$y, by, length)
  storage.mode(sizes) <- "double"
  found <- if (nrow(events) > 1) {
    pooled_tables_effect(events, sizes, measure)
  } else if (add_half && any(events == 0 | events == sizes)) {
    single_table_effect(c(events) + 0.5, c(sizes) + 1, measure)
  } else {
    single_table_effect(c(events), c(sizes), measure)
  }
  only_effect(found[[1]], found[[2]])
}

# Cox's partial likelihood for the one indicator of treatment.
hazard_effect <- function(part, ties) {
  arms <- life_table(part$y, part$event, part$treated)
  control <- arms$control
  treated <- arms$treated
  if (!any(control$events * treated$at_risk > 0) || !any(treated$events * control$at_risk > 0)) {
    return(only_effect(NA, NA))
  }
  tied <- control$events + treated$events
  time <- rep(seq_along(tied), tied)
  gone <- (ties == "efron") * (sequence(tied) - 1) / tied[time]
  log_odds <- log(treated$at_risk[time] - gone * treated$events[time]) -
    log(control$at_risk[time] - gone * control$events[time])
  score <- function(beta) sum(treated$events) - sum(plogis(beta + log_odds))
  beta <- uniroot(score, c(-30, 30), tol = 1e-14)$root
  only_effect(beta, 1 / sum(dlogis(beta + log_odds)))
}

model_effect <- function(model) {
  model <- attempt(model)
  if (failed(model)) only_effect(NA, NA) else only_effect(model$effect, model$variance)
}

one_effect <- function(part, options, add_half = options$zero_cells == "add-half") {
  switch(options$endpoint,
    continuous = mean_effect(part),
    binary = binary_effect(part, options$measure, add_half),
    ordinal = model_effect(odds_model(part)),
    survival = if (length(options$competing)) {
      model_effect(cox_model(part, options))
    } else {
      hazard_effect(part, options$ties)
    }
  )
}

pools_strata <- function(patients, options) {
  options$endpoint == "binary" && any(patients$stratum != "")
}

# What gets one weight: a unit, or with a binary outcome and strata, all units of a stage.
stage_of <- function(patients, options) {
  if (!pools_strata(patients, options)) {
    return(patients$unit)
  }
  droplevels(factor(levels(patients$stage)[patients$target], levels(patients$stage)))
}

stage_table <- function(patients, options) {
  parts <- split(patients, stage_of(patients, options))
  each <- function(f, kind = numeric(1)) unname(vapply(parts, f, kind))
  effects <- if (is_rmst(options)) {
    restricted_effects(patients, options)
  } else {
    vapply(parts, one_effect, numeric(4), options = options)
  }
  list(
    name = names(parts),
    stage_label = each(function(part) part$stage_label[1], ""),
    n_treatment = each(function(part) sum(part$treated)),
    n_control = each(function(part) sum(1 - part$treated)),
    everyone = each(function(part) sum(part$everyone[!duplicated(part$unit)])),
    effect = unname(effects["effect", ]), variance = unname(effects["variance", ]),
    control = unname(effects["control", ]), df = unname(effects["df", ])
  )
}

# Each stage's dates, and each arm's means, SDs or counts in it.
described <- function(patients, options) {
  stage <- stage_of(patients, options)
  y <- if (over_visits(options)) tested_outcome(patients, options) else patients$y
  by_arm <- function(name, values, f) {
    cells <- unname(tapply(values, list(stage, patients$treated), f))
    setNames(list(cells[, 2], cells[, 1]), paste0(name, c("_treatment", "_control")))
  }
  means <- function() by_arm("mean", y, function(y) mean(y, na.rm = TRUE))
  figures <- switch(if (over_visits(options)) "visits" else options$endpoint,
    visits = c(by_arm("observed", !is.na(y), sum), means()),
    continuous = c(means(), by_arm("sd", y, sd)),
    ordinal = means(),
    binary = by_arm("events", y, sum),
    survival = by_arm("events", patients$event == 1, sum)
  )
  if ("start" %in% names(patients)) {
    figures$start <- as.vector(tapply(patients$start, stage, min))
    figures$end <- as.vector(tapply(patients$end, stage, max))
  }
  figures
}
