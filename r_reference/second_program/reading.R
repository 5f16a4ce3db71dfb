# From the user's tables and options to what analyse_trial() takes. Each role gets a column of
# its own, under a name such as "strata 2", since one column may be read in two ways.

like_an_id <- paste0(
  "^((u?subj|u?subject|study_?subject|patient|pat|pt|p|participant|person|record)?",
  "_?(id|no|nr|num|number)|subj|subject|patient|participant|study_?id)$"
)

positions <- function(columns, name) {
  held <- names(columns)
  held[is.na(held) | !validUTF8(held)] <- ""
  which(trimmed(held) == name) %or% which(folded(held) == folded(name))
}

problem_of <- function(values, encoding) {
  texts <- c(if (is.character(values)) bare(values), levels(values), names(value_labels(values)))
  if (length(c(attr(values, "na_values"), attr(values, "na_range")))) {
    "declares missing values"
  } else if (length(encoding) && any(grepl("[^ -~]", texts, useBytes = TRUE))) {
    "depends on --encoding"
  } else {
    attr(values, "problem")
  }
}

# The table's columns, each marked with what its table says of it.
marked_columns <- function(table) {
  has_numbers <- any(vapply(table$columns, function(values) {
    is.numeric(values) && !all(is.na(bare(values)))
  }, NA))
  lapply(table$columns, function(values) {
    if (inherits(values, "POSIXlt")) values <- as.POSIXct(values)
    if (!is.atomic(values) || NCOL(values) > 1 || inherits(values, "integer64")) {
      return(structure(rep(NA, NROW(values)), problem = "holds no plain values"))
    }
    text <- is.character(values) && !isTRUE(attr(values, "untyped"))
    attr(values, "problem") <- problem_of(values, table$encoding)
    attr(values, "text") <- text && table$typed && has_numbers
    attr(values, "commas") <- table$commas
    values
  })
}

# With the codes of --missing that apply to it.
stored_column <- function(columns, name, missing = NULL) {
  at <- positions(columns, name)
  if (length(at) > 1) refused("several columns are named '", name, "'")
  if (!length(at)) unsettled("there is no column '", name, "'")
  values <- columns[[at]]
  if (length(attr(values, "problem"))) unsettled("column '", name, "' ", attr(values, "problem"))
  missing <- as.character(missing)
  target <- vapply(missing, function(code) {
    c(if (grepl("^[^=]+=", code)) positions(columns, trimmed(sub("=.*", "", code))), 0)[1]
  }, 1)
  attr(values, "own_codes") <- label_text(sub("^[^=]*=", "", missing[target == at]))
  attr(values, "shared_codes") <- label_text(missing[target == 0])
  values
}

read_ids <- function(values) {
  texts <- stored_texts(values)
  replace(texts, texts %in% c("", "."), NA)
}

with_adsl <- function(columns, adsl, id) {
  at <- match(read_ids(stored_column(columns, id)), read_ids(stored_column(adsl, id)))
  if (anyNA(at)) unsettled("some subjects are not in ADSL")
  c(columns, lapply(adsl[!folded(names(adsl)) %in% folded(names(columns))], part_of, at))
}

# Whether its values repeat, and each stay in one arm.
is_subject <- function(name, columns, options) {
  ids <- read_ids(stored_column(columns, name))
  optional <- is.null(options$visit) && !over_time(options)
  if (optional && !anyDuplicated(na.omit(ids))) {
    return(FALSE)
  }
  arm <- stored_texts(stored_column(columns, options$arm))
  known <- !is_absent(arm) & !is.na(ids)
  pairs <- !duplicated(paste(match(ids, ids), each_distinct(arm, likeness), known)) & known
  changing <- length(unique(ids[pairs][duplicated(ids[pairs])]))
  plausible <- changing <= 0.1 * (length(unique(na.omit(ids))) + sum(is.na(ids)))
  doubtful <- changing > 0 | optional & length(ids) > 2e5
  if (plausible && doubtful) {
    unsettled("column '", name, "' may or may not be the subject")
  }
  plausible
}

likely_id <- function(columns, options) {
  names <- trimmed(names(columns))
  placing <- folded(c(options$arm, options$stage, options$date, options$strata))
  alike <- grepl(like_an_id, gsub("[ .-]+", "_", folded(names))) & !folded(names) %in% placing
  single <- !names %in% names[duplicated(names)]
  names <- names[alike & single]
  # mice's .id comes last, since over visits it only numbers the rows.
  Find(function(name) is_subject(name, columns, options), names[order(names == ".id")])
}

