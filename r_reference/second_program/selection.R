# From the raw rows to the patients of each comparison.

`%or%` <- function(value, default) if (length(value)) value else default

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
  value <- suppressWarnings(as.numeric(labels))
  if (anyNA(value)) value <- suppressWarnings(as.numeric(gsub("[^0-9]", "", labels)))
  labels[order(gsub("[-0-9.]", "", labels), value, labels, method = "radix")]
}

join_and_filter <- function(rows, options) {
  if (!is.null(options$adsl)) {
    at <- match(column(rows, options$id), column(options$adsl, options$id))
    if (anyNA(at)) stop("some subjects are not in ADSL", call. = FALSE)
    added <- options$adsl[setdiff(names(options$adsl), names(rows))]
    rows <- c(rows, lapply(added, `[`, at))
  }
  keep <- rep(TRUE, length(rows[[1]]))
  columns <- sub("=.*", "", options$where)
  for (name in unique(columns)) {
    wanted <- substring(options$where[columns == name], nchar(name) + 2)
    values <- column(rows, name)
    if (is.numeric(values)) wanted <- suppressWarnings(as.numeric(wanted))
    keep <- keep & (values %in% wanted | (is.na(values) & "" %in% wanted))
  }
  rows <- lapply(rows, `[`, keep)
  if (!is.null(options$id) && anyDuplicated(column(rows, options$id))) {
    stop("some subjects have more than one row", call. = FALSE)
  }
  rows
}

is_open <- function(windows, arm, dates) {
  own <- which(windows$arm == arm)
  Reduce(`|`, lapply(own, function(i) dates >= windows$open[i] & dates <= windows$close[i]), FALSE)
}

arm_windows <- function(patients, options) {
  windows <- options$windows
  if (is.null(windows)) {
    arms <- setdiff(unique(patients$arm), options$control)
    ends <- vapply(arms, function(arm) range(patients$date[patients$arm == arm]), numeric(2))
    windows <- list(arm = arms, open = ends[1, ], close = ends[2, ])
  }
  for (arm in setdiff(patients$arm, setdiff(options$control, windows$arm))) {
    if (!all(is_open(windows, arm, patients$date[patients$arm == arm]))) {
      stop("a patient of '", arm, "' is outside the arm's window", call. = FALSE)
    }
  }
  windows
}

# Walks through time, and starts a stage whenever the open arms differ from the moment before.
stages_from_dates <- function(dates, windows, cuts) {
  marks <- unique(c(windows$open, windows$close[is.finite(windows$close)], cuts, dates))
  if (all(marks == round(marks))) {
    moments <- sort(unique(c(marks, marks + 1)))
    lasting <- rep(TRUE, length(moments))
  } else {
    marks <- sort(marks)
    between <- (marks[-1] + marks[-length(marks)]) / 2
    moments <- sort(c(marks, between))
    lasting <- moments %in% c(between, dates)
  }
  open <- lapply(unique(windows$arm), function(arm) as.integer(is_open(windows, arm, moments)))
  state <- do.call(paste0, open)
  run <- cumsum(c(TRUE, state[-1] != state[-length(state)]) | moments %in% cuts)
  stages <- unique(run[grepl("1", state) & lasting])
  stage <- match(run[match(dates, moments)], stages)
  factor(ifelse(is.na(stage), "none", stage), c(seq_along(stages), "none"))
}

event_flag <- function(values, event) {
  values[values %in% c("", ".", "NA")] <- NA
  if (length(unique(values[!is.na(values)])) > 2 || !event %in% values) {
    stop("the event column must hold the event value and at most one other", call. = FALSE)
  }
  as.numeric(values == event)
}

read_outcome <- function(patients, rows, options) {
  patients$y <- if (options$endpoint == "binary") {
    event_flag(column(rows, options$outcome), options$event)
  } else {
    numbers(rows, options$outcome)
  }
  if (options$endpoint == "survival") {
    patients$event <- if (is.null(options$censor)) {
      event_flag(column(rows, options$status), options$event)
    } else {
      as.numeric(numbers(rows, options$censor) == 0)
    }
    patients$y[is.na(patients$event)] <- NA
  }
  for (i in seq_along(options$covariate)) {
    patients[[paste0("x", i)]] <- column(rows, options$covariate[i])
  }
  patients
}

# One row for each patient, with the columns under fixed names.
prepare_trial <- function(rows, options) {
  input_rows <- length(rows[[1]])
  rows <- join_and_filter(rows, options)
  patients <- data.frame(arm = as.character(column(rows, options$arm)))
  patients$row <- seq_len(nrow(patients))
  windows <- NULL
  if (!is.null(options$date)) {
    patients$date <- column(rows, options$date)
    windows <- arm_windows(patients, options)
  }
  patients$stage <- if (!is.null(options$stage)) {
    labels <- as.character(column(rows, options$stage))
    factor(labels, options$stage_order %or% natural_levels(labels))
  } else if (is.null(windows)) {
    factor("all")
  } else {
    stages_from_dates(patients$date, windows, options$cut)
  }
  strata <- lapply(options$strata, column, rows = rows)
  stratum <- do.call(paste, c(strata, sep = ", ")) %or% ""
  patients$stratum <- factor(stratum, options$stratum_order %or% natural_levels(stratum))
  if (anyNA(patients) || anyNA(unlist(strata))) {
    stop("an arm, stage, stratum or date is missing", call. = FALSE)
  }
  patients <- read_outcome(patients, rows, options)
  list(patients = patients, rows = rows, windows = windows, input_rows = input_rows)
}

