# From the raw rows to the patients of each comparison.

`%or%` <- function(value, default) if (length(value)) value else default

no_selected_row <- "missing outcome: no row of the subject passes the filter"
randomised_later <- "randomised after the as-of date"
yes_words <- c("y", "yes", "1", "true", "t")

column <- function(rows, name) {
  if (!name %in% names(rows)) stop("there is no column '", name, "'", call. = FALSE)
  rows[[match(name, names(rows))]]
}

numbers <- function(rows, name) {
  values <- column(rows, name)
  if (is.numeric(values)) {
    return(values)
  }
  values[values %in% c("", ".", "NA")] <- NA
  converted <- suppressWarnings(as.numeric(values))
  if (any(!is.finite(converted) & !is.na(values))) {
    stop("column '", name, "' holds something that is not a number", call. = FALSE)
  }
  converted
}

# Sorted with stage 10 after stage 9.
natural_levels <- function(labels) {
  labels <- unique(labels)
  key <- if (all(is_number(labels))) {
    as.numeric(sub(",", ".", labels))
  } else {
    padded <- gsub("([0-9]+)", paste0("\001", strrep("0", 30), "\\1"), tolower(labels))
    gsub("\0010*([0-9]{30})", "\001\\1", padded, perl = TRUE)
  }
  labels[order(key, labels, method = "radix")]
}

# At the given sites, or without them at any site. A window with no site holds at all.
is_open <- function(windows, arm, dates, sites = NULL) {
  Reduce(`|`, lapply(which(windows$arm == arm), function(i) {
    there <- if (is.null(sites) || is.na(windows$site[i])) TRUE else sites == windows$site[i]
    dates >= windows$open[i] & dates <= windows$close[i] & there
  }), FALSE)
}

# Sets of open arms, in which those with the windows' earlier arms come first.
open_arms <- function(windows, patients) {
  arms <- unique(windows$arm)
  open <- lapply(arms, is_open, windows = windows, dates = patients$date, sites = patients$site)
  names <- apply(do.call(cbind, open), 1, function(is) {
    paste(paste(arms[is] %or% "none", collapse = " + "), "open")
  })
  factor(names, unique(names[do.call(order, lapply(open, `!`))]))
}

# Crossed, with the first varying slowest. Strata whose names are alike differ in unseen marks.
strata_of <- function(patients, rows, windows, options) {
  strata <- lapply(options$strata, function(name) {
    labels <- as.character(column(rows, name))
    if (anyNA(labels)) refused("a stratum is missing")
    factor(labels, options$strata_orders[[name]] %or% natural_levels(labels))
  })
  if (!is.null(patients$site)) strata <- c(strata, list(open_arms(windows, patients)))
  if (!length(strata)) {
    return(factor(""))
  }
  names <- do.call(paste, c(strata, sep = ", "))
  codes <- do.call(paste, lapply(strata, as.integer))
  first <- do.call(order, c(list(match(names, options$stratum_order)), strata))
  first <- first[!duplicated(codes[first])]
  repeats <- ave(first, names[first], FUN = seq_along) - 1
  factor(codes, codes[first], paste0(names[first], strrep("\037", repeats)))
}

arm_windows <- function(patients, options) {
  windows <- options$windows
  if (is.null(windows)) {
    arms <- setdiff(unique(patients$arm), setdiff(options$control, pool_names(options)))
    ends <- vapply(arms, function(arm) range(patients$date[patients$arm == arm]), numeric(2))
    windows <- list(arm = arms, open = ends[1, ], close = ends[2, ])
  }
  controls <- patients$arm[pooled_arms(patients$arm, options) %in% options$control]
  for (arm in setdiff(patients$arm, setdiff(controls, windows$arm))) {
    if (!all(is_open(windows, arm, patients$date, patients$site)[patients$arm == arm])) {
      stop("a patient of '", arm, "' is outside the arm's window", call. = FALSE)
    }
  }
  windows
}