found_labels <- function(typed, labels, values) {
  found <- spelled(typed, labels, values)
  if (anyNA(found)) unsettled("there is no label '", typed[is.na(found)][1], "'")
  found
}

# As the labels spell them, or else as they were typed.
any_labels <- function(typed, labels, values) {
  found <- spelled(typed, labels, values)
  replace(found, is.na(found), label_text(typed)[is.na(found)])
}

# `trial` is an environment that gathers `rows` and `options`. `keep` marks the selected rows.
add_filters <- function(trial) {
  where <- trial$given$where
  names <- trimmed(sub("=.*", "", where))
  for (name in unique(names)) {
    values <- stored_column(trial$columns, name, trial$given$missing)
    labels <- read_labels(values, trial$given$similar_labels)
    wanted <- trimmed(sub("^[^=]*=", "", where[names == name]))
    wanted[wanted != ""] <- found_labels(wanted[wanted != ""], labels, values)
    role <- paste("where", match(name, names))
    trial$rows[[role]] <- labels
    if (folded(name) == folded(trial$given$visit %or% "")) trial$options$visit_filter <- role
    if (picks_records(name)) trial$options$record_filters <- c(trial$options$record_filters, role)
    trial$options$where <- c(trial$options$where, paste0(role, "=", wanted))
  }
  every <- rep(TRUE, length(trial$columns[[1]]))
  trial$keep <- Reduce(`&`, filters_of(trial$rows, trial$options), every)
}

# Reads a column in the selected rows. The others may hold anything, but where subjects have
# several rows, they can tell what a selected row leaves blank. Returns what was read, from what.
add_column <- function(trial, role, name, read) {
  stored <- stored_column(trial$columns, name, trial$given$missing)
  values <- part_of(stored, trial$keep)
  own <- read(values)
  found <- own[replace(cumsum(trial$keep), !trial$keep, NA)]
  if (trial$repeats && !all(trial$keep) && !role %in% c("outcome", "visit")) {
    whole <- attempt(read(stored))
    if (failed(whole)) {
      if (anyNA(own) || role == "arm") unsettled(conditionMessage(whole))
    } else if (all(is.na(own))) {
      trial$rows[[role]] <- whole
      return(list(labels = whole, values = stored))
    } else if (mode(whole) == mode(own)) {
      found[!trial$keep] <- whole[!trial$keep]
      if (anyNA(own)) list2env(list(own = found, values = stored), environment())
    }
  }
  trial$rows[[role]] <- found
  list(labels = own, values = values)
}

add_labels <- function(trial, role, name) {
  add_column(trial, role, name, function(values) read_labels(values, trial$given$similar_labels))
}

add_numbers <- function(trial, role, name) {
  add_column(trial, role, name, function(values) read_numbers(values, trial$given$decimal))
  trial$options[[role]] <- role
}

# NULL if nothing shows it.
label_order <- function(read, typed = NULL) {
  if (length(typed)) {
    return(intersect(spelled(typed, read$labels, read$values), na.omit(read$labels)))
  }
  stated_order(read$labels, read$values) %or% evident_order(read$labels)
}

add_groups <- function(trial) {
  given <- trial$given
  arm <- trial$arm <- add_labels(trial, "arm", given$arm)
  trial$options$arm <- "arm"
  trial$options$pool <- read_pools(given$pool, arm)
  for (name in c("control", "treatment")) {
    trial$options[[name]] <- found_arms(given[[name]], arm, trial$options)
  }
  for (role in c("stage", "visit", "site")) {
    if (is.null(given[[role]])) next
    read <- trial[[role]] <- add_labels(trial, role, given[[role]])
    trial$options[[role]] <- role
    order <- paste0(role, "_order")
    if (role != "site") trial$options[[order]] <- label_order(read, given[[order]])
  }
  for (name in by_stage) {
    typed <- given[[name]]$stage
    if (length(typed)) {
      trial$options[[name]]$stage <- any_labels(typed, trial$stage$labels, trial$stage$values)
    }
  }
  find_visit <- if (identical(folded(given$at), "mean")) any_labels else found_labels
  trial$options$at <- find_visit(given$at, trial$visit$labels, trial$visit$values)
  trial$options$strata <- sprintf("strata %d", seq_along(given$strata))
  trial$options$strata_orders <- Map(function(role, name) {
    label_order(add_labels(trial, role, name))
  }, trial$options$strata, as.character(given$strata))
  trial$options$eligible <- vapply(seq_along(given$eligible), function(i) {
    role <- paste("eligible", i)
    name <- trimmed(sub(".*=", "", given$eligible[i]))
    flags <- add_column(trial, role, name, function(values) read_labels(values, "merge"))$labels
    if (!all(tolower(flags) %in% c(yes_words, "n", "no", "0", "false", "f", NA))) {
      unsettled("column '", name, "' is not a plain Y/N flag")
    }
    paste0(found_arms(sub("=[^=]*$", "", given$eligible[i]), arm, trial$options), "=", role)
  }, "")
}

