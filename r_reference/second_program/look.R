# One arm's look. It is a list of its figures, with the `plan` that it was taken under.

t_as_z <- function(t, df) -sign(t) * qnorm(pt(-abs(t), df, log.p = TRUE), log.p = TRUE)

# From the estimate's distance to the null, in the direction of benefit, to the natural scale.
# For a score method, it is the effect whose z falls short of the null's by that many SEs.
as_effect <- function(gain, look, test) {
  effect <- test$null + test$direction * gain
  if (look$method %in% score_methods) {
    z <- look$statistic - test$direction * gain * sqrt(look$information)
    at <- is.finite(z)
    score <- look$score_test
    bound <- function(z) if (length(score)) score_bound(score, z, test$null) else NA
    effect[at] <- vapply(z[at], bound, 1)
  }
  to_natural(effect, test$ratio, test$risks)
}

as_interval <- function(near, far, look, test) {
  ends <- as_effect(c(near, if (test$sides == 2) far else Inf), look, test)
  list(ci_lower = min(ends), ci_upper = max(ends))
}

# Looks at another statistic keep the alpha that they spent, and tell nothing of this one.
sequence_of <- function(looks) {
  each <- function(name) vapply(looks, function(look) as.numeric(look[[name]]), 1)
  steps <- data.frame(
    clock = each("score_variance"), information = each("information"),
    fraction = each("information_fraction"), df = each("df"), final = FALSE
  )
  for (k in seq_along(looks)[-1]) {
    if (!same_statistic(looks[[k - 1]]$plan, looks[[k]]$plan)) {
      for (name in c("clock", "information")) {
        shrink <- 1e-12 * steps[k, name] / steps[k - 1, name]
        steps[seq_len(k - 1), name] <- steps[seq_len(k - 1), name] * shrink
      }
    }
  }
  steps$final[length(looks)] <- looks[[length(looks)]]$final
  steps
}

# In a family, the earlier looks' bounds are found anew, unless they spent more or by another rule.
used_bounds <- function(looks, succeeded) {
  now <- looks[[length(looks)]]
  stays <- vapply(head(looks, -1), function(look) {
    is.null(now$plan$rule$family) || !same_spending(look$plan, now$plan) ||
      look$others_succeeded > succeeded
  }, TRUE)
  vapply(head(looks, max(0, which(stays))), function(look) look$efficacy_bound, 1)
}

# `steps` with the planned looks to come, and their bounds.
with_looks_ahead <- function(steps, rule, test) {
  now <- tail(steps, 1)
  passed <- if (now$fraction < rule$looks[1] / 2) 0 else planned_look(rule, now$fraction)
  later <- head(rule$looks, -1)
  later <- later[seq_along(later) > passed & later >= 1.001 * now$fraction]
  growth <- c(later, max(1, 1.001 * now$fraction)) / now$fraction
  ahead <- data.frame(outer(growth, unlist(now[1:3])), final = growth == max(growth))
  whole <- rbind(steps[names(ahead)], ahead)
  cbind(whole, bound = efficacy_bounds(whole, rule, test, steps$bound))
}

# If z keeps its trend.
chance_ahead <- function(steps, z, rule, test) {
  ahead <- tail(with_looks_ahead(steps, rule, test), -nrow(steps))
  growth <- ahead$clock / tail(steps$clock, 1)
  trend <- z * sqrt(growth)
  here <- list(z = 0, chance = 1, clock = 1)
  chances <- exits(growth, mirrored(ahead$bound, test) - trend, ahead$bound - trend, here)
  sum(if (length(rule$benefit)) chances[1, ] else chances)
}

after_stopping <- function(steps, now, test) {
  last <- nrow(steps)
  se <- 1 / sqrt(steps$information)
  gain <- test$direction * now$statistic * se[last]
  upper <- replace(se * qt(pnorm(-steps$bound), steps$df, lower.tail = FALSE), last, gain)
  lower <- replace(mirrored(upper, test), last, gain)
  tails <- function(effect) {
    ends <- lapply(list(lower, upper), function(end) t_as_z((end - effect) / se, steps$df))
    rowSums(exits(steps$clock, ends[[1]], ends[[2]]))
  }
  effect_at <- function(chance) {
    excess <- function(effect) tails(effect)[1] - chance
    uniroot(excess, gain + c(-4, 4) * se[last], extendInt = "upX", tol = 1e-10 * se[last])$root
  }
  alpha <- test$alpha / test$sides
  p <- if (test$sides == 2) 2 * min(tails(0)) else tails(0)[1]
  ends <- as_interval(effect_at(alpha), if (test$sides == 2) effect_at(1 - alpha), now, test)
  found <- c(list(estimate = as_effect(effect_at(0.5), now, test), p_value = min(p, 1)), ends)
  setNames(found, paste0("final_", names(found)))
}