# Walks through time, and starts a stage whenever the open arms differ from the moment before.
stages_from_dates <- function(dates, windows, cuts) {
  marks <- unique(c(windows$open, windows$close[is.finite(windows$close)], cuts, dates))
  by_day <- all(marks == round(marks))
  if (by_day) {
    moments <- sort(unique(c(marks, marks + 1)))
    lasting <- rep(TRUE, length(moments))
  } else {
    marks <- sort(marks)
    between <- (marks[-1] + marks[-length(marks)]) / 2
    moments <- sort(c(marks, between, max(marks) + 1))
    lasting <- moments %in% c(between, dates)
  }
  open <- lapply(unique(windows$arm), function(arm) as.integer(is_open(windows, arm, moments)))
  state <- do.call(paste0, open)
  run <- cumsum(c(TRUE, state[-1] != state[-length(state)]) | moments %in% cuts)
  stages <- unique(run[grepl("1", state) & lasting])
  stage <- match(run[match(dates, moments)], stages)
  first <- match(seq_len(max(run)), run)
  is_mark <- moments[first] %in% marks
  start <- ifelse(by_day | is_mark, moments[first], moments[pmax(first - 1, 1)])
  end <- c(start[-1] - by_day, max(dates, start))
  structure(
    factor(ifelse(is.na(stage), "none", stage), c(seq_along(stages), "none")),
    spans = rbind(cbind(start, end)[stages, , drop = FALSE], NA)
  )
}

# 1 for the event, 2 for a competing one, and 0 for the one value that remains, or `several`.
# Where there is only Y, a blank is that value, unless the column has a code for what is unknown.
event_flag <- function(values, event, competing = NULL, has_code = FALSE, optional = FALSE,
                       several = FALSE) {
  blank <- is.na(values) | values %in% c("", ".")
  values[blank | values %in% "NA"] <- NA
  if (any(blank) && !has_code && all(values %in% c(event, competing, NA))) {
    flagged <- tolower(intersect(event, values) %or% event)
    if (!all(flagged %in% c("y", "yes"))) stop("there are only events and blanks", call. = FALSE)
    values[blank] <- ""
  }
  others <- setdiff(values, c(event, competing, NA))
  absent <- !optional && !any(event %in% values)
  if (any(absent, event %in% competing, length(others) > 1 && length(event) == 1 && !several)) {
    stop("the event column must hold the event value and at most one other", call. = FALSE)
  }
  replace(values %in% event + 2 * values %in% competing, is.na(values), NA)
}

censor_flag <- function(codes, competing) {
  competing <- as.numeric(competing)
  if (0 %in% competing) stop("a competing event must be a code other than 0", call. = FALSE)
  (codes == 0) + 2 * codes %in% competing
}

grades <- function(rows, name, levels) {
  if (is.null(levels)) {
    return(as.integer(factor(numbers(rows, name))))
  }
  values <- column(rows, name)
  if (!all(values %in% c(levels, "", ".", "NA", NA))) {
    stop("column '", name, "' has a category that the levels lack", call. = FALSE)
  }
  match(values, levels)
}

read_outcome <- function(patients, rows, options) {
  coded <- isTRUE(options$event_has_code)
  optional <- "no-events" %in% options$allow
  flags <- function(name, competing, optional) {
    several <- "several-non-events" %in% options$allow
    event_flag(column(rows, name), options$event, competing, coded, optional, several)
  }
  patients$y <- switch(options$endpoint,
    binary = flags(options$outcome, NULL, optional),
    ordinal = grades(rows, options$outcome, options$levels),
    numbers(rows, options$outcome)
  )
  if (options$endpoint == "binary") {
    patients$y[after_the_day(rows, options$outcome_date, options)] <- NA
    if (imputes(options)) patients <- with_lacking(patients, rows, options)
  }
  if (options$endpoint == "survival") {
    patients$event <- if (is.null(options$censor)) {
      flags(options$status, options$competing, FALSE)
    } else {
      censor_flag(numbers(rows, options$censor), options$competing)
    }
    if (length(options$as_of)) patients <- censored_on_the_day(patients, rows, options)
    patients$y <- replace(tied_times(patients$y), is.na(patients$event), NA)
  }
  for (i in seq_along(options$covariate)) {
    as_kind <- if (options$covariate[i] %in% options$factor) as.character else identity
    patients[[paste0("x", i)]] <- as_kind(column(rows, options$covariate[i]))
  }
  patients
}