read_windows <- function(trial) {
  given <- trial$given
  columns <- marked_columns(read_table(given$windows, c("arm", "open", "close"), given))
  stored <- function(name) stored_column(columns, name, given$missing)
  labels <- function(name, read) {
    texts <- read_labels(stored(name), given$similar_labels)
    replace(texts, !is.na(texts), any_labels(na.omit(texts), read$labels, read$values))
  }
  ends <- list(stored("open"), stored("close"))
  days <- if (all(vapply(ends, is.character, NA))) {
    read_days(unlist(lapply(ends, bare)), given$date_format)
  } else {
    unlist(lapply(ends, read_days, given$date_format))
  }
  days <- matrix(days, ncol = 2)
  site <- Find(function(name) length(positions(columns, name)), c(given$site, "site"))
  list(
    arm = labels("arm", trial$arm), open = days[, 1],
    close = replace(days[, 2], is.na(days[, 2]), Inf),
    site = if (length(given$site) && length(site)) labels(site, trial$site)
  )
}

add_calendar <- function(trial) {
  form <- trial$given$date_format
  add_column(trial, "date", trial$given$date, function(values) read_days(values, form))
  trial$options$date <- "date"
  if (length(trial$given$cut)) trial$options$cut <- read_days(trial$given$cut, form)
  if (length(trial$given$windows)) trial$options$windows <- read_windows(trial)
  if (length(trial$given$as_of)) add_as_of(trial)
}

# A code for an unknown outcome becomes `mark`, unless it is among the `kept`.
add_categories <- function(trial, role, name, mark, kept = NULL) {
  trial$options[[role]] <- role
  add_column(trial, role, name, function(values) {
    labels <- read_labels(values, trial$given$similar_labels)
    unknown <- is_absent(labels) | is_coded(values, missing_codes(values, TRUE))
    replace(labels, unknown & !labels %in% c(NA, spelled(kept, labels, values)), mark)
  })
}

# One text that is no label is a list if all its items are labels, or some are and no comma is
# followed by a space.
event_items <- function(typed, read) {
  is_label <- function(texts) !is.na(spelled(texts, read$labels, read$values))
  if (length(typed) != 1 || is_label(typed)) {
    return(typed)
  }
  items <- Filter(nzchar, listed_items(typed, read$labels, read$values))
  enough <- if (grepl(", ", typed, fixed = TRUE)) all else any
  if (enough(is_label(items))) items else typed
}

# Some of several may be absent.
found_events <- function(typed, read, optional) {
  find <- if (optional || length(typed) > 1) any_labels else found_labels
  unique(find(typed, read$labels, read$values))
}

add_outcomes <- function(trial) {
  given <- trial$given
  counted <- c(outcome = if (given$endpoint == "binary") given$outcome, status = given$status)
  if (length(counted)) {
    read <- add_categories(trial, names(counted), counted, "NA")
    optional <- given$endpoint == "binary" && "no-events" %in% given$allow
    trial$options$event <- found_events(event_items(given$event, read), read, optional)
    trial$options$competing <- any_labels(given$competing, read$labels, read$values)
    trial$options$event_has_code <- length(missing_codes(read$values, FALSE)) > 0
  }
  if (given$endpoint == "ordinal") {
    read <- add_categories(trial, "outcome", given$outcome, NA, given$levels)
    trial$options$levels_found <- is.null(given$levels)
    trial$options$levels <- any_labels(given$levels, read$labels, read$values) %or%
      grade_order(read$labels, read$values)
  }
  measured <- given$endpoint %in% c("continuous", "survival")
  for (role in c(if (measured) "outcome", "censor", "baseline", "time")) {
    if (length(given[[role]])) add_numbers(trial, role, given[[role]])
  }
  if (length(given$below)) add_below(trial)
  if (length(given$censor)) {
    trial$options$competing <- codes_of(given$competing, stored_column(trial$columns, given$censor))
  }
  names <- c(given$covariate[!folded(given$covariate) %in% folded(given$factor)], given$factor)
  trial$options$covariate <- sprintf("covariate %d", seq_along(names))
  trial$options$factor <- NULL
  for (i in seq_along(names)) {
    add_column(trial, trial$options$covariate[i], names[i], function(values) {
      read_covariate(values, given, names[i] %in% given$factor)
    })
  }
  trial$options$titles <- setNames(
    as.character(c(given$baseline, names)), c(trial$options$baseline, trial$options$covariate)
  )
}