# For every patient of any arm, the first reason not to count in this comparison; NA if none.
concurrency_reasons <- function(trial, treatment, options) {
  patients <- trial$patients
  own <- patients$arm == treatment
  unit <- paste(as.integer(patients$stage), as.integer(patients$stratum))
  flag <- sub(".*=", "", options$eligible)[sub("=[^=]*$", "", options$eligible) == treatment]
  yes <- c("y", "yes", "1", "true", "t")
  rules <- list(
    "control not concurrent: stage without the arm" = !patients$stage %in% patients$stage[own],
    "control not concurrent: outside the arm's window" =
      if (!is.null(trial$windows)) !is_open(trial$windows, treatment, patients$date),
    "control not eligible for the arm" =
      if (length(flag)) !tolower(column(trial$rows, flag)) %in% yes,
    "control not concurrent: stratum without the arm" = !unit %in% unit[own],
    "missing outcome" = is.na(patients$y),
    "missing covariate" = rowSums(is.na(patients[grep("^x", names(patients))])) > 0
  )
  if (any(rules[[3]] & own)) stop("a treated patient is flagged as not eligible", call. = FALSE)
  reason <- rep(NA_character_, nrow(patients))
  for (name in rev(names(rules))) reason[rules[[name]]] <- name
  reason
}

is_sparse <- function(part, options) {
  arms <- list(part[part$treated == 0, ], part[part$treated == 1, ])
  if (min(vapply(arms, nrow, 1L)) < if (options$sparse == "keep") 1 else 2) {
    return(TRUE)
  }
  informs <- function(one, other) any(one$event == 1 & one$y <= max(other$y))
  options$endpoint == "survival" &&
    !(informs(arms[[1]], arms[[2]]) && informs(arms[[2]], arms[[1]]))
}

# For one stratum: the stage that each of `stages` is analysed with, or NA if it is dropped.
stage_targets <- function(part, stages, options) {
  sparse_in <- function(these) is_sparse(part[as.integer(part$stage) %in% these, ], options)
  sparse <- vapply(stages, sparse_in, logical(1))
  if (options$sparse != "merge") {
    if (any(sparse) && options$sparse == "error") stop("a stage is sparse", call. = FALSE)
    return(ifelse(sparse, NA, stages))
  }
  first <- Position(function(i) !sparse_in(stages[seq_len(i)]), seq_along(stages))
  if (is.na(first)) stop("a stratum is sparse even after merging", call. = FALSE)
  cummax(ifelse(sparse | seq_along(stages) <= first, stages[first], stages))
}

# The analysed patients, with `unit`, `treated` and `everyone` (the unit's patients of all arms).
select_patients <- function(trial, treatment, options) {
  patients <- trial$patients
  patients$treated <- as.numeric(patients$arm == treatment)
  reason <- concurrency_reasons(trial, treatment, options)
  compared <- patients$arm %in% c(treatment, options$control)
  target <- rep(NA_integer_, nrow(patients))
  label <- rep(NA_character_, nrow(patients))
  for (stratum in unique(as.integer(patients$stratum[patients$treated == 1]))) {
    here <- as.integer(patients$stratum) == stratum
    stages <- sort(unique(as.integer(patients$stage[here & patients$treated == 1])))
    targets <- stage_targets(patients[here & compared & is.na(reason), ], stages, options)
    joined <- vapply(targets, function(one) {
      paste(levels(patients$stage)[stages[targets %in% one]], collapse = "+")
    }, "")
    at <- match(as.integer(patients$stage[here]), stages)
    target[here] <- targets[at]
    label[here] <- joined[at]
  }
  reason[is.na(reason) & is.na(target)] <- "sparse stage dropped"
  patients$target <- target
  patients$stage_label <- label
  if (length(options$strata)) label <- paste(label, patients$stratum, sep = " / ")
  counted <- is.na(reason)
  in_order <- order(target[counted], patients$stratum[counted])
  patients$unit <- factor(label, unique(label[counted][in_order]))
  patients$everyone <- as.vector(table(patients$unit[counted]))[patients$unit]
  reason[!compared] <- "other arm"
  if (!anyNA(reason)) stop("no stage can be analysed", call. = FALSE)
  left_out <- c(rep("filtered out", trial$input_rows - nrow(patients)), reason)
  list(patients = patients[is.na(reason), ], left_out = table(left_out))
}
