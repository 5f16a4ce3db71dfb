# How a platform enrols. Only decisions change that, so the trials in which the same arms have
# stopped at the same looks go on together. Of a vector over the arms, the control is first.

# Each arm's SD in each stage. Outside its windows, it has that of the nearest.
arm_spreads <- function(schedule, stages) {
  do.call(cbind, lapply(unique(schedule$arm), function(arm) {
    own <- lapply(schedule[c("open", "close", "sd")], `[`, schedule$arm == arm)
    sd <- vapply(schedule$start, function(t) {
      own$sd[order(t < own$open | t >= own$close, abs(own$open - t))[1]]
    }, 1)
    ifelse(is.na(sd), stages$sd_treatment, sd)
  }))
}

planned_cells <- function(designs, model, keys, point) {
  if (is.null(keys)) {
    stages <- designs[[1]]$stages
    return(c(stages[c("start", "end")], list(
      sizes = cbind(stages$n_control, stages$n_treatment), sd = stages$sd_treatment,
      waiting = FALSE, by_root = FALSE
    )))
  }
  schedule <- read_schedule(keys, point)
  arms <- unique(schedule$arm)
  cells <- designs[[1]]$schedule
  sizes <- matrix(0, length(schedule$start), 1 + length(arms))
  control <- seq_along(cells$arm) <= nrow(sizes)
  sizes[cbind(cells$stage, ifelse(control, 1, 1 + match(cells$arm, arms)))] <- cells$n
  windows <- as_tables(keys[["arm"]] %or% keys[["arms"]])
  waits <- vapply(windows, function(window) key_number(window[["waiting"]], 0), 1)
  c(schedule[c("start", "end")], list(
    sizes = sizes, sd = arm_spreads(schedule, model$stages),
    waiting = arms %in% schedule$arm[waits == 1], by_root = schedule$allocation == "sqrt"
  ))
}

# A period runs from one of the schedule's `times` to the next. A gap, and the time after the last
# stage, go on as the stage before. Outside its windows an arm has its first or last `ratio`.
platform_of <- function(designs, model, keys, point) {
  plan <- planned_cells(designs, model, keys, point)
  times <- sort(unique(c(plan$start, plan$end)))
  stage <- findInterval(times, plan$start)
  planned <- plan$sizes[stage, -1, drop = FALSE] > 0 & times %in% plan$start
  ratio <- planned * plan$sizes[stage, -1] / plan$sizes[stage, 1]
  if (plan$by_root) ratio <- ratio * sqrt(rowSums(planned))
  for (arm in seq_along(designs)) {
    ends <- range(which(planned[, arm]))
    ratio[, arm] <- ratio[pmin(pmax(seq_along(times), ends[1]), ends[2]), arm]
  }
  size <- vapply(designs, function(design) patients_of(design$stages), 1)
  list(
    designs = designs, model = model, rule = designs[[1]]$rule, times = c(times, Inf),
    stage = stage, ratio = ratio, slots = rowSums(planned), size = size,
    rate = (rowSums(plan$sizes) / (plan$end - plan$start))[stage],
    goal = size * if (model$kind == "visits") (1 - model$dropout)^(model$visits - 1) else 1,
    opens = times[apply(planned, 2, which.max)], sd = cbind(model$stages$sd_control, plan$sd),
    waiting = plan$waiting, by_root = plan$by_root, memory = new.env()
  )
}

# Opens and closes arms, and gives each its `speed` of enrolment. Any change starts a stage.
with_open_arms <- function(state, platform) {
  now <- state$now + 1e-11 * (rev(platform$times)[2] - platform$times[1])
  period <- findInterval(now, platform$times)
  status <- state$status
  status[status == "open" & (state$filled >= platform$size * (1 - 1e-11) | now >= state$stops)] <-
    "closed"
  status[status == "coming" & now >= platform$opens] <- "open"
  ratio <- platform$ratio[period, ]
  free <- platform$slots[period] - sum(status == "open" & ratio > 0)
  status[head(which(status == "coming" & platform$waiting), max(free, 0))] <- "open"
  if (period != state$period || any(status != state$status)) state$stage <- state$stage + 1
  ratio <- ratio * (status == "open")
  if (platform$by_root) ratio <- ratio / sqrt(max(sum(ratio > 0), 1))
  speed <- c(any(ratio > 0), ratio) * (platform$rate[period] / (1 + sum(ratio)))
  replace(state, c("period", "status", "speed"), list(period, status, speed))
}