# `titles` keeps the typed name of each column that is shown.
add_described <- function(trial, option) {
  names <- as.character(trial$given[[option]])
  roles <- trial$options[[option]] <- sprintf("%s %d", option, seq_along(names))
  trial$options$titles <- c(trial$options$titles, setNames(names, roles))
  for (i in seq_along(names)) {
    add_column(trial, roles[i], names[i], function(values) {
      read_covariate(values, trial$given, option == "subgroup")
    })
  }
}

# Each typed code, or the code of each typed value label.
codes_of <- function(typed, values) {
  codes <- value_labels(values)
  at <- match(folded(as.character(typed)), folded(as.character(names(codes))))
  replace(typed, !is.na(at), codes[na.omit(at)])
}

# By the number that leads each label, as in 1_Death or (0,2]; NULL unless each has its own.
numbered_order <- function(labels) {
  held <- unique(labels[!is.na(labels)])
  form <- "^[[(]?([+-]?([0-9]+([.][0-9]+)?|Inf))([ _=:.)-]+[[:alpha:]].*|,.*[])])$"
  leading <- if (all(grepl(form, held))) as.numeric(sub(form, "\\1", held))
  spans <- regmatches(held, regexpr("^[0-9.]+ (hour|day|week|month|year)", tolower(held)))
  one_unit <- length(unique(tolower(sub(".* ", "", spans)))) < 2
  if (length(leading) && !anyDuplicated(leading) && one_unit) held[order(leading)]
}

grade_order <- function(labels, values) {
  stated <- stated_order(labels, values)
  if (all(is_number(na.omit(labels))) && (is.null(stated) || !is.factor(values))) {
    return(natural_levels(labels[!is.na(labels)]))
  }
  orders <- unique(Filter(length, list(stated, numbered_order(labels))))
  if (length(orders) != 1) unsettled("the categories do not show one order; give --levels")
  orders[[1]]
}

# `data` is a path, or has the columns of a data frame. `given` is from read_options().
read_trial <- function(data, given, summaries = FALSE) {
  cells <- if (summaries) cell_columns(given)
  wanted <- unname(c(cells, given$outcome, if (is.null(given$adsl)) given$arm))
  id <- given$id %or% "USUBJID"
  if (length(given$adsl)) wanted <- c(wanted, id)
  columns <- marked_columns(read_table(data, wanted, given, given$sheet))
  sizes <- length(columns[[1]])
  if (length(given$adsl)) {
    adsl <- marked_columns(read_table(given$adsl, id, given))
    sizes <- c(sizes, length(adsl[[1]]))
    columns <- with_adsl(columns, adsl, id)
  }
  options <- list2env(as.list(given), parent = emptyenv())
  options$where <- options$adsl <- options$id <- NULL
  options$summaries <- summaries
  trial <- list2env(list(columns = columns, given = given, options = options, rows = list()))
  add_filters(trial)
  add_imputation(trial)
  stated <- length(given$id) || length(positions(columns, id))
  subject <- if (stated) id else if (!summaries) likely_id(columns, given)
  if (length(subject)) {
    trial$rows$id <- read_ids(stored_column(columns, subject))
    options[[if (stated) "id" else "likely_id"]] <- "id"
  }
  imputing <- any(length(given$impute) > 0, given$tipping_point)
  trial$repeats <- any(anyDuplicated(trial$rows[["id"]]) > 0, imputing)
  add_groups(trial)
  if (length(given$date)) add_calendar(trial)
  for (role in names(cells)) add_numbers(trial, role, cells[[role]])
  if (!summaries) add_outcomes(trial)
  if (!summaries) check_adam(trial)
  add_described(trial, "subgroup")
  add_described(trial, "describe")
  list(rows = trial$rows, options = as.list(options), sizes = sizes)
}

# The analysis of a user's inputs; or why they are `refused`, or else stay `unread`.
analyse_input <- function(data, options, plan, defaults, summaries) {
  tryCatch(
    {
      read <- read_trial(data, read_options(options, plan, defaults), summaries)
      list(found = analyse_trial(read$rows, read$options), sizes = read$sizes)
    },
    refused = function(e) list(refused = conditionMessage(e)),
    error = function(e) list(unread = conditionMessage(e))
  )
}

# Several calls in one start of R.
call_each <- function(action, requests) {
  lapply(requests, function(request) do.call(get(action), request, quote = TRUE))
}
