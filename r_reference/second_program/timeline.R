# The figures behind the pictures of the whole trial: its arms over time, and its controls' drift.
# Without dates, stage k runs from k - 1.5 to k - 0.5.

whole_stages <- function(stage) outer(sort(unique(as.integer(stage))), c(1.5, 0.5), "-")

# `arms` is one arm, or the controls that are pooled.
open_spans <- function(arms, trial) {
  patients <- trial$patients
  windows <- trial$windows
  if (is.null(windows)) {
    return(whole_stages(patients$stage[patients$arm %in% arms]))
  }
  if (length(arms) > 1 || !arms %in% windows$arm) {
    return(rbind(range(patients$date)))
  }
  ends <- replace(windows$close, is.infinite(windows$close), max(patients$date))
  cbind(windows$open, ends)[windows$arm == arms, , drop = FALSE]
}

# From the first to the last analysed control of each stage, where the arm was open.
used_spans <- function(arm, trial) {
  controls <- arm$first$patients[arm$first$patients$treated == 0, ]
  if (is.null(trial$windows)) {
    return(whole_stages(controls$stage))
  }
  used <- stage_spans(droplevels(controls$stage), controls$date)
  open <- open_spans(arm$treatment, trial)
  spans <- cbind(c(outer(used[, 1], open[, 1], pmax)), c(outer(used[, 2], open[, 2], pmin)))
  spans[spans[, 1] <= spans[, 2], , drop = FALSE]
}

control_label <- function(options) {
  controls <- unique(options$control)
  paste0(paste(controls, collapse = " + "), if (length(controls) > 1) " (pooled)")
}

timeline_rows <- function(arms, trial, options) {
  rows <- function(kind, name, spans) {
    data.frame(kind, name, start = unname(spans[, 1]), end = unname(spans[, 2]))
  }
  controls <- unique(options$control)
  stages <- levels(trial$patients$stage)
  timeline <- rbind(
    rows("open", control_label(options), open_spans(controls, trial)),
    stack_rows(setdiff(trial$patients$arm, controls), function(arm) {
      rows("open", arm, open_spans(arm, trial))
    }),
    stack_rows(arms, function(arm) rows("used", arm$treatment, used_spans(arm, trial))),
    rows("stage", stages, trial$spans %or% whole_stages(seq_along(stages)))
  )
  timeline[!is.na(timeline$start), ]
}

# A mean with its t interval, a share with Wilson's, or a rate with that of its log.
drift_figures <- function(y, event, endpoint) {
  n <- length(y)
  z <- c(-1, 1) * qnorm(0.975)
  centre <- if (endpoint == "survival") sum(event == 1) / sum(y) else mean(y)
  ends <- switch(endpoint,
    survival = centre * exp(z / sqrt(sum(event == 1))),
    binary = (centre + z^2 / (2 * n) + z * sqrt(centre * (1 - centre) / n + z^2 / (4 * n^2))) /
      (1 + z^2 / n),
    if (n > 1) centre + qt(c(0.025, 0.975), n - 1) * sd(y) / sqrt(n) else NA
  )
  if (!all(is.finite(ends))) ends <- c(NA_real_, NA_real_)
  data.frame(n, centre = if (is.finite(centre)) centre else NA, lower = ends[1], upper = ends[2])
}

# Of all controls with an outcome. Those of a time in which no arm was open come last, if any.
drift_rows <- function(trial, options) {
  patients <- trial$patients
  y <- if (over_visits(options)) tested_outcome(patients, options) else patients$y
  if (over_time(options)) y <- own_slopes(patients)
  counted <- which(patients$arm %in% options$control & !is.na(y))
  by_stage <- split(counted, patients$stage[counted])
  rows <- data.frame(stage = names(by_stage), stack_rows(by_stage, function(own) {
    drift_figures(y[own], patients$event[own], options$endpoint)
  }))
  rows[length(options$stage) | rows$stage != "none" | rows$n > 0, ]
}

picture_tables <- function(arms, trial, options) {
  c(
    list(timeline = timeline_rows(arms, trial, options), drift = drift_rows(trial, options)),
    curve_tables(arms, trial, options)
  )
}
