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
  lapply(unique(columns), function(name) {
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

# The arms of those who pass each filter that picks subjects, but have no selected row.
vanished_arms <- function(arm, subject, filters, keep) {
  gone <- !tapply(keep, subject, any)
  for (passes in filters) {
    ever <- tapply(passes, subject, any)
    if (identical(ever, tapply(passes, subject, all))) gone <- gone & ever
  }
  vapply(split(as.character(arm), subject), function(own) own[!is.na(own)][1], "")[gone]
}

by_subject <- function(rows, subject, own, options) {
  labels <- as.character(column(rows, options$visit))
  visits <- options$visit_order %or% natural_levels(labels)
  at <- cbind(match(subject, unique(subject)), match(labels, visits))
  if (anyNA(at) || anyDuplicated(at)) stop("a visit is missing or repeated", call. = FALSE)
  course <- matrix(NA_real_, max(at[, 1]), length(visits), dimnames = list(NULL, visits))
  course[at] <- numbers(rows, options$outcome)
  for (name in own) {
    values <- subject_value(column(rows, name), droplevels(subject))
    if (any(is.na(values) & !is.na(rows[[name]]))) {
      stop("'", name, "' changes within a subject", call. = FALSE)
    }
    rows[[name]] <- values
  }
  options$at <- match(options$at, visits)
  if (anyNA(options$at %or% NA)) stop("there is no such visit", call. = FALSE)
  list(rows = lapply(rows, `[`, !duplicated(subject)), course = course)
}

# `read` counts the rows, or over visits the subjects.
patient_rows <- function(rows, options) {
  rows <- joined_rows(rows, options)
  filters <- filters_of(rows, options)
  keep <- Reduce(`&`, filters, rep(TRUE, length(rows[[1]])))
  found <- list(rows = lapply(rows, `[`, keep), read = length(keep))
  if (is.null(options$id %or% options$likely_id)) {
    if (!is.null(options$visit)) stop("visits need the subject's column", call. = FALSE)
    return(found)
  }
  ids <- as.character(column(rows, options$id %or% options$likely_id))
  subject <- factor(ifelse(is.na(ids), -seq_along(ids), match(ids, ids)))
  placing <- c(options$arm, options$stage, options$date, options$strata, options$site)
  own <- unique(c(
    placing, options$status, options$censor, options$baseline, options$covariate,
    sub(".*=", "", options$eligible)
  ))
  found$vanished <- vanished_arms(column(rows, options$arm), subject, filters, keep)
  for (name in own) {
    blank <- is.na(column(found$rows, name))
    fills <- if (name %in% placing) any else all
    if (fills(blank)) {
      found$rows[[name]][blank] <- subject_value(rows[[name]], subject)[keep][blank]
    }
  }
  if (!is.null(options$visit)) {
    found[c("rows", "course")] <- by_subject(found$rows, subject[keep], own, options)
    found$read <- nlevels(subject)
  } else if (!is.null(options$id) && anyDuplicated(subject[keep])) {
    stop("some subjects have more than one row", call. = FALSE)
  }
  found
}
