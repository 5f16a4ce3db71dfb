# Power and sample size for risks and hazards, and for any outcome with interim looks.

on_scale <- function(design, value) if (design$ratio) log(value) else value

# The part of each stage that has been enrolled by a time.
stages_by <- function(stages, time) {
  part <- pmin((time - stages$start) / (stages$end - stages$start), 1)
  for (name in c("n_control", "n_treatment", "drift")) stages[[name]] <- stages[[name]] * part
  stages$end <- pmin(stages$end, time)
  lapply(stages, `[`, part > 0)
}

true_risks <- function(design, stages) {
  p <- stages$control_rate
  odds <- design$theta * p / (1 - p)
  treated <- switch(design$measure, rd = p + design$theta, rr = p * design$theta, odds / (1 + odds))
  if (any(treated <= 1e-12 | treated >= 1 - 1e-12)) stop("a risk is impossible", call. = FALSE)
  cbind(p, treated)
}

# For each stage, the integral over the time since entry of f(the two arms' rates of events).
over_follow_up <- function(design, stages, now, f) {
  vapply(seq_along(stages$start), function(i) {
    hazard <- stages$control_hazard[i] * c(1, design$theta)
    ends <- c(0, now - stages$end[i], now - stages$start[i])
    rate <- function(time, n, own) {
      n * dexp(time, own) * exp(-design$dropout * time) * punif(time, ends[2], ends[3], FALSE)
    }
    both <- function(time) {
      f(rate(time, stages$n_control[i], hazard[1]), rate(time, stages$n_treatment[i], hazard[2]))
    }
    reach <- pmin(ends, 40 / (min(hazard) + design$dropout))
    sum(vapply(1:2, function(k) integrate(both, reach[k], reach[k + 1], rel.tol = 1e-10)$value, 1))
  }, 1)
}

stage_variances <- function(design, stages, now) {
  if (design$measure == "hr") {
    return(1 / over_follow_up(design, stages, now, function(a, b) 1 / (1 / a + 1 / b)))
  }
  each <- if (design$measure == "mean") {
    cbind(stages$sd_control, stages$sd_treatment)^2 + stages$drift^2 / 12
  } else {
    p <- true_risks(design, stages)
    p * (1 - p) / switch(design$measure, rd = 1, rr = p, p * (1 - p))^2
  }
  rowSums(each / cbind(stages$n_control, stages$n_treatment))
}

# The patients, or for hazards the expected events.
amount_by <- function(design, time) {
  stages <- stages_by(design$stages, time)
  if (design$measure != "hr") {
    return(patients_of(stages))
  }
  sum(over_follow_up(design, stages, time, `+`))
}

patients_of <- function(stages) sum(stages$n_control, stages$n_treatment)

# An analysis at a time: its weights and SE, the mean and SD of its z, its information and clock.
analysis_at <- function(design, time) {
  stages <- stages_by(design$stages, time)
  variance <- stage_variances(design, stages, time)
  n <- cbind(stages$n_control, stages$n_treatment)
  sd <- cbind(stages$sd_control, stages$sd_treatment)
  size <- 1 / rowSums(1 / n)
  scored <- design$method %in% score_methods
  like <- if (scored && design$measure != "or") "mh" else design$method
  p <- if (scored || like == "mh") true_risks(design, stages)
  weights <- prop.table(switch(like,
    moderated = planned_moderation(n, sd^2 + stages$drift^2 / 12),
    iptw = rowSums(n),
    design = if (anyNA(stages$weight)) size else stages$weight,
    mh = size * switch(design$measure, rd = 1, rr = p[, 1], p[, 1] * (1 - p[, 2])),
    1 / if (design$measure == "mean") rowSums(sd^2 / n) else variance
  ))
  se <- sqrt(sum(weights^2 * variance))
  scale <- switch(paste(design$method, design$measure),
    "mh rd" = sum(size), "mh rr" = sum(size * rowSums(n * p) / rowSums(n)), 1 / se^2
  )
  null <- on_scale(design, design$null)
  statistic <- if (scored) {
    planned_score(score_of(n * p, n, design$measure, design$method), null)
  } else {
    mean <- (on_scale(design, design$theta) - null) / se
    list(mean = mean, sd = 1, information = 1 / se^2, clock = (se * scale)^2)
  }
  c(list(weights = unname(weights), se = se), statistic)
}

