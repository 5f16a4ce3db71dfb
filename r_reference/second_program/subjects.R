# From the raw rows to one row for each patient. `options$id` is known to be the subject, and
# `options$likely_id` only looks like one.

joined_rows <- function(rows, options) {
  if (is.null(options$adsl)) {
    return(rows)
  }
  at <- match(column(rows, options$id), column(options$adsl, options$id))
  if (anyNA(at)) stop("some subjects are not in ADSL", call. = FALSE)
  c(rows, lapply(options$adsl[setdiff(names(options$adsl), names(rows))], `[`, at))
}

# For each filtered column, the rows that pass.
filters_of <- function(rows, options) {
  columns <- sub("=.*", "", options$where)
  lapply(setNames(nm = unique(columns)), function(name) {
    wanted <- substring(options$where[columns == name], nchar(name) + 2)
    values <- column(rows, name)
    if (is.numeric(values)) wanted <- suppressWarnings(as.numeric(wanted))
    values %in% wanted | (is.na(values) & "" %in% wanted)
  })
}

# For each row, the value that its subject's rows hold; NA if they hold none or several.
subject_value <- function(values, subject) {
  held <- lapply(split(values, subject), function(own) unique(own[!is.na(own)]))
  single <- lapply(held, function(own) if (length(own) == 1) own else NA)
  unlist(single, use.names = FALSE)[as.integer(subject)]
}

# Where outcomes are imputed, a filter on one of ADaM's variables of a record picks no population.
picks_records <- function(names) {
  grepl("^(dtype[0-9]*|anl[0-9]+f[ln]|a?visit(n|num)?|a?imp(uty?pe|uted|fl))$", folded(names))
}

# The rows of those who pass each filter that picks subjects, but have no selected row.
vanished_rows <- function(subject, filters, keep) {
  gone <- !tapply(keep, subject, any)
  for (passes in filters) {
    ever <- tapply(passes, subject, any)
    if (identical(ever, tapply(passes, subject, all))) gone <- gone & ever
  }
  as.vector(gone)[as.integer(subject)]
}

first_arms <- function(arm, subject) {
  vapply(split(as.character(arm), subject, drop = TRUE), function(own) own[!is.na(own)][1], "")
}

changes_within <- function(values, subject) {
  any(is.na(subject_value(values, subject)) & !is.na(values))
}

# The rows that describe those who are to be imputed. Where some subject's rows disagree, they may
# be of several parameters, and only those serve that fail by their visit alone.
describing_rows <- function(rows, subject, gone, filters, own, options) {
  if (!any(vapply(rows[own], changes_within, NA, subject))) {
    return(gone)
  }
  Reduce(`&`, filters[!names(filters) %in% c(options$visit, options$visit_filter)], gone)
}

# Blanks in a column that places the patient take the one value of the subject's other rows. Only
# in such a table does a column of nothing but blanks among the `others` too.
filled_rows <- function(rows, subject, keep, placing, others) {
  selected <- lapply(rows, `[`, keep)
  filled <- FALSE
  for (name in unique(c(placing, others))) {
    blank <- is.na(column(selected, name))
    if (if (name %in% placing) any(blank) else filled && all(blank)) {
      selected[[name]][blank] <- subject_value(rows[[name]], subject)[keep][blank]
      filled <- filled || !all(is.na(selected[[name]][blank]))
    }
  }
  selected
}

# One row for each subject.
subjects_own <- function(rows, subject, own) {
  for (name in own) {
    if (changes_within(column(rows, name), droplevels(subject))) {
      stop("'", name, "' changes within a subject", call. = FALSE)
    }
    rows[[name]] <- subject_value(rows[[name]], droplevels(subject))
  }
  lapply(rows, `[`, !duplicated(subject))
}

