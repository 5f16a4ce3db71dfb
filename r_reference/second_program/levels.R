# --check-level. Each `*_draws` gives a function that draws a trial under the null hypothesis.

# Residuals about the means of `group` and common slopes, over the root of 1 - leverage.
scaled_residuals <- function(patients, group, x) {
  decomposition <- qr(centred(x, group))
  y <- drop(centred(patients$y, group))
  slopes <- qr.coef(decomposition, y)
  slopes[is.na(slopes)] <- 0
  basis <- qr.Q(decomposition)[, seq_len(decomposition$rank), drop = FALSE]
  free <- 1 - 1 / tabulate(group)[group] - rowSums(basis^2)
  residual <- y - drop(basis %*% crossprod(basis, y))
  list(residual = residual / sqrt(replace(free, free < 1e-8, NA)), slopes = slopes)
}

# For the patients of one arm: their cell's mean absolute residual, shrunk towards the arm's.
shrunk_scales <- function(size, unit) {
  known <- !is.na(size)
  n <- tabulate(unit[known], max(unit))
  overall <- mean(size[known])
  own <- vapply(split(size, unit), mean, numeric(1), na.rm = TRUE)
  own[n == 0] <- overall
  within <- sum((size - own[unit])^2, na.rm = TRUE) / (sum(n) - sum(n > 0))
  excess <- sum(n * (own - overall)^2) - (sum(n > 0) - 1) * within
  between <- max(0, excess / (sum(n) - sum(n^2) / sum(n)))
  trust <- between / (between + within / n)
  (overall + replace(trust, !is.finite(trust), 0) * (own - overall))[unit]
}

continuous_draws <- function(patients, null) {
  unit <- as.integer(patients$unit)
  x <- cbind(covariate_matrix(patients), patients$treated)
  fit <- scaled_residuals(patients, 2 * unit - patients$treated, x)
  if (min(rowsum(1 - is.na(fit$residual), patients$treated)) < 2) {
    fit <- scaled_residuals(patients, unit, x)
  }
  scale <- numeric(length(unit))
  for (own in split(seq_along(unit), patients$treated)) {
    scale[own] <- shrunk_scales(abs(fit$residual[own]), unit[own])
  }
  pool <- Filter(is.finite, fit$residual / scale)
  pool <- pool - mean(pool)
  # Every method but direct is blind to a unit's mean, and direct takes no covariates.
  control <- patients$treated == 0
  centre <- tapply(patients$y[control], unit[control], mean)[unit] + null * patients$treated +
    drop(x %*% replace(fit$slopes, ncol(x), 0))
  function() {
    patients$y <- as.vector(centre + scale * pool[sample.int(length(pool), length(unit), TRUE)])
    patients
  }
}

binary_draws <- function(patients, rate, null, measure) {
  shift <- null * patients$treated
  risk <- switch(measure,
    rd = pmin(pmax(rate, -null), 1 - null) + shift,
    rr = pmin(rate, exp(-null)) * exp(shift),
    or = plogis(qlogis(rate) + shift)
  )
  function() {
    patients$y <- as.numeric(runif(length(risk)) < risk)
    patients
  }
}

ordinal_draws <- function(patients, null) {
  model <- odds_model(patients, FALSE)
  free <- is.finite(model$predictor)
  centre <- (model$predictor + null * patients$treated)[free]
  function() {
    patients$y[free] <- model$grades[findInterval(rlogis(sum(free), centre), model$cuts) + 1]
    patients
  }
}

# The times of competing events, and their incidence among those who never have the event.
competing_curve <- function(y, event) {
  in_order <- order(y, event == 0)
  event <- event[in_order]
  at_risk <- rev(seq_along(y))
  jump <- cumprod(c(1, 1 - (event > 0) / at_risk))[seq_along(y)] / at_risk
  never <- 1 - sum(jump[event == 1])
  list(times = y[in_order][event == 2], sum = cumsum(jump[event == 2]) / never)
}

survival_draws <- function(patients, null, options) {
  model <- cox_model(patients, options, FALSE, "breslow")
  risk <- exp(model$predictor + null * patients$treated)
  reaching <- function(curve, values, never) {
    c(curve$times, never)[findInterval(values, as.numeric(curve$sum)) + 1]
  }
  units <- split(seq_along(risk), patients$unit)
  draws <- Map(function(rows, hazard) {
    y <- patients$y[rows]
    competing <- competing_curve(y, patients$event[rows])
    censoring <- censoring_curve(y, patients$event[rows])
    censoring$sum <- 1 - censoring$staying[-1]
    function() {
      own <- reaching(hazard, rexp(length(rows)) / risk[rows], Inf)
      time <- ifelse(is.finite(own), own, reaching(competing, runif(length(rows)), Inf))
      end <- reaching(censoring, runif(length(rows)), max(y))
      cbind(pmin(time, end), (time <= end) * (2 - is.finite(own)))
    }
  }, units, model$hazards[match(names(units), names(model$hazards))])
  back <- order(unlist(units))
  function() {
    drawn <- stack_rows(draws, function(draw) draw())[back, ]
    patients$y <- drawn[, 1]
    patients$event <- drawn[, 2]
    patients
  }
}

null_draws <- function(patients, modelled, options) {
  null <- null_value(options)
  switch(options$endpoint,
    continuous = (if (options$summaries) normal_draws else continuous_draws)(patients, null),
    ordinal = ordinal_draws(patients, null),
    survival = survival_draws(patients, null, options),
    binary = binary_draws(patients, null = null, measure = options$measure, rate = if (modelled) {
      plogis(odds_model(patients, FALSE)$predictor)
    } else {
      ave(patients$y, patients$unit)
    })
  )
}

# Analyses each trial as the real one was. A slower kind of analysis gets fewer trials.
simulated_levels <- function(patients, methods, options) {
  scored <- any(methods %in% score_methods)
  modelled <- any(methods %in% keep_small_units) && options$endpoint != "continuous" && !scored
  slow <- any(
    modelled, scored, options$endpoint == "survival", options$inference == "permutation",
    over_visits(options)
  )
  trials <- min(if (slow) 500 else 2000, max(200, 2e6 %/% nrow(patients)))
  shuffles <- min(1999, ceiling(10 * length(sides_of(options)) / options$alpha) - 1)
  if (over_visits(options)) {
    options <- list2env(modifyList(as.list(options), list(tipping_point = FALSE)))
    draw <- visit_draws(patients, options)
  } else {
    draw <- null_draws(patients, modelled, options)
  }
  p <- vapply(seq_len(trials), function(trial) {
    set.seed(trial)
    drawn <- draw()
    fits <- fit_methods(methods, drawn, stage_table(drawn, options), options, shuffles, -trial)
    vapply(fits, function(fit) if (failed(fit)) NA_real_ else fit$p, numeric(1))
  }, numeric(length(methods)))
  rejected <- matrix(p <= options$alpha, length(methods))
  list(level = rowMeans(rejected, na.rm = TRUE), trials = rowSums(!is.na(rejected)))
}
