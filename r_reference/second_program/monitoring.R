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
  if (over_time(options)) scale <- NA
  counted <- sum(!is.na(if (over_visits(options)) patients$profile[, options$at] else patients$y))
  list(events = events, counted = if (kind == "survival") events else counted, scale = scale)
}

table_rows <- function(fit) {
  score <- fit$score
  if (length(score)) data.frame(score[c("events", "sizes", "measure")])
}

of_arm <- function(found, table, arm) {
  rows <- as.data.frame(found[[table]])
  rows[rows$treatment == arm, ]
}

look_figures <- c(
  "estimate", "se", "statistic", "df", "p_value", "n_treatment", "n_control", "information",
  "information_fraction", "score_variance", "counted", "events_treatment", "events_control"
)
futility_figures <- c("estimate", "se", "statistic", "df", "n_treatment", "n_control")

# An arm's figures in `found`, which has tables of analyse_trial().
analysed_look <- function(found, arm, maximum, plan) {
  look <- as.list(of_arm(found, "results", arm))
  look <- look[intersect(c("method", look_figures), names(look))]
  amounts <- of_arm(found, "amounts", arm)
  look$information <- 1 / look$se^2
  look$score_variance <- if (is.na(amounts$scale)) look$information else (amounts$scale * look$se)^2
  if (nrow(rows <- of_arm(found, "tables", arm))) {
    both <- function(name) as.matrix(rows[paste0(name, ".", 1:2)])
    look$score_test <- score_of(both("events"), both("sizes"), rows$measure[1], rows$method[1])
    look$score_variance <- score_moments(look$score_test, plan$test$null)$variance
    look$information <- 1 / score_se(look$score_test, plan$test$null)^2
  }
  look$information_fraction <- switch(maximum$of,
    information = look$information, patients = amounts$counted, amounts$events
  ) / maximum$amount
  c(look, list(counted = amounts$counted, maximum = maximum, plan = plan, own = TRUE))
}

with_futility <- function(look, figures, own) {
  if (length(figures$statistic) && length(test <- look$plan$futility_test)) {
    look[paste0("futility_", futility_figures)] <- as.list(figures[futility_figures])
    direction <- arm_test(look$plan$rule, test)$direction
    look$futility_z <- as_z(direction * figures$statistic, figures$df)
    look$own_futility <- own
  }
  look
}

# A look of the history. With an analysis of its data, `source`, the figures are from that.
earlier_look <- function(row, source, before, plan) {
  figures <- function(names, stem = "") {
    held <- Filter(length, setNames(row[paste0(stem, names)], names))
    lapply(held, function(text) as.numeric(sub("null", "Inf", text)))
  }
  maximum <- list(of = plan$terms$of, amount = as_number(row$maximum))
  if (is.null(source)) {
    look <- c(figures(look_figures), list(method = row$method, maximum = maximum, plan = plan))
    look$own <- FALSE
  } else {
    look <- analysed_look(source$found, source$arm, maximum, plan)
    look$score_variance <- grown(before, look, TRUE)
  }
  look$final <- row$final == "true"
  if (is.null(source[["futility"]])) {
    return(with_futility(look, figures(futility_figures, "futility_"), FALSE))
  }
  with_futility(look, of_arm(source[["futility"]], "results", source$arm), TRUE)
}

# A look's score variance, or 0 if it has not grown since the looks `before`. One that `must_end`
# and has no more information is as far from the one before as its count says.
grown <- function(before, look, must_end) {
  last <- if (length(before)) before[[length(before)]]
  if (is.null(last) || !same_statistic(last$plan, look$plan)) {
    return(look$score_variance)
  }
  amount <- function(one) one$information_fraction * one$maximum$amount
  informed <- look$score_variance >= 1.001 * last$score_variance
  further <- last$maximum$of != look$maximum$of | amount(look) > amount(last) * (1 + 1e-12)
  more <- look$counted / last$counted
  has_grown <- informed & further | must_end & more > 1
  if (!has_grown) {
    return(0)
  }
  if (informed) look$score_variance else last$score_variance * max(more, 1.001)
}

# The steps after one earlier run, whose `entries` have the `index` of their row among the looks.
after_run <- function(steps, entries, rows, sources, plan, run) {
  new <- list()
  for (entry in Filter(function(entry) entry$action == "look", entries)) {
    source <- Find(function(one) one$index == entry$index, sources)
    before <- standing(steps, entry$treatment)
    new[[entry$treatment]] <- earlier_look(rows[[entry$index]], source, before, plan)
  }
  arms <- function(action) {
    unlist(lapply(entries, function(entry) if (entry$action == action) entry$treatment))
  }
  steps <- with_looks(steps, new, arms("retest"), plan, run)
  for (arm in arms("update")) steps[[arm]] <- lapply(steps[[arm]], replace, "superseded", TRUE)
  steps
}