# The z of the expected tables, and its SD from how it moves with each count.
planned_score <- function(score, null) {
  score$expected <- TRUE
  sd <- sqrt(score$events * (1 - score$events / score$sizes))
  slopes <- vapply(seq_along(sd), function(cell) {
    moved <- function(by) {
      score$events[cell] <- score$events[cell] + by * sd[cell]
      score_z(score, null)
    }
    (moved(1e-4) - moved(-1e-4)) / 2e-4
  }, 1)
  list(
    mean = score_z(score, null), sd = sqrt(sum(slopes^2)),
    information = 1 / score_se(score, null)^2, clock = score_moments(score, null)$variance
  )
}

last_time <- function(design) max(design$stages$end) + design$follow_up

# With the whole of alpha, and the direction of benefit if the rule names one.
planned_test <- function(design) {
  direction <- if (identical(design$rule$benefit, "lower")) -1 else sides_of(design)[1]
  list(
    alpha = design$alpha, sides = length(sides_of(design)), direction = direction,
    null = on_scale(design, design$null), ratio = design$ratio
  )
}

# The bounds that are given as z or spend beta, which depend neither on the sizes nor on theta.
planned_futility <- function(design) {
  interim <- head(design$rule$looks, -1)
  vapply(seq_along(interim), function(k) {
    futility_at(design$rule, planned_test(design), interim[seq_len(k)])
  }, 1)
}

# A column for each look, with the chances of ending above `upper`, futile, and below `lowest`.
stopping <- function(clock, upper, futility, lowest) {
  lower <- pmin(pmax(futility, lowest), upper)
  chances <- exits(clock, lower, upper)
  below <- vapply(seq_along(clock), function(k) {
    if (lowest[k] >= lower[k]) {
      return(chances[2, k])
    }
    if (lowest[k] == -Inf) 0 else exits(clock[1:k], replace(lower, k, lowest[k]), upper)[2, k]
  }, 1)
  rbind(chances[1, ], chances[2, ] - below, below, deparse.level = 0)
}

# A row for each look; a design without looks has one.
looks_ahead <- function(design) {
  rule <- design$rule %or% read_rule(list(looks = "1"))
  span <- c(design$stages$start[1], last_time(design))
  goal <- amount_by(design, span[2])
  time <- c(vapply(head(rule$looks, -1), function(fraction) {
    lacking <- function(time) amount_by(design, time) - fraction * goal
    uniroot(lacking, span, f.lower = -fraction * goal, tol = 1e-11 * diff(span))$root
  }, 1), span[2])
  at <- lapply(time, analysis_at, design = design)
  each <- function(name) vapply(at, `[[`, 1, name)
  clock <- each("clock")
  test <- arm_test(rule, planned_test(design))
  looks <- list(
    clock = clock, information = each("information"), fraction = rule$looks, final = time == span[2]
  )
  upper <- efficacy_bounds(looks, rule, test)
  effects <- vapply(head(rule$looks, -1), function(one) futile_effect(rule, test, one), 1)
  by_effect <- test$direction * (effects - test$null) * sqrt(head(looks$information, -1))
  futility <- c(if (length(rule$effects)) by_effect else design$futility, -Inf)
  harm <- mapply(harm_at, list(rule), list(test), upper, rule$looks, looks$final)
  has_harm <- length(rule$harm) || (test$sides == 2 && length(rule$benefit))
  lowest <- if (has_harm) harm else mirrored(upper, test)
  enrolled_by <- function(time) patients_of(stages_by(design$stages, time))
  centred <- function(bound) (bound - test$direction * each("mean")) / each("sd")
  chances <- stopping(clock, centred(upper), centred(futility), centred(lowest))
  list(
    look = seq_along(time), information_fraction = rule$looks, time = time,
    events = if (design$measure == "hr") rule$looks * goal,
    enrolled = vapply(time + design$delay, enrolled_by, 1),
    information = looks$information, clock = clock, efficacy_bound = upper,
    futility_bound = replace(futility, futility == -Inf, NA), harm_bound = if (has_harm) harm,
    efficacy_rate = chances[1, ] + chances[3, ] * !has_harm, futility_rate = chances[2, ],
    harm_rate = if (has_harm) chances[3, ]
  )
}

