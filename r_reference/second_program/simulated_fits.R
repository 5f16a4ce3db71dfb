# Each method's estimate, SE and df in many trials at once. `amount` is the patients or events
# that it is from, and `scale` is as in amount_row().

# A row for each unit, and a column for each trial.
arm_sums <- function(units, arm, column = 1) {
  stack_rows(units, function(unit) unit[[arm]]$sums[, column])
}

arm_sizes <- function(units, arm) unname(vapply(units, function(unit) unit[[arm]]$n, 1))

as_one_unit <- function(units) {
  list(lapply(1:2, function(arm) {
    list(n = sum(arm_sizes(units, arm)), sums = Reduce(`+`, lapply(units, function(unit) {
      unit[[arm]]$sums
    })))
  }))
}

# Least squares with an intercept for each unit, and the HC2 variance.
sandwich_fit <- function(cells) {
  size <- over_arms(cells$arms, function(arm) arm$n)
  weight <- cells$arms[[1]]$n * cells$arms[[2]]$n / size
  estimate <- colSums(weight * cells$effect) / sum(weight)
  misfit <- cells$effect - for_units(estimate, cells$effect)
  meat <- over_arms(cells$arms, function(arm) {
    other <- 1 - arm$n / size
    other^2 * (arm$ss + arm$n * (other * misfit)^2) / (1 - 1 / size - other^2 / sum(weight))
  })
  list(
    estimate = estimate, se = sqrt(colSums(meat)) / sum(weight), df = sum(size - 1) - 1,
    scale = sum(weight)
  )
}

means_fit <- function(method, units, design) {
  if (method == "direct") {
    return(means_fit("estimated", as_one_unit(units), design))
  }
  arms <- lapply(1:2, function(arm) {
    n <- arm_sizes(units, arm)
    mean <- arm_sums(units, arm) / n
    list(n = n, mean = mean, ss = pmax(arm_sums(units, arm, 2) - n * mean^2, 0) * (n > 1))
  })
  cells <- list(effect = arms[[2]]$mean - arms[[1]]$mean, arms = arms)
  if (method == "stratified") {
    return(sandwich_fit(cells))
  }
  stages <- c(design$stages, list(name = design$stages$number))
  fit <- cell_fit(method, cells, stages, assumed_options(design$stages))
  if (method %in% c("ols", "wls", "wls_oracle")) fit$df <- sum(arms[[1]]$n + arms[[2]]$n - 1) - 1
  fit
}

# The scenario's weights and SDs as the options of an analysis.
assumed_options <- function(stages) {
  given <- function(values) if (!anyNA(values)) list(value = values)
  list(
    population = "compared", weights = given(stages$weight),
    design_sd_control = given(stages$design_sd_control),
    design_sd_treatment = given(stages$design_sd_treatment),
    known_sd_control = given(stages$sd_control), known_sd_treatment = given(stages$sd_treatment)
  )
}

# The weighted mean of the `fits` of single stages.
stage_wise_fit <- function(method, fits, design) {
  variance <- stack_rows(fits, `[[`, "se")^2
  stages <- c(design$stages, list(name = design$stages$number))
  w <- switch(method,
    estimated = shares(1 / variance),
    oracle = prop.table(1 / stage_variances(design, design$stages, last_time(design))),
    stage_weights(method, stages, assumed_options(design$stages))
  )
  effect <- stack_rows(fits, `[[`, "estimate")
  list(estimate = colSums(w * effect), se = sqrt(colSums(w^2 * variance)))
}

# With the variances of pooled_tables_effect().
mantel_haenszel_fit <- function(units, measure) {
  n0 <- arm_sizes(units, 1)
  n1 <- arm_sizes(units, 2)
  p0 <- arm_sums(units, 1) / n0
  p1 <- arm_sums(units, 2) / n1
  total <- function(x) colSums(n0 * n1 / (n0 + n1) * (x + 0 * p0))
  pooled <- (n0 * p0 + n1 * p1) / (n0 + n1)
  if (measure == "rd") {
    estimate <- total(p1 - p0) / total(1)
    spread <- estimate * total((n1 * (p0 - 0.5) - n0 * (p1 - 0.5)) / (n0 + n1)) +
      total(p0 + p1 - 2 * p0 * p1) / 2
    return(list(
      estimate = estimate, se = sqrt(ifelse(spread > 1e-9, spread, 0)) / total(1), scale = total(1)
    ))
  }
  top <- if (measure == "rr") p1 else p1 * (1 - p0)
  bottom <- if (measure == "rr") p0 else p0 * (1 - p1)
  agree <- (n1 * p1 + n0 * (1 - p0)) / (n0 + n1)
  variance <- if (measure == "rr") {
    total(pooled - p0 * p1) / (total(p0) * total(p1))
  } else {
    with_share <- function(x) (total(x * top) / total(top) + total(x * bottom) / total(bottom)) / 2
    with_share(agree) / total(top) + with_share(1 - agree) / total(bottom)
  }
  list(
    estimate = log(total(top) / total(bottom)), se = sqrt(variance),
    scale = if (measure == "rr") total(pooled)
  )
}

