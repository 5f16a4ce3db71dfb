# From a scenario's keys to its designs: one for each point of the grid, and each arm of a schedule.

stage_defaults <- c(
  n_control = NA, n_treatment = NA, sd_control = NA, sd_treatment = NA, drift = 0, enrolled = 0,
  weight = NA, design_sd_control = NA, design_sd_treatment = NA, control_rate = NA,
  control_hazard = NA, duration = 1
)

key_number <- function(value, default = NA_real_) {
  if (is.null(value)) default else as_number(sub("^true$", 1, sub("^false$", 0, value)))
}

as_tables <- function(value) lapply(if (is_table(value)) list(value) else value, by_name)

# The last key varies fastest.
grid_points <- function(grid) {
  Reduce(function(points, key) {
    unlist(lapply(points, function(point) {
      lapply(as.list(grid[[key]]), function(value) c(point, setNames(list(value), key)))
    }), recursive = FALSE)
  }, names(grid), list(list()))
}

# A stage has the grid's value, or else its own, or else the scenario's.
stage_values <- function(given, keys, point) {
  as.data.frame(lapply(setNames(nm = names(stage_defaults)), function(key) {
    vapply(given, function(own) {
      key_number(point[[key]] %or% own[[key]] %or% keys[[key]], stage_defaults[[key]])
    }, 1)
  }))
}

read_schedule <- function(keys, point) {
  windows <- as_tables(keys[["arm"]] %or% keys[["arms"]])
  each <- function(key) vapply(windows, function(window) key_number(window[[key]]), 1)
  schedule <- lapply(setNames(nm = c("open", "close", "ratio", "sd", "theta")), each)
  if ("theta" %in% names(point)) schedule$theta[] <- NA
  if ("sd_treatment" %in% names(point)) schedule$sd[] <- NA
  schedule$arm <- trimmed(vapply(windows, `[[`, "", "name"))
  schedule$accrual <- key_number(point[["accrual"]] %or% keys[["accrual"]])
  usual <- if (all(is.na(schedule$ratio))) "equal" else "given"
  schedule$allocation <- folded(point[["allocation"]] %or% keys[["allocation"]] %or% usual)
  times <- sort(unique(c(schedule$open, schedule$close)))
  active <- vapply(head(times, -1), function(t) any(schedule$open <= t & t < schedule$close), NA)
  c(schedule, list(start = head(times, -1)[active], end = times[-1][active]))
}

# A matrix with a column for the control and for each arm, which is 0 where the arm is closed.
by_cell <- function(schedule, control, treated, own = NA) {
  arms <- unique(schedule$arm)
  own <- rep_len(own, length(schedule$arm))
  stack_rows(seq_along(schedule$start), function(i) {
    open <- schedule$open <= schedule$start[i] & schedule$start[i] < schedule$close
    values <- ifelse(is.na(own[open]), treated[i], own[open])
    c(control[i], replace(numeric(length(arms)), match(schedule$arm[open], arms), values))
  })
}

stage_sizes <- function(schedule, stages, so_far = NULL) {
  schedule$enrolled <- by_cell(schedule, stages$n_control, stages$n_treatment)
  schedule$enrolled[is.na(stages$n_control), ] <- NA
  if (!is.null(so_far)) schedule$enrolled[stages$enrolled == 1, ] <- so_far[stages$enrolled == 1, ]
  schedule$sd <- by_cell(schedule, stages$sd_control, stages$sd_treatment, schedule$sd)
  schedule_sizes(schedule)
}

# Where a size is too near a half to say which way it rounds, the other program's choice stands.
rounded <- function(sizes, other, schedule) {
  slack <- sizes * if (schedule$allocation == "optimal") 1e-3 else 1e-12
  if (length(other) != length(sizes)) other <- Inf
  ifelse(abs(sizes - other) <= 0.5 + slack, other, floor(sizes + 0.5))
}