# What stands before the looks of the run `today`. The last plan is read from today's own.
replayed <- function(history, sources, today, keys, test) {
  entries <- entries_of(history)
  each <- function(f) unlist(lapply(entries, f))
  runs <- as.numeric(each(function(entry) entry$run))
  indices <- cumsum(each(function(entry) entry$action %in% c("look", "retest")))
  entries <- Map(c, entries, index = indices)
  planned <- which(each(function(entry) length(entry[["plan"]]) > 0))
  steps <- list()
  for (run in unique(runs)) {
    for (at in planned[runs[planned] == run]) {
      terms <- entries[[at]]$plan
      plan <- if (at == max(planned)) plan_of(terms, keys, test) else plan_of(terms)
    }
    steps <- Reduce(corrected, entries[runs == run], steps)
    if (run != today) {
      steps <- after_run(steps, entries[runs == run], history$looks, sources, plan, run)
    }
  }
  list(steps = steps, plan = plan)
}

maximum_of <- function(keys, arm) {
  name <- grep("^(max_information|(max_)?(patients|events))$", names(keys), value = TRUE)
  amount <- keys[[name]]
  if (is_table(amount)) amount <- amount[[match(arm, label_text(names(amount)))]]
  list(of = sub("max_", "", name), amount = as_number(amount))
}

same_data <- function(last, look) {
  alike <- c("n_treatment", "n_control", "information", "statistic")
  rounding <- 1e-6 * c(0, 0, 2 * last$information, max(1, abs(last$statistic)))
  isTRUE(all(abs(unlist(last[alike]) - unlist(look[alike])) <= rounding))
}

# Whitehead's deletion method: an ended arm's later data stand in for its last look, or follow that
# if the arm was closed between looks.
later_look <- function(looks, look) {
  last <- looks[[length(looks)]]
  follows <- last$decision == "continue" && isTRUE(grown(looks, look, TRUE) > 0)
  look$earlier <- length(looks) - !follows
  look$score_variance <- grown(head(looks, look$earlier), look, TRUE)
  look$final <- last$final || look$information_fraction >= 1
  if (isTRUE(look$score_variance > 0)) look
}

updated <- function(looks, look) {
  last <- looks[[length(looks)]]
  succeeded <- if (same_spending(last$plan, look$plan)) last[["others_succeeded"]]
  look <- decided_look(head(looks, look$earlier), look, succeeded %or% 0, stops = TRUE)
  figures <- c("estimate", "p_value", "ci_lower", "ci_upper")
  found <- if (length(look$plan$rule$posterior)) {
    look[c(figures[-2], "posterior_probability")]
  } else {
    c(setNames(look[paste0("final_", figures)], figures), alpha = look$arm_alpha)
  }
  found <- c(found, look[c("n_treatment", "n_control", "z")], bound = look$efficacy_bound)
  setNames(found, paste0("updated_", names(found)))
}

# Each analysed arm has a `new` look, or the `same` data as at its last, or `later` data, or none.
sort_arms <- function(steps, today, futility, keys, plan, final) {
  found <- list(new = list(), same = NULL, later = list())
  closed_at_once <- function(arm) has_ended(steps, arm) & !length(standing(steps, arm))
  for (arm in Filter(Negate(closed_at_once), as.data.frame(today$results)$treatment)) {
    looks <- standing(steps, arm)
    last <- if (length(looks)) looks[[length(looks)]]
    ended <- has_ended(steps, arm)
    look <- analysed_look(today, arm, if (ended) last$maximum else maximum_of(keys, arm), plan)
    if (length(last) && same_data(last, look)) {
      found$same <- c(found$same, arm)
    } else if (ended) {
      found$later[[arm]] <- later_look(looks, look)
    } else if (isTRUE((look$score_variance <- grown(looks, look, final)) > 0)) {
      look$final <- final | look$information_fraction >= 1
      found$new[[arm]] <- with_futility(look, of_arm(futility, "results", arm), TRUE)
    }
  }
  found
}

# `today` and `futility` have tables of analyse_trial(), and `sources` those of earlier looks' data.
# The rule is in the file `plan`, or else in `text`. The history may hold the run `run`, which is
# today's, and whose looks are made anew. Each look comes back as a list of its own.
monitor_trial <- function(today, futility, sources, plan, text, history, run, final) {
  keys <- by_name(parse_toml(if (is.null(plan)) text else file_text(plan))[["monitoring"]])
  past <- replayed(read_history(history), sources, run, keys, today$test)
  arms <- sort_arms(past$steps, today, futility, keys, past$plan, final)
  steps <- past$steps
  analysed <- c(as.data.frame(today$results)$treatment, today$failures$treatment)
  ended <- Filter(function(arm) {
    unchanged <- !isTRUE(last_step(steps, arm)$superseded) && !arm %in% analysed
    state_of(steps, arm) == "not shown" && (unchanged || arm %in% names(arms$later))
  }, names(steps))
  steps <- with_looks(steps, arms$new, union(arms$same, ended), past$plan, run, arms$later)
  shown <- function(look, arm) {
    inner <- c("plan", "score_test", "maximum", "action", "superseded")
    c(treatment = arm, look[setdiff(names(look), inner)])
  }
  looks <- lapply(names(steps), function(arm) lapply(standing(steps, arm), shown, arm))
  latest <- lapply(Filter(length, looks), function(own) {
    last <- own[[length(own)]]
    last$decision <- state_of(steps, last$treatment)
    later <- arms$later[[last$treatment]]
    since <- if (length(later)) updated(standing(steps, last$treatment), later)
    c(last[names(last) != "run"], since)
  })
  list(looks = do.call(c, looks), results = latest)
}
