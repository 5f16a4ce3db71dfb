# The plainest of the data that `--allow` is needed for. `trial` is the environment of read_trial().

# A column's distinct values in the selected rows that have an outcome; none, if it cannot be read.
analysed_values <- function(trial, name) {
  texts <- attempt(read_labels(stored_column(trial$columns, name), "merge"))
  if (failed(texts)) {
    return(character())
  }
  texts <- texts[trial$keep & !trial$rows$outcome %in% c(NA, "NA")]
  unique(folded(texts[!is_absent(texts)]))
}

check_adam <- function(trial) {
  given <- trial$given
  visits <- unique(trial$visit$labels[!is.na(trial$visit$labels)])
  dropout <- length(visits) > 1 || length(given$impute) || isTRUE(given$tipping_point)
  dropout <- dropout || over_time(given)
  outcome <- folded(given$outcome)
  several <- function(name) length(analysed_values(trial, name)) > 1
  types <- c("DTYPE", "DTYPE1", "DTYPE2", "IMPUTYPE")
  derived <- unlist(lapply(types, analysed_values, trial = trial))
  found <- c(
    "imputed-rows" = is.null(given$imputation) &
      (dropout & any(grepl("^(.ocf|mi)$", derived)) | is_stacked(trial)),
    "mixed-parameters" = several("PARAMCD") || several("PARAM") ||
      outcome %in% c("chg", "pchg") && several("BASETYPE"),
    "mixed-units" = outcome %in% c("aval", "chg") && several("AVALU"),
    "unplanned-visits" = length(given$impute) && any(grepl("^(99+$|unsch)", folded(visits))),
    "incomplete-follow-up" = lacks_censored_times(trial)
  )
  for (kind in setdiff(names(which(found)), given$allow)) {
    # The other kinds may be two spellings of a unit, a real day 99, or rows that lack a flag.
    (if (kind == "imputed-rows") refused else unsettled)("these data need --allow ", kind)
  }
}

is_stacked <- function(trial) {
  sets <- lapply(c("_Imputation_", ".imp", "IMPNUM"), analysed_values, trial = trial)
  any(vapply(sets, function(own) sum(grepl("^[1-9][0-9]*$", own)) > 1, NA))
}

lacks_censored_times <- function(trial) {
  censored <- which(trial$keep & trial$rows[["censor"]] > 0)
  length(censored) > 1 && all(is.na(trial$rows$outcome[censored]))
}