risks_fit <- function(method, units, design) {
  fit <- function(units) mantel_haenszel_fit(units, design$measure)
  switch(method,
    mh = fit(units),
    direct = fit(as_one_unit(units)),
    stage_wise_fit(method, lapply(lapply(units, list), fit), design)
  )
}

# At each event up to `now` that has both arms at risk, the odds of treated to controls at risk.
event_odds <- function(unit, now) {
  n <- length(unit$entry)
  followed <- rep(now, each = n) - unit$entry
  sorted <- order(col(unit$time), pmin(unit$time, followed))
  event <- matrix((unit$event & unit$time <= followed)[sorted], n)
  treated <- unit$treated[(sorted - 1) %% n + 1]
  at_risk <- sum(unit$treated) * col(event) - cumsum(treated) + treated
  others <- n + 1 - row(event) - at_risk
  tells <- event & at_risk > 0 & others > 0
  list(
    odds = tells * at_risk / pmax(others, 1), treated = colSums(tells * treated),
    telling = colSums(tells), events = colSums(event)
  )
}

# The log-rank's estimate is the first of Newton's steps to Cox's.
odds_fit <- function(parts, by_log_rank = FALSE) {
  total <- function(name) Reduce(`+`, lapply(parts, `[[`, name))
  odds <- t(stack_rows(parts, `[[`, "odds"))
  finite <- by_log_rank | (total("treated") > 0 & total("treated") < total("telling"))
  estimate <- numeric(nrow(odds))
  for (iteration in 1:50) {
    control <- 1 / (1 + odds * exp(estimate))
    information <- rowSums(control * (1 - control))
    step <- ifelse(finite, (total("treated") - rowSums(1 - control)) / information, 0)
    estimate <- estimate + if (by_log_rank) step else step / pmax(abs(step), 1)
    if (by_log_rank || max(abs(step)) < 1e-4) break
  }
  list(estimate = replace(estimate, !finite, NA), se = 1 / sqrt(information))
}

hazards_fit <- function(method, units, design, now) {
  if (method == "direct") {
    units <- list(sapply(names(units[[1]]), simplify = FALSE, function(name) {
      do.call(if (is.matrix(units[[1]][[name]])) rbind else c, lapply(unname(units), `[[`, name))
    }))
  }
  parts <- lapply(units, event_odds, now)
  fit <- if (method %in% c("direct", "stratified", "logrank")) {
    odds_fit(parts, method == "logrank")
  } else {
    stage_wise_fit(method, lapply(lapply(parts, list), odds_fit), design)
  }
  c(fit, list(amount = colSums(stack_rows(parts, `[[`, "events"))))
}

# A trial that has no estimate with an SE has NA.
simulated_fit <- function(method, units, design, model, now = last_time(design)) {
  fit <- switch(model$kind,
    continuous = means_fit(method, units, design),
    binary = risks_fit(method, units, design),
    survival = hazards_fit(method, units, design, now),
    ordinal = categories_fit(units),
    visits = profiles_fit(units, model$visits)
  )
  usable <- is.finite(fit$estimate + fit$se) & fit$se > 1e-14 * abs(fit$estimate)
  amount <- fit$amount %or% sum(arm_sizes(units, 1), arm_sizes(units, 2))
  data.frame(
    estimate = ifelse(usable, fit$estimate, NA), se = fit$se, df = fit[["df"]] %or% Inf,
    amount = amount, clock = if (is.null(fit$scale)) 1 / fit$se^2 else (fit$scale * fit$se)^2
  )
}
