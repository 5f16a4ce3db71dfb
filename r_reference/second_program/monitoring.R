# Interim looks: from today's analysis, the plan and the history to every look's bound and decision.

# For each arm: its events, what its information follows, and the sum of its weights before
# scaling if they are not efficient.
amount_row <- function(fit, options) {
  patients <- fit$selection$patients
  by_unit <- function(values) as.vector(tapply(values, droplevels(patients$unit), mean))
  share <- by_unit(patients$treated)
  size <- share * (1 - share) * table(droplevels(patients$unit))
  events <- switch(options$endpoint,
    binary = sum(patients$y), survival = sum(patients$event == 1), NA
  )
  kind <- if (options$endpoint == "binary") options$measure else options$endpoint
  scale <- switch(paste(if (over_visits(options)) "visits" else kind, fit$computed_by),
    "continuous stratified" = , "rd mh" = sum(size),
    "rr mh" = sum(size * by_unit(patients$y)),
    "rd stratified" = nrow(patients),
    "rr stratified" = events,
    NA
  )
  counted <- sum(!is.na(if (over_visits(options)) patients$profile[, options$at] else patients$y))
  list(events = events, counted = if (kind == "survival") events else counted, scale = scale)
}

table_rows <- function(fit) {
  score <- fit$score
  if (length(score)) data.frame(score[c("events", "sizes", "measure")])
}

# An arm's `table_rows` as its score, if it has one.
score_today <- function(rows) {
  if (nrow(rows)) {
    both <- function(name) as.matrix(rows[paste0(name, ".", 1:2)])
    score_of(both("events"), both("sizes"), rows$measure[1], rows$method[1])
  }
}

# JSON, with every value as its text.
read_json <- function(path) {
  text <- file_text(path)
  at <- gregexpr("(?<!\\\\)\\\\ud[89ab]..\\\\ud[c-f]..", text, perl = TRUE)
  regmatches(text, at) <- list(vapply(regmatches(text, at)[[1]], function(pair) {
    intToUtf8(strtoi(substring(pair, c(3, 9), c(6, 12)), 16), allow_surrogate_pairs = TRUE)
  }, ""))
  at <- gregexpr("\"(?:[^\"\\\\]|\\\\.)*\"|[][{}:,]|[^][{}:,\"\\s]+", text, perl = TRUE)
  toml_value(list2env(list(tokens = sub("^:$", "=", regmatches(text, at)[[1]]))))
}

look_figures <- c(
  "estimate", "se", "statistic", "df", "p_value", "n_treatment", "n_control", "information",
  "information_fraction", "score_variance", "counted", "events_treatment", "events_control"
)

recorded_looks <- function(history) {
  stack_rows(if (length(history)) read_json(history)$looks, function(look) {
    figures <- lapply(setNames(nm = look_figures), function(name) {
      as.numeric(sub("null", "Inf", look[[name]] %or% NA))
    })
    data.frame(look[c("treatment", "method")], figures, final = look$final == "true", today = FALSE)
  })
}

maximum_of <- function(keys, arm) {
  name <- grep("^(max_information|(max_)?(patients|events))$", names(keys), value = TRUE)
  amount <- keys[[name]]
  if (is_table(amount)) amount <- amount[[match(arm, label_text(names(amount)))]]
  list(of = sub("max_", "", name), amount = as_number(amount))
}

todays_look <- function(row, amounts, maximum, final, test) {
  row[setdiff(look_figures, names(row))] <- NA
  row$counted <- amounts$counted
  row$information <- 1 / (if (is.null(test$score)) row$se else score_se(test$score, test$null))^2
  row$information_fraction <- switch(maximum$of,
    information = row$information, patients = amounts$counted, amounts$events
  ) / maximum$amount
  row$score_variance <- if (is.na(amounts$scale)) row$information else (amounts$scale * row$se)^2
  if (!is.null(test$score)) row$score_variance <- score_moments(test$score, test$null)$variance
  final <- final || row$information_fraction >= 1
  data.frame(row[c("treatment", "method", look_figures)], final = final, today = TRUE)
}

t_as_z <- function(t, df) -sign(t) * qnorm(pt(-abs(t), df, log.p = TRUE), log.p = TRUE)

# From the estimate's distance to the null, in the direction of benefit, to the natural scale.
# For a score method, it is the effect whose z falls short of the null's by that many SEs.
as_effect <- function(gain, test) {
  effect <- test$null + test$direction * gain
  if (test$last$method %in% score_methods) {
    z <- test$last$statistic - test$direction * gain / test$last$se
    at <- is.finite(z)
    bound <- function(z) if (test$last$today) score_bound(test$score, z, test$null) else NA
    effect[at] <- vapply(z[at], bound, 1)
  }
  to_natural(effect, test$ratio, test$risks)
}

as_interval <- function(near, far, test) {
  sort(as_effect(c(near, if (test$sides == 2) far else Inf), test), na.last = TRUE)
}

sequence_of <- function(looks) {
  data.frame(
    clock = looks$score_variance, information = looks$information,
    fraction = looks$information_fraction, final = looks$final
  )
}

# If z keeps its trend, over the planned looks to come.
chance_ahead <- function(looks, z, rule, test) {
  so_far <- sequence_of(looks)
  now <- tail(so_far, 1)
  passed <- if (now$fraction < rule$looks[1] / 2) 0 else planned_look(rule, now$fraction)
  later <- head(rule$looks, -1)
  later <- later[seq_along(later) > passed & later >= 1.001 * now$fraction]
  growth <- c(later, max(1, 1.001 * now$fraction)) / now$fraction
  ahead <- data.frame(outer(growth, unlist(now[1:3])), final = growth == max(growth))
  bounds <- tail(efficacy_bounds(rbind(so_far, ahead), rule, test), length(growth))
  trend <- z * sqrt(growth)
  here <- list(z = 0, chance = 1, clock = 1)
  sum(exits(growth, mirrored(bounds, test) - trend, bounds - trend, here))
}