# Only the first `measured` rows have a visit and an outcome. As of a day, some visits may be ahead.
by_subject <- function(rows, subject, measured, own, options) {
  long <- lapply(rows, `[`, seq_len(measured))
  if (over_time(options)) {
    return(list(
      rows = subjects_own(rows, subject, own), profile = measured_courses(long, subject, options)
    ))
  }
  single <- is.null(options$visit)
  labels <- if (single) rep("only", measured) else as.character(column(long, options$visit))
  visits <- options$visit_order %or% natural_levels(labels)
  if (length(options$as_of)) visits <- intersect(visits, labels)
  at <- cbind(match(subject, unique(subject))[seq_len(measured)], match(labels, visits))
  if (anyNA(at) || anyDuplicated(at)) stop("a visit is missing or repeated", call. = FALSE)
  profile <- matrix(NA_real_, length(unique(subject)), length(visits))
  colnames(profile) <- visits
  profile[at] <- if (options$endpoint == "binary") 0 else numbers(long, options$outcome)
  averaged <- if (identical(folded(options$at), "mean")) 0 else NA
  options$at <- if (single) 1 else match(options$at, visits, averaged)
  if (anyNA(options$at %or% NA)) stop("there is no such visit", call. = FALSE)
  list(rows = subjects_own(rows, subject, own), profile = profile)
}

# `read` counts the rows, or over visits the subjects.
patient_rows <- function(rows, options) {
  if (over_time(options)) options <- list2env(c(as.list(options), visit = options$time))
  rows <- joined_rows(rows, options)
  filters <- filters_of(rows, options)
  keep <- Reduce(`&`, filters, rep(TRUE, length(rows[[1]])))
  found <- list(rows = lapply(rows, `[`, keep), read = length(keep))
  if (is.null(options$id %or% options$likely_id)) {
    if (!is.null(options$visit)) stop("visits need the subject's column", call. = FALSE)
    if (length(options$as_of)) {
      later <- after_the_day(found$rows, options$date, options)
      found$later <- as.character(column(found$rows, options$arm))[later]
      found$rows <- outcomes_so_far(lapply(found$rows, `[`, !later), options)
    }
    return(found)
  }
  ids <- as.character(column(rows, options$id %or% options$likely_id))
  subject <- factor(ifelse(is.na(ids), -seq_along(ids), match(ids, ids)))
  placing <- c(options$arm, options$stage, options$date, options$strata, options$site)
  others <- c(
    options$baseline, options$covariate, options$subgroup, options$describe,
    sub(".*=", "", options$eligible)
  )
  own <- unique(c(placing, others))
  of_records <- picks_records(names(filters)) | names(filters) %in% options$record_filters
  gone <- vanished_rows(subject, filters[!(of_records & imputes(options))], keep)
  found$rows <- filled_rows(rows, subject, keep, placing, others)
  pending <- logical(sum(keep))
  if (length(options$as_of)) {
    later <- later_patients(rows, found$rows, subject, keep, gone, options)
    found$later <- later$arms
    found$rows <- outcomes_so_far(lapply(found$rows, `[`, !later$rows[keep]), options)
    keep <- keep & !later$rows
    gone <- gone & !later$rows
    pending <- after_the_day(found$rows, options$outcome_date, options) & !is.null(options$visit)
  }
  added <- gone & imputes(options)
  modelled <- setdiff(own, c(options$subgroup, options$describe))
  if (any(added)) added <- describing_rows(rows, subject, gone, filters, modelled, options)
  gone <- gone & !subject %in% subject[added]
  found$vanished <- first_arms(column(rows, options$arm)[gone], subject[gone])
  if (!is.null(options$visit)) found$read <- nlevels(subject)
  if (!is.null(options$visit) || any(added)) {
    found[c("rows", "profile")] <- by_subject(
      Map(c, lapply(found$rows, `[`, order(pending)), lapply(rows, `[`, added)),
      c(subject[keep][order(pending)], subject[added]), sum(!pending), own, options
    )
  } else if (!is.null(options$id) && anyDuplicated(subject[keep])) {
    stop("some subjects have more than one row", call. = FALSE)
  }
  found
}