# Up to the next change or look. An arm's j-th patient comes when j - 1/2 are due.
enrolled_on <- function(state, platform) {
  pace <- (state$speed[-1] + state$speed[1]) * (state$speed[-1] > 0)
  ends <- platform$times[state$period + 0:1]
  wanted <- platform$size * ifelse(is.finite(state$stops), 1, platform$rule$looks[state$looks + 1])
  span <- max(0, min(
    c(ends[2], state$stops[state$status == "open"]) - state$now,
    ((wanted - state$filled) / pace)[pace > 0]
  ))
  state$due <- state$due + state$speed * span
  new <- floor(state$due + 0.5) - state$n
  trials <- length(state$records[[1]]$look)
  number <- platform$stage[state$period]
  for (arm in which(new > 0)) {
    cell <- drawn_cell(
      new[arm], trials, platform$model, number, if (arm > 1) platform$designs[[arm - 1]],
      platform$sd[number, arm],
      function() (state$now + span * runif(trials * new[arm]) - ends[1]) / diff(ends)
    )
    key <- paste(state$stage, arm)
    state$cells[[key]] <- Map(`+`, cell, state$cells[[key]] %or% 0)
  }
  state$n <- state$n + new
  state$filled <- state$filled + pace * span
  state$compared <- state$compared + (new[-1] + new[1]) * (pace > 0)
  state$now <- state$now + span
  state
}

arm_fit <- function(state, platform, arm) {
  units <- lapply(seq_len(state$stage), function(stage) state$cells[paste(stage, c(1, arm + 1))])
  fewest <- 1 + (platform$method == "estimated")
  units <- Filter(function(unit) min(unit[[1]]$n %or% 0, unit[[2]]$n %or% 0) >= fewest, units)
  if (!length(units)) {
    return(data.frame(estimate = NA, se = NA, df = Inf, amount = 0, clock = NA))
  }
  simulated_fit(platform$method, units, platform$designs[[arm]], platform$model)
}

# Takes the looks that are due, and parts the trials by the arms that these stop.
after_looks <- function(state, platform) {
  wanted <- platform$size * platform$rule$looks[state$looks + 1] * (1 - 1e-11)
  due <- which(is.infinite(state$stops) & state$filled >= wanted)
  if (!length(due)) {
    return(list(state))
  }
  everyone <- seq_along(state$records[[1]]$look)
  state$looks[due] <- state$looks[due] + 1
  for (arm in due) {
    state$records[[arm]] <- with_look(
      state$records[[arm]], everyone, state$looks[arm], arm_fit(state, platform, arm),
      platform$goal[arm]
    )
    state$records <- judged_together(state$records, arm, due[due <= arm], platform)
  }
  stopped <- do.call(cbind, lapply(state$records[due], function(one) one$decision != "continue"))
  kind <- drop(stopped %*% 2^seq_along(due))
  lapply(unname(split(everyone, match(kind, unique(kind)))), function(rows) {
    state$stops[due[stopped[rows[1], ]]] <- state$now + platform$designs[[1]]$delay
    state$records <- lapply(state$records, of_trials, rows)
    state$cells <- lapply(state$cells, function(cell) c(cell["n"], of_trials(cell["sums"], rows)))
    state
  })
}

# An ending() for each course that some trials took.
platform_looks <- function(platform, trials) {
  none <- 0 * platform$size
  pending <- list(list(
    now = platform$times[1], period = 0, stage = 0, status = rep("coming", length(none)),
    stops = none + Inf, looks = none, filled = none, compared = none, due = c(0, none),
    n = c(0, none), cells = list(),
    records = rep(list(no_looks(trials, platform$rule)), length(none))
  ))
  endings <- list()
  while (length(pending)) {
    state <- with_open_arms(pending[[1]], platform)
    pending <- pending[-1]
    if (all(state$status == "closed")) {
      duration <- max(state$stops) - platform$times[1]
      endings <- c(endings, list(ending(state$records, state$compared, sum(state$n), duration)))
    } else {
      pending <- c(after_looks(enrolled_on(state, platform), platform), pending)
    }
  }
  endings
}