after_stopping <- function(looks, bounds, test) {
  last <- nrow(looks)
  gain <- test$direction * looks$statistic[last] * looks$se[last]
  upper <- replace(looks$se * qt(pnorm(-bounds), looks$df, lower.tail = FALSE), last, gain)
  lower <- replace(mirrored(upper, test), last, gain)
  tails <- function(effect) {
    ends <- lapply(list(lower, upper), function(end) t_as_z((end - effect) / looks$se, looks$df))
    rowSums(exits(looks$score_variance, ends[[1]], ends[[2]]))
  }
  effect_at <- function(chance) {
    around <- gain + c(-4, 4) * looks$se[last]
    excess <- function(effect) tails(effect)[1] - chance
    uniroot(excess, around, extendInt = "upX", tol = 1e-10 * looks$se[last])$root
  }
  alpha <- test$alpha / test$sides
  ends <- as_interval(effect_at(alpha), effect_at(1 - alpha), test)
  p <- if (test$sides == 2) 2 * min(tails(0)) else tails(0)[1]
  c(as_effect(effect_at(0.5), test), min(p, 1), ends)
}

# The interval, and the figure that goes with the rule, for the last of `looks`.
look_interval <- function(now, bound, rule, test) {
  gain <- test$direction * now$statistic * now$se
  if (is.null(rule$posterior)) {
    reach <- now$se * qt(pnorm(-bound), now$df, lower.tail = FALSE)
    figure <- list(nominal_alpha = test$sides * pnorm(-bound))
  } else {
    sd <- 1 / sqrt(now$information + rule$precision)
    gain <- weighted.mean(c(gain, prior_gain(rule, test)), c(now$information, rule$precision))
    reach <- sd * qnorm(threshold_at(rule, now$information_fraction, now$final))
    figure <- list(posterior_probability = pnorm(gain / sd))
  }
  ends <- as_interval(gain - reach, gain + reach, test)
  c(list(ci_lower = ends[1], ci_upper = ends[2]), figure)
}

# The last of an arm's `looks`, with all that follows from them.
decided_look <- function(looks, rule, test) {
  recorded <- tail(looks, 1)
  looks$se <- 1 / sqrt(looks$information)
  now <- test$last <- tail(looks, 1)
  bounds <- efficacy_bounds(sequence_of(looks), rule, test)
  bound <- tail(bounds, 1)
  z <- test$direction * now$statistic
  if (is.null(rule$posterior) && is.finite(now$df)) z <- t_as_z(z, now$df)
  futility <- if (now$final) -Inf else futility_at(rule, test, looks$information_fraction)
  reject <- z >= bound | z <= mirrored(bound, test)
  decision <- c("efficacy", "not shown", "futility", "continue")[
    which.max(c(reject, now$final, z < futility, TRUE))
  ]
  after <- c(final_estimate = NA, final_p_value = NA, final_ci_lower = NA, final_ci_upper = NA)
  if (decision != "continue" && is.null(rule$posterior)) {
    after[] <- after_stopping(looks, bounds, test)
  }
  data.frame(
    recorded, look_interval(now, bound, rule, test), as.list(after),
    look = nrow(looks), z = z, efficacy_bound = bound, reject = reject, decision = decision,
    futility_bound = if (is.finite(futility)) futility else NA,
    conditional_power = if (reject || now$final) NA else chance_ahead(looks, z, rule, test)
  )
}

# A last look that has no more information is as far from the one before as its count says.
grown <- function(look, before) {
  last <- tail(before, 1)
  if (nrow(last) && look$score_variance < 1.001 * last$score_variance) {
    look$score_variance <- last$score_variance * max(look$counted / last$counted, 1.001)
  }
  look
}

# An arm's looks, with today's in place of the last if the data are the same.
with_today <- function(before, look, rule, test) {
  if (!NROW(before)) {
    return(look)
  }
  last <- tail(before, 1)
  alike <- c("n_treatment", "n_control", "information", "statistic")
  rounding <- 1e-6 * c(0, 0, 2 * last$information, max(1, abs(last$statistic)))
  if (all(abs(unlist(last[alike] - look[alike])) <= rounding)) {
    return(rbind(head(before, -1), grown(replace(look, "final", last$final), head(before, -1))))
  }
  ended <- decided_look(before, rule, test)$decision %in% c("efficacy", "not shown")
  if (ended) before else rbind(before, grown(look, before))
}

# `today` has tables of analyse_trial(). The rule is in the file `plan`, or else in `text`.
monitor_trial <- function(today, plan, text, history, final) {
  keys <- by_name(parse_toml(if (is.null(plan)) text else file_text(plan))[["monitoring"]])
  rule <- read_rule(keys)
  results <- as.data.frame(today$results)
  amounts <- as.data.frame(today$amounts)
  recorded <- recorded_looks(history)
  list(looks = stack_rows(union(recorded$treatment, results$treatment), function(arm) {
    looks <- recorded[recorded$treatment == arm, ]
    tables <- as.data.frame(today$tables)
    test <- c(today$test, list(score = score_today(tables[tables$treatment == arm, ])))
    if (arm %in% results$treatment) {
      row <- results[results$treatment == arm, ]
      own <- amounts[amounts$treatment == arm, ]
      look <- todays_look(row, own, maximum_of(keys, arm), final, test)
      looks <- with_today(looks, look, rule, test)
    }
    stack_rows(seq_len(nrow(looks)), function(k) decided_look(looks[seq_len(k), ], rule, test))
  }))
}
