# One arm's looks in many trials. Its `record` has each look's clock and fraction, NA if it was
# passed over, and of the latest the estimate, the decision, and how that stands to the truth.

no_looks <- function(trials, rule) {
  by_look <- matrix(NA_real_, trials, length(rule$looks))
  c(list(clocks = by_look, fractions = by_look), data.frame(
    look = numeric(trials), tested = FALSE, final = FALSE, estimate = NA_real_, se = NA_real_,
    df = Inf, amount = 0, decision = "continue", missed = NA
  ))
}

latest <- function(by_look) {
  by_look[cbind(seq_len(nrow(by_look)), max.col(!is.na(by_look), "last"))]
}

# A look that has no estimate, or no more information than the one before, is not tested.
with_look <- function(record, rows, look, fit, goal) {
  if (!length(rows)) {
    return(record)
  }
  fraction <- fit$amount / goal
  final <- look == ncol(record$clocks) | fraction >= 1
  clock <- latest(record$clocks)[rows]
  growth <- fraction / latest(record$fractions)[rows]
  stalled <- !is.na(clock) & fit$clock < 1.001 * clock
  tested <- !is.na(fit$estimate) & (is.na(clock) | (growth > 1 & (final | !stalled)))
  clock <- ifelse(stalled, clock * pmax(growth, 1.001), fit$clock)
  record$clocks[rows, look] <- ifelse(tested, clock, NA)
  record$fractions[rows, look] <- ifelse(tested, fraction, NA)
  now <- data.frame(fit[c("estimate", "se", "df", "amount")], look, tested, final)
  for (name in names(now)) record[[name]][rows] <- now[[name]]
  record$decision[rows[final & !tested]] <- "not shown"
  record
}

remembered <- function(memory, key, value) {
  key <- paste(key, collapse = " ")
  if (is.null(memory[[key]])) memory[[key]] <- value
  memory[[key]]
}

# For trials that had the same looks. Their bounds are those of their mean information, since the
# differences between them move a bound by about 0.01, and in both directions.
decisions_alike <- function(own, design, passed, memory) {
  rule <- design$rule
  test <- arm_test(rule, design$test, passed)
  taken <- !is.na(own$clocks[1, ])
  fractions <- colMeans(own$fractions)[taken]
  fraction <- tail(fractions, 1)
  final <- own$final[1]
  clocks <- exp(colMeans(log(own$clocks / latest(own$clocks))))[taken]
  looks <- list(clock = clocks, fraction = fractions, final = final & fractions == fraction)
  against <- function(effect) {
    t <- test$direction * (own$estimate - effect) / own$se
    if (length(rule$posterior)) {
      look <- list(information = 1 / own$se^2, fraction = fraction, final = final)
      return(list(z = t, bound = bound_at(look, NULL, 0, rule, replace(test, "null", effect))))
    }
    key <- c(passed, final, round(fractions, 3), round(log(clocks), 2))
    bound <- remembered(memory, key, tail(efficacy_bounds(looks, rule, test), 1))
    list(z = if (all(is.infinite(own$df))) t else t_as_z(t, own$df), bound = bound)
  }
  crosses <- function(at) at$z >= at$bound | at$z <= mirrored(at$bound, test)
  at <- against(test$null)
  futility <- if (!final) {
    key <- c("futility", round(fractions, 3))
    remembered(memory, key, futility_at(rule, design$test, fractions))
  }
  short <- test$direction * (futile_effect(rule, test, fraction) - own$estimate) > 1e-9 * own$se
  holds <- cbind(
    efficacy = if (length(rule$benefit)) at$z >= at$bound else crosses(at),
    harm = at$z <= harm_at(rule, test, at$bound, fraction, final), "not shown" = final,
    futility = at$z < (futility %or% -Inf) | short %in% TRUE, continue = TRUE
  )
  decision <- colnames(holds)[max.col(holds, "first")]
  list(decision = decision, missed = crosses(against(design$effect)))
}

of_trials <- function(figures, rows) {
  lapply(figures, function(x) if (is.matrix(x)) x[rows, , drop = FALSE] else x[rows])
}

# `passed` counts, in each trial, the arms that have passed their share of alpha on.
judged <- function(record, rows, design, memory, passed = 0 * record$look) {
  rows <- rows[record$tested[rows]]
  had <- (!is.na(record$clocks)) %*% 2^seq_len(ncol(record$clocks)) + record$final
  kind <- (had + passed * 2^(ncol(record$clocks) + 1))[rows]
  for (alike in split(rows, match(kind, unique(kind)))) {
    found <- decisions_alike(of_trials(record, alike), design, passed[alike[1]], memory)
    for (name in names(found)) record[[name]][alike] <- found[[name]]
  }
  record
}