arm_designs <- function(design, keys, point, given, other) {
  own <- by_name(keys[["schedule"]])
  schedule <- read_schedule(own, point)
  stages <- stage_values(given %or% rep(list(list()), length(schedule$start)), keys, point)
  so_far <- if (any(c("accrual", "allocation") %in% names(point)) && any(stages$enrolled == 1)) {
    first <- read_schedule(c(own, point["accrual"]), list())
    rounded(stage_sizes(first, stages), other, first)
  }
  sizes <- rounded(stage_sizes(schedule, stages, so_far), other, schedule)
  sd <- by_cell(schedule, stages$sd_control, stages$sd_treatment, schedule$sd)
  arms <- unique(schedule$arm)
  at <- which(sizes > 0, arr.ind = TRUE)
  design$accrual <- schedule$accrual
  design$schedule <- list(
    stage = at[, 1], start = schedule$start[at[, 1]], end = schedule$end[at[, 1]],
    arm = c("Control", arms)[at[, 2]], n = sizes[at]
  )
  lapply(trimmed(own[["treatment"]]) %or% arms, function(arm) {
    j <- match(arm, arms) + 1
    stages[c("n_control", "n_treatment", "sd_treatment")] <- list(sizes[, 1], sizes[, j], sd[, j])
    stages[c("number", "start", "end")] <- list(seq_len(nrow(stages)), schedule$start, schedule$end)
    design$theta <- na.omit(c(schedule$theta[schedule$arm == arm], design$theta))[1]
    c(design, list(arm = arm, stages = stages[sizes[, j] > 0, ]))
  })
}

# `null` is on the natural scale, like theta.
outcome_keys <- function(value, alternative) {
  endpoint <- folded(value("endpoint") %or% "continuous")
  measure <- switch(endpoint, binary = folded(value("measure") %or% "rd"), survival = "hr", "mean")
  ratio <- !measure %in% c("mean", "rd")
  turn <- if (ratio || alternative == "less") 1 else -1
  list(
    measure = measure, ratio = ratio, null = turn * key_number(value("margin"), as.numeric(ratio)),
    follow_up = key_number(value("follow_up"), 0), delay = key_number(value("delay"), 0),
    dropout = key_number(value("dropout_hazard"), 0),
    rule = if (length(value("monitoring"))) read_rule(value("monitoring"))
  )
}

# `others` has the other program's sizes for each point of the grid, for rounded().
scenario_designs <- function(keys, others = list()) {
  points <- grid_points(by_name(keys[["grid"]]))
  given <- as_tables(keys[["stage"]] %or% keys[["stages"]])
  unlist(lapply(seq_along(points), function(i) {
    point <- points[[i]]
    value <- function(key) point[[key]] %or% keys[[key]]
    design <- list(
      theta = key_number(value("theta")), alpha = key_number(value("alpha"), 0.05),
      alternative = folded(value("alternative") %or% "greater")
    )
    design <- c(design, outcome_keys(value, design$alternative))
    if (is.null(keys[["schedule"]])) {
      stages <- cbind(stage_values(given, keys, point), number = seq_along(given))
      stages$end <- cumsum(stages$duration)
      stages$start <- stages$end - stages$duration
      return(list(c(design, list(stages = stages))))
    }
    arm_designs(design, keys, point, given, if (i <= length(others)) others[[i]])
  }), recursive = FALSE)
}

# From the file at `path` if R can read it, and else from `text`, with the reason as `unread`.
plan_scenario <- function(path, text, others, methods, target) {
  keys <- if (!is.null(path)) attempt(parse_toml(file_text(path)))
  unread <- if (failed(keys)) conditionMessage(keys)
  if (is.null(keys) || failed(keys)) keys <- parse_toml(text)
  designs <- lapply(scenario_designs(keys, others), function(design) {
    design$plans <- lapply(setNames(nm = methods), function(method) {
      is_paper <- design$measure == "mean" && is.null(design$rule)
      (if (is_paper) plan_trial else forecast_trial)(c(design, list(method = method)), target)
    })
    design[names(design) != "rule"] # which holds an environment, and so cannot be sent
  })
  list(designs = designs, unread = unread)
}