# The interval, and the figure that goes with the rule.
look_interval <- function(now, bound, rule, test) {
  se <- 1 / sqrt(now$information)
  gain <- test$direction * now$statistic * se
  if (is.null(rule$posterior)) {
    reach <- se * qt(pnorm(-bound), now$df, lower.tail = FALSE)
    figure <- list(nominal_alpha = test$sides * pnorm(-bound))
  } else {
    sd <- 1 / sqrt(now$information + rule$precision)
    gain <- weighted.mean(c(gain, prior_gain(rule, test)), c(now$information, rule$precision))
    reach <- sd * qnorm(threshold_at(rule, now$information_fraction, now$final))
    figure <- list(posterior_probability = pnorm(gain / sd))
  }
  c(as_interval(gain - reach, gain + reach, now, test), figure)
}

as_z <- function(t, df) if (is.finite(df)) t_as_z(t, df) else t

# The bound of an interim look, and whether the outcome on which futility is judged is below it.
futility_of <- function(now, fractions) {
  rule <- now$plan$rule
  test <- arm_test(rule, now$plan$futility_test %or% now$plan$test)
  judged <- if (length(now$plan$futility_test)) {
    lapply(setNames(nm = c("estimate", "se", "statistic", "df", "z")), function(name) {
      now[[paste0("futility_", name)]] %or% NA
    })
  } else {
    df <- if (length(rule$posterior)) Inf else now$df
    c(now[c("estimate", "statistic", "z")], se = 1 / sqrt(now$information), df = df)
  }
  effect <- futile_effect(rule, test, now$information_fraction)
  if (is.na(effect)) {
    bound <- futility_at(rule, now$plan$test, fractions)
    shown <- if (length(rule$power)) min(bound, now$efficacy_bound) else bound
    return(list(bound = shown, futile = isTRUE(judged$z < bound)))
  }
  gain <- test$direction * ((if (test$ratio) log else identity)(judged$estimate) - effect)
  needed <- test$direction * judged$statistic - if (is.finite(gain)) gain / judged$se else gain
  list(bound = min(as_z(needed, judged$df), 40), futile = isTRUE(gain < 0))
}

decision_of <- function(now, futile) {
  harmed <- isTRUE(now$z <= now$harm_bound)
  c("harm", "efficacy", "not shown", "futility", "continue")[
    which.max(c(harmed && now$z < now$efficacy_bound, now$reject, now$final, futile, TRUE))
  ]
}

# What the alpha rule adds. An arm that `stops` has the inference after stopping in any case.
with_alpha <- function(now, steps, test, stops) {
  rule <- now$plan$rule
  now$alpha_spent <- tail(alpha_by_look(steps$clock, steps$bound, test), 1)
  if (length(rule$efficacy)) {
    whole <- if (now$final) steps else with_looks_ahead(steps, rule, test)
    test$alpha <- tail(alpha_by_look(whole$clock, whole$bound, test), 1)
  }
  now$arm_alpha <- test$alpha
  stops <- stops || now$decision != "continue"
  if (stops) modifyList(now, after_stopping(steps, now, test)) else now
}

# The look `now`, after the looks `before`, with all that follows from them.
decided_look <- function(before, now, succeeded = 0, stops = FALSE) {
  rule <- now$plan$rule
  test <- arm_test(rule, now$plan$test, succeeded)
  looks <- c(before, list(now))
  steps <- sequence_of(looks)
  steps$bound <- efficacy_bounds(steps, rule, test, used_bounds(looks, succeeded))
  bound <- now$efficacy_bound <- tail(steps$bound, 1)
  now$look <- length(looks)
  now$z <- as_z(test$direction * now$statistic, if (length(rule$posterior)) Inf else now$df)
  now$direction <- c("lower", "none", "higher")[sign(now$statistic) + 2]
  now$reject <- now$z >= bound || now$z <= mirrored(bound, test)
  if (length(rule$family)) now$others_succeeded <- succeeded
  futility <- if (now$final) list(bound = NA, futile = FALSE) else futility_of(now, steps$fraction)
  if_any <- function(bound) if (isTRUE(bound > -Inf)) bound else NA
  now$futility_bound <- if_any(futility$bound)
  now$harm_bound <- if_any(harm_at(rule, test, bound, now$information_fraction, now$final))
  now$decision <- decision_of(now, futility$futile)
  goes_on <- now$decision %in% c("continue", "futility")
  now$conditional_power <- if (goes_on) chance_ahead(steps, now$z, rule, test) else NA
  now <- modifyList(now, look_interval(now, bound, rule, test))
  if (is.null(rule$posterior)) with_alpha(now, steps, test, stops) else now
}