# The latest look of the arm `index`. In a family, each success tests the other arms' last looks
# again, and those that are of this time: the arms `today`.
judged_together <- function(records, index, today, platform) {
  successes <- function() {
    wins <- Reduce(`+`, lapply(records, function(record) record$decision == "efficacy"), 0)
    wins * length(platform$rule$family)
  }
  judge <- function(arm, rows) {
    judged(records[[arm]], which(rows), platform$designs[[arm]], platform$memory, passed)
  }
  passed <- successes()
  records[[index]] <- judge(index, records[[index]]$tested)
  while (any(more <- successes() > passed)) {
    passed <- successes()
    for (arm in seq_along(records)) {
      open <- !records[[arm]]$decision %in% c("efficacy", "harm")
      records[[arm]] <- judge(arm, more & open & (records[[arm]]$final | arm %in% today))
    }
  }
  records
}

# One comparison of times to an event. Interim looks come at counts of events, unless its last
# analysis is due before.
survival_looks <- function(platform, trials) {
  design <- platform$designs[[1]]
  units <- followed_units(design, platform$model, trials)
  times <- stack_rows(units, function(unit) ifelse(unit$event, unit$entry + unit$time, Inf))
  times <- matrix(times[order(col(times), times)], nrow(times))
  last <- last_time(design)
  goal <- amount_by(design, last)
  record <- no_looks(trials, design$rule)
  when <- numeric(trials)
  for (look in seq_along(design$rule$looks)) {
    now <- times[max(ceiling(design$rule$looks[look] * goal - 1e-9), 1), ] + 1e-11 * last
    if (look == length(design$rule$looks)) now[] <- last
    rows <- which(record$decision == "continue" & now <= last)
    fit <- simulated_fit(platform$method, units, design, platform$model, pmin(now, last))
    record <- with_look(record, rows, look, fit[rows, ], goal)
    record <- judged(record, rows, design, platform$memory)
    when[rows] <- now[rows]
  }
  n <- findInterval(when + design$delay, sort(unlist(lapply(units, `[[`, "entry"))))
  list(ending(list(record), list(n), n, when + design$delay - design$stages$start[1]))
}

# What is kept of trials that have ended.
ending <- function(records, sizes, total_n, duration) {
  arms <- Map(function(record, n) {
    data.frame(record[c("look", "tested", "estimate", "amount", "decision", "missed")], n = n)
  }, records, sizes)
  c(arms, list(data.frame(total_n = total_n + 0 * records[[1]]$look, duration = duration)))
}

monitored_arm <- function(own, design, method, by_events) {
  is <- function(decision) own$decision == decision
  stops <- list(efficacy_rate = is("efficacy"), futility_rate = is("futility"))
  if (length(c(design$rule$harm, design$rule$benefit))) stops$harm_rate <- is("harm")
  figures <- arm_figures(design, ifelse(own$tested, own$estimate, NA), is("efficacy"), own$missed)
  figures <- c(figures, stops[-1], list(expected_n = own$n))
  if (by_events) figures$expected_events <- own$amount
  arm <- design[["arm"]] %or% ""
  rbind(
    figure_sums(figures, "results", arm, method),
    stack_rows(seq_along(design$rule$looks), function(look) {
      planned <- list(information_fraction = design$rule$looks[look])
      figure_sums(c(planned, lapply(stops, `&`, own$look == look)), "looks", arm, method, look)
    })
  )
}

# In a two-sided test, a null arm's harm is a false rejection too.
monitored_trials <- function(platform, shown, trials) {
  by_events <- platform$model$kind == "survival"
  if (by_events && length(platform$designs) > 1) {
    not_simulated("it has no platform of several arms whose looks come at counts of events")
  }
  endings <- (if (by_events) survival_looks else platform_looks)(platform, trials)
  ended <- lapply(seq_along(endings[[1]]), function(part) {
    do.call(Map, c(list(f = c), lapply(endings, `[[`, part)))
  })
  test <- platform$designs[[1]]$test
  gain <- test$direction * (vapply(platform$designs, `[[`, 1, "effect") - test$null)
  null <- which(gain == 0 | (gain < 0 & test$sides == 1))
  falsely <- Reduce(`|`, lapply(ended[null], function(own) {
    own$decision %in% c("efficacy", if (test$sides == 2) "harm")
  }), logical(trials))
  whole <- c(list(null_arms = length(null), familywise_error = falsely), ended[[length(ended)]])
  rbind(
    stack_rows(which(shown), function(arm) {
      monitored_arm(ended[[arm]], platform$designs[[arm]], platform$method, by_events)
    }),
    figure_sums(whole, "platform", "", platform$method)
  )
}