# `y` is then 0, or NA for a subject who has no outcome and is not to be imputed.
with_profiles <- function(patients, rows, profile, options) {
  if (is.null(profile)) options$at <- 1
  patients$profile <- profile %or% cbind(only = patients$y)
  patients$unobserved <- rowSums(!is.na(patients$profile)) == 0
  patients$y <- ifelse(patients$unobserved & !imputes(options), NA, 0)
  if (!is.null(options$baseline)) patients$base <- numbers(rows, options$baseline)
  patients
}

# Each time as the first of a run of times that differ by no more than a rounding.
tied_times <- function(times) {
  distinct <- sort(unique(times))
  run <- cumsum(c(TRUE, diff(distinct) > 1.5e-8 * mean(distinct)))
  distinct[match(run, run)][match(times, distinct)]
}

# The first and last date in each stage; NULL without dates.
stage_spans <- function(stage, dates) {
  if (length(dates)) cbind(tapply(dates, stage, min), tapply(dates, stage, max))
}

stages_in_time <- function(labels, dates) {
  stages <- natural_levels(labels[!is.na(labels)])
  spans <- stage_spans(factor(labels, stages), dates)
  if (is.null(spans)) stages else stages[order(spans[, 1], spans[, 2])]
}

# The row of a subject who has no selected one may hold the binary outcome of another visit.
without_other_visits <- function(found, options) {
  rows <- found$rows
  if (options$endpoint == "binary" && length(found$profile)) {
    unselected <- is.na(found$profile[, 1])
    rows[[options$outcome]][unselected] <- "NA"
    for (name in options$outcome_date) rows[[name]][unselected] <- NA
  }
  rows
}

# One row for each patient, with the columns under fixed names.
prepare_trial <- function(rows, options) {
  found <- patient_rows(rows, options)
  rows <- without_other_visits(found, options)
  patients <- data.frame(arm = as.character(column(rows, options$arm)))
  patients$row <- seq_len(nrow(patients))
  check_pools(c(patients$arm, found$later), options)
  pooled <- pooled_arms(patients$arm, options)
  gone <- lapply(list(vanished = found$vanished, later = found$later), pooled_arms, options)
  if (length(options$as_of)) {
    drop_what_is_ahead(options, replace(rows, options$arm, list(pooled)), gone$later)
  }
  windows <- NULL
  if (!is.null(options$date)) {
    patients$date <- column(rows, options$date)
    if (!is.null(options$site) && !all(is.na(options$windows$site))) {
      patients$site <- as.character(column(rows, options$site))
    }
    if (anyNA(patients)) refused("an arm, date or site is missing")
    windows <- arm_windows(patients, options)
  }
  patients$stage <- if (!is.null(options$stage)) {
    labels <- as.character(column(rows, options$stage))
    factor(labels, options$stage_order %or% stages_in_time(labels, patients$date))
  } else if (is.null(windows)) {
    factor("all")
  } else {
    stages_from_dates(patients$date, windows, options$cut)
  }
  patients$stratum <- strata_of(patients, rows, windows, options)
  if (anyNA(patients)) refused("an arm or a stage is missing")
  spans <- attr(patients$stage, "spans") %or% stage_spans(patients$stage, patients$date)
  windows <- pooled_windows(windows, patients$arm, options)
  patients[c("member", "arm")] <- list(patients$arm, pooled)
  randomised <- patients
  patients <- (if (options$summaries) cell_patients else read_outcome)(patients, rows, options)
  if (over_visits(options)) patients <- with_profiles(patients, rows, found$profile, options)
  if (over_time(options)) patients <- with_courses(patients, found$profile)
  list(
    patients = patients, rows = rows, windows = windows, input_rows = found$read,
    vanished = gone$vanished, later = gone$later, spans = spans, randomised = randomised
  )
}

# For every patient of any arm, the first reason not to count in this comparison; NA if none.
concurrency_reasons <- function(trial, treatment, options) {
  patients <- trial$patients
  own <- patients$arm == treatment
  unit <- paste(as.integer(patients$stage), as.integer(patients$stratum))
  eligible <- eligible_for(trial, treatment, options)
  rules <- list(
    "control not concurrent: stage without the arm" = !patients$stage %in% patients$stage[own],
    "control not concurrent: outside the arm's window" =
      if (!is.null(trial$windows)) !is_open(trial$windows, treatment, patients$date, patients$site),
    "control not eligible for the arm" = if (length(eligible)) !eligible,
    "control not concurrent: stratum without the arm" = !unit %in% unit[own],
    "missing outcome" = is.na(patients$y),
    "missing covariate" = rowSums(is.na(patients[grep("^(x|base)", names(patients))])) > 0
  )
  reason <- rep(NA_character_, nrow(patients))
  for (name in rev(names(rules))) reason[rules[[name]]] <- name
  reason
}