forecast_power <- function(design) sum(looks_ahead(design)$efficacy_rate)

with_sizes <- function(design, sizes) {
  design$stages[c("n_control", "n_treatment")] <- split(sizes, rep(1:2, each = length(sizes) / 2))
  design
}

# From just below the real factor that reaches the target, one step at a time as in plan_trial().
forecast_sizes <- function(design, pattern, free, target) {
  lacking <- function(sizes) target - forecast_power(with_sizes(design, sizes))
  scaled <- function(factor) ifelse(free, pmax(pattern * factor, 2), pattern)
  least <- log(1 / max(pattern[free]))
  root <- if (lacking(scaled(0)) <= 0) {
    0
  } else {
    of_log <- function(x) lacking(scaled(exp(x)))
    exp(uniroot(of_log, least + c(0, 8), extendInt = "downX", tol = 1e-8)$root)
  }
  sizes <- ceiling(scaled(root - 1.01 / min(pattern[free])))
  while (lacking(sizes) > 0) {
    progress <- ifelse(free, sizes / pattern, Inf)
    sizes <- sizes + (progress == min(progress))
  }
  sizes
}

# As power_curve(), on the estimate's scale, and without the effects that are impossible.
forecast_curve <- function(design, sizes, free, by_size) {
  null <- on_scale(design, design$null)
  reach <- on_scale(design, design$theta) - null
  if (reach == 0) {
    optimal <- analysis_at(replace(design, "method", "oracle"), last_time(design))
    reach <- 2.5 * optimal$se * planned_test(design)$direction
  }
  as.data.frame(stack_rows(by_size:20, function(tenths) {
    n <- ifelse(by_size & free, pmax(ceiling(sizes * tenths / 10), 2), sizes)
    if (!by_size) design$theta <- (if (design$ratio) exp else identity)(null + reach * tenths / 10)
    power <- attempt(forecast_power(with_sizes(design, n)))
    if (!failed(power)) c(theta = design$theta, n_total = sum(n), power = power)
  }))
}

forecast_trial <- function(design, target) {
  design$stages <- as.list(design$stages)
  design$futility <- planned_futility(design)
  pattern <- c(design$stages$n_control, design$stages$n_treatment)
  free <- rep(design$stages$enrolled == 0, 2)
  sizes <- if (is.null(target)) pattern else forecast_sizes(design, pattern, free, target)
  design <- with_sizes(design, sizes)
  stages <- design$stages
  looks <- looks_ahead(design)
  if (is.null(design$rule$posterior)) {
    looks$alpha_spent <- alpha_by_look(looks$clock, looks$efficacy_bound, planned_test(design))
  }
  looks$clock <- NULL
  last <- analysis_at(design, last_time(design))
  stops <- head(looks$efficacy_rate + looks$futility_rate + (looks$harm_rate %or% 0), -1)
  expected <- function(values) {
    if (length(design$rule) && length(values)) sum(c(stops, 1 - sum(stops)) * values)
  }
  list(
    results = list(
      theta = design$theta, power = sum(looks$efficacy_rate), se = last$se,
      n_control = sum(stages$n_control), n_treatment = sum(stages$n_treatment),
      n_total = sum(sizes),
      accrual = if (length(target)) design$accrual * min((sizes / pattern)[free]),
      events = tail(looks$events, 1), expected_n = expected(looks$enrolled),
      expected_events = expected(looks$events),
      harm_rate = if (length(looks$harm_rate)) sum(looks$harm_rate)
    ),
    stages = c(
      stages[c("n_control", "n_treatment", "enrolled")],
      list(stage = stages$number, weight = last$weights)
    ),
    curve = forecast_curve(design, sizes, free, by_size = !is.null(target)),
    looks = if (length(design$rule)) looks else list(look = NULL)
  )
}
