# The data as they stood at the end of the day `options$as_of`.

unit_words <- c(
  d = "days?", wk = "weeks?|wks?", mo = "months?|mos?", y = "years?|yrs?", h = "hours?|hrs?",
  other = "minutes?|seconds|cycles"
)
unit_days <- list(
  d = 1, wk = 7, mo = c(30.4375, 365 / 12, 30.4, 30), y = c(365.25, 365), h = 1 / 24
)

# The units that these texts name. "5 year" and "day28" are landmarks, and name none.
units_named <- function(texts) {
  texts <- gsub("(^| )[0-9]+ ?[a-z]+", "", gsub("[^a-z0-9]+", " ", tolower(texts)))
  texts <- gsub("[a-z]+ ?[0-9]+", "", texts)
  texts <- sub("(day|week|wk|month|year|yr|hour|hr|minute)s$", " \\1s", texts)
  words <- unlist(strsplit(texts, " "))
  names(Filter(function(pattern) any(grepl(sprintf("^(%s)$", pattern), words)), unit_words))
}

time_unit <- function(trial) {
  values <- function(name) {
    if (!length(positions(trial$columns, name))) {
      return(character())
    }
    texts <- tolower(stored_texts(stored_column(trial$columns, name)))[trial$keep]
    unique(texts[!is_absent(texts)])
  }
  outcome <- trial$given$outcome
  stated <- unlist(lapply(c("AVALU", paste0(outcome, "_unit"), "time_unit"), values))
  stated <- lapply(stated, function(one) {
    units_named(one) %or% intersect(one, names(unit_days)) %or% "other"
  })
  titles <- values("PARAM")
  closing <- regmatches(titles, regexpr("([[(]| in )[a-z]+[])]?$", titles))
  unit <- unique(c(unlist(stated), units_named(c(outcome, closing))))
  if (length(unit) > 1 || "other" %in% unit) unsettled("the unit of the times is not evident")
  unit %or% NULL
}

# `trial` is the environment of read_trial().
add_as_of <- function(trial) {
  given <- trial$given
  day <- trial$options$as_of <- read_days(given$as_of, given$date_format)
  if (is.na(day)) unsettled("--as-of is no date")
  trial$options$on_calendar <- !isTRUE(day == suppressWarnings(as.numeric(given$as_of)))
  timed <- given$endpoint == "survival"
  held <- function(name) if (length(positions(trial$columns, name))) name
  columns <- c(
    outcome_date = given$outcome_date %or% held("ADT"), start_date = if (timed) held("STARTDT")
  )
  for (role in names(columns)) {
    add_column(trial, role, columns[[role]], function(values) read_days(values, given$date_format))
    trial$options[[role]] <- role
  }
  if (timed) trial$options$time_unit <- time_unit(trial)
}

# No row is, without a day or without such a column.
after_the_day <- function(rows, name, options) {
  if (is.null(options$as_of) || is.null(name)) {
    return(logical(length(rows[[1]])))
  }
  (column(rows, name) > options$as_of) %in% TRUE
}

# The rows of those who came later, and the arm of each such patient.
later_patients <- function(rows, selected, subject, keep, gone, options) {
  dates <- replace(column(rows, options$date), keep, column(selected, options$date))
  dates[!keep & !gone] <- NA
  single <- keep & is.null(options$visit)
  patient <- factor(ifelse(single, -seq_along(keep), as.integer(subject)))
  first <- ave(replace(dates, is.na(dates), Inf), patient, FUN = min)
  later <- (keep | gone) & is.finite(first) & first > options$as_of
  arm <- as.character(column(rows, options$arm))
  arm[is.na(arm)] <- first_arms(arm, subject)[as.integer(subject)][is.na(arm)]
  list(rows = later, arms = arm[later][!duplicated(patient[later])])
}

outcomes_so_far <- function(rows, options) {
  if (!length(rows[[1]])) refused("no patient had been randomised by then")
  if (is.null(options$outcome_date) && length(options$visit)) refused("the visits have no dates")
  if (length(options$outcome_date) && options$endpoint != "survival") {
    undated <- is.na(column(rows, options$outcome_date))
    if (!all(rows[[options$outcome]][undated] %in% c(NA, "NA"))) refused("an outcome has no date")
    rows[[options$outcome]][after_the_day(rows, options$outcome_date, options)] <- NA
  }
  rows
}

# Arms, stages and categories that only the later rows have. `options` is an environment.
drop_what_is_ahead <- function(options, rows, later) {
  unopened <- setdiff(later, column(rows, options$arm))
  for (name in c("control", "treatment")) {
    if (is.null(options[[name]])) next
    options[[name]] <- setdiff(options[[name]], unopened)
    if (!length(options[[name]])) refused("the ", name, " had no patient by then")
  }
  options$cut <- options$cut[options$cut <= max(column(rows, options$date))]
  if (length(options$stage_order)) {
    options$stage_order <- intersect(options$stage_order, column(rows, options$stage))
  }
  if (isTRUE(options$levels_found)) {
    options$levels <- intersect(options$levels, column(rows, options$outcome))
  }
}

# The days in a unit of time, and the 0 or 1 that was added to the `span` between two dates.
time_scale <- function(time, span, options) {
  known <- !is.na(time + span)
  calendar <- isTRUE(options$on_calendar)
  if (!any(known)) {
    return(list(days = if (calendar) unit_days[[options$time_unit %or% "d"]][1] else 1, added = 0))
  }
  units <- if (calendar) options$time_unit %or% c("d", "wk", "mo", "y") else "d"
  scales <- expand.grid(added = 0:1, days = unlist(unit_days[units]))
  errors <- Map(function(days, added) {
    abs(time * days - span - added)[known]
  }, scales$days, scales$added)
  limit <- if (calendar) ifelse(scales$days > 1, 2, 1 - 1e-6) else 1e-6 * max(time[known])
  total <- ifelse(vapply(errors, max, 1) <= limit, vapply(errors, sum, 1), NA)
  if (all(is.na(total))) refused("the times do not agree with their dates")
  scales[which.min(total), ]
}

censored_on_the_day <- function(patients, rows, options) {
  day <- options$as_of
  start <- column(rows, options$start_date %or% options$date)
  if (any(is.na(start) & !is.na(patients$y))) refused("a time has no start")
  end <- if (is.null(options$outcome_date)) NA * start else column(rows, options$outcome_date)
  scale <- time_scale(patients$y, end - start, options)
  reached <- (day - start + scale$added) / scale$days
  beyond <- patients$y - reached > 1e-9 * abs(reached) + 1e-12 * abs(day)
  later <- which(ifelse(is.na(end), beyond, end > day) & !is.na(patients$y))
  patients$y[later] <- ifelse(start > day, NA, pmin(patients$y, reached))[later]
  patients$event[later] <- 0
  patients
}