# For one stratum: the stage that each of `stages` is analysed with, or NA if it is dropped.
stage_targets <- function(stage, treated, stages, policy) {
  sparse_in <- function(these) {
    min(tabulate(treated[stage %in% these] + 1, 2)) < if (policy == "keep") 1 else 2
  }
  sparse <- vapply(stages, sparse_in, logical(1))
  if (policy != "merge") {
    if (any(sparse) && policy == "error") stop("a stage is sparse", call. = FALSE)
    return(ifelse(sparse, NA, stages))
  }
  first <- Position(function(i) !sparse_in(stages[seq_len(i)]), seq_along(stages))
  if (is.na(first)) stop("a stratum is sparse even after merging", call. = FALSE)
  cummax(ifelse(sparse | seq_along(stages) <= first, stages[first], stages))
}

# The analysed patients, with `unit`, `treated` and `everyone` (the unit's patients of all arms).
select_patients <- function(trial, treatment, options, keep_small) {
  patients <- trial$patients
  patients$treated <- as.numeric(patients$arm == treatment)
  reason <- concurrency_reasons(trial, treatment, options)
  compared <- patients$arm %in% c(treatment, options$control)
  target <- rep(NA_integer_, nrow(patients))
  label <- rep(NA_character_, nrow(patients))
  if (length(trial$spans)) patients$start <- patients$end <- NA_real_
  for (stratum in unique(as.integer(patients$stratum[patients$treated == 1]))) {
    here <- as.integer(patients$stratum) == stratum
    stages <- sort(unique(as.integer(patients$stage[here & patients$treated == 1])))
    usable <- here & compared & is.na(reason) & !(patients$unobserved %or% FALSE)
    targets <- stage_targets(
      as.integer(patients$stage[usable]), patients$treated[usable], stages,
      if (keep_small) "keep" else options$sparse
    )
    joined <- vapply(targets, function(one) {
      paste(levels(patients$stage)[stages[targets %in% one]], collapse = "+")
    }, "")
    at <- match(as.integer(patients$stage[here]), stages)
    target[here] <- targets[at]
    label[here] <- joined[at]
    if (length(trial$spans)) {
      spans <- trial$spans[if (pools_strata(patients, options)) targets else stages, , drop = FALSE]
      patients$start[here] <- ave(spans[, 1], joined, FUN = min)[at]
      patients$end[here] <- ave(spans[, 2], joined, FUN = max)[at]
    }
  }
  reason[is.na(reason) & is.na(target)] <-
    if (keep_small) "no comparison: an arm has no outcome in the unit" else "sparse stage dropped"
  patients$target <- target
  patients$stage_label <- label
  if (any(patients$stratum != "")) label <- paste(label, patients$stratum, sep = " / ")
  counted <- is.na(reason)
  in_order <- order(target[counted], patients$stratum[counted])
  patients$unit <- factor(label, unique(label[counted][in_order]))
  patients$everyone <- as.vector(table(patients$unit[counted]))[patients$unit]
  reason[!compared] <- "other arm"
  if (!anyNA(reason)) stop("no stage can be analysed", call. = FALSE)
  vanished <- sum(trial$vanished %in% c(treatment, options$control))
  by_row <- reason[!duplicated(patients[["cell"]] %or% patients$row)]
  left_out <- c(
    rep("filtered out", trial$input_rows - length(by_row) - vanished - length(trial$later)),
    rep(randomised_later, length(trial$later)), rep(no_selected_row, vanished), by_row
  )
  step <- ifelse(is.na(reason), "analysed", reason)
  lost <- trial$vanished[trial$vanished %in% c(treatment, options$control)]
  later <- trial$later[trial$later %in% c(treatment, options$control)]
  list(
    patients = patients[is.na(reason), ], left_out = table(left_out),
    step = c(step[compared], rep(no_selected_row, vanished), rep(randomised_later, length(later))),
    treated = c(patients$treated[compared], c(lost, later) == treatment)
  )
}
