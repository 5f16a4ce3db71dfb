# From the options' texts, and the plan's, to their values.

switches <- c("combination_test", "check_level", "tipping_point", "posterior")
by_stage <- c(
  "weights", "design_sd_control", "design_sd_treatment", "known_sd_control", "known_sd_treatment"
)
numeric_options <- c(
  "alpha", "margin", "null_value", "permutations", "seed", "landmark", "horizon", "prior_mean",
  "prior_sd"
)
choices <- list(
  sparse = c("error", "drop", "merge", "keep"), ties = c("efron", "breslow"),
  endpoint = c("continuous", "binary", "survival", "ordinal"),
  measure = c("rd", "rr", "or", "rmst", "ratio"), zero_cells = c("error", "add-half"),
  alternative = c("greater", "less", "two-sided"),
  inference = c("asymptotic", "small-sample", "permutation"),
  adjust = c("none", "holm", "dunnett"), population = c("compared", "all-arms"),
  covariance = c("by-arm", "common"), df = c("satterthwaite", "kenward-roger"),
  variance = c("robust", "model"), transform = "log",
  impute = c("jump-to-reference", "event", "non-event"),
  similar_labels = c("error", "merge", "keep"), decimal = c(".", ","),
  allow = c(
    "imputed-rows", "unplanned-visits", "mixed-units", "mixed-parameters", "incomplete-follow-up",
    "no-events", "new-arm", "several-non-events"
  ),
  method = c(
    "direct", "iptw", "design", "estimated", "oracle", "ols", "wls_oracle", "wls", "mh",
    "moderated", "stratified", "logrank", "cmh", "scas", "joint", "recommended", "all"
  )
)
text_options <- c(
  "outcome", "arm", "control", "treatment", "stage", "stage_order", "date", "cut", "strata", "site",
  "eligible", "where", "id", "event", "status", "censor", "competing", "covariate", "factor",
  "levels", "visit", "at", "visit_order", "baseline", "sheet", "encoding", "date_format", "missing",
  "n", "mean", "sd", "events", "subgroup", "describe", "as_of", "outcome_date", "pool", "time",
  "below", "imputation"
)
table_options <- c("windows", "adsl")

as_items <- function(texts) {
  if (length(texts) == 1) texts <- strsplit(texts, if (grepl(";", texts)) ";" else ",")[[1]]
  Filter(nzchar, trimmed(texts))
}

as_number <- function(texts) {
  found <- suppressWarnings(as.numeric(chartr("\u2212", "-", texts)))
  if (anyNA(found)) unsettled("'", texts[is.na(found)][1], "' is not a number")
  found
}

as_stage_values <- function(texts) {
  items <- as_items(texts)
  stage <- if (any(grepl("=", items))) label_text(sub("=[^=]*$", "", items))
  list(value = as_number(sub(".*=", "", items)), stage = stage)
}

# A plan's value as flags would give it: a table's entries as KEY=VALUE.
plan_texts <- function(value) {
  if (!is_table(value)) {
    return(if (is.list(value)) unlist(lapply(value, plan_texts)) else value)
  }
  unlist(Map(function(key, own) paste0(key, "=", unlist(own)), names(value), value), FALSE, FALSE)
}

# A path from the plan's folder, or the rows that the plan holds.
plan_table <- function(value, folder) {
  if (!is.list(value)) {
    return(if (grepl("^([/\\\\]|[A-Za-z]:)", value)) value else file.path(folder, value))
  }
  lapply(setNames(nm = unique(unlist(lapply(value, names)))), function(name) {
    list(values = vapply(value, function(row) row[[name]] %or% "", ""), untyped = TRUE)
  })
}

read_plan <- function(path) {
  plan <- parse_toml(file_text(path))
  plan[c("schema", "monitoring")] <- NULL
  Map(function(name, value) {
    if (name %in% table_options) plan_table(value, dirname(path)) else plan_texts(value)
  }, names(plan), plan)
}

option_value <- function(name, texts) {
  if (name %in% c("method", "allow")) texts <- unlist(strsplit(texts, ","))
  if (name %in% names(choices)) {
    if (!all(folded(texts) %in% choices[[name]])) {
      unsettled("--", chartr("_", "-", name), " takes one of ", toString(choices[[name]]))
    }
    folded(texts)
  } else if (name %in% switches) {
    tolower(texts) == "true"
  } else if (name %in% by_stage) {
    as_stage_values(texts)
  } else if (name %in% numeric_options) {
    as_number(if (name == "landmark") unlist(lapply(texts, as_items)) else texts)
  } else if (name %in% text_options) {
    if (name == "levels") as_items(texts) else unique(trimmed(texts))
  } else if (name %in% table_options) {
    texts
  } else {
    unsettled("there is no option --", chartr("_", "-", name))
  }
}

# An environment, like the result of complete_options(). `given` adds to the plan, and both
# override `defaults`.
read_options <- function(given, plan = NULL, defaults = NULL) {
  texts <- Filter(length, c(by_name(given), if (!is.null(plan)) read_plan(plan), defaults))
  allowed <- unlist(texts[names(texts) == "allow"], use.names = FALSE)
  texts[names(texts) == "allow"] <- list(allowed)
  texts <- texts[!duplicated(names(texts))]
  options <- list2env(Map(option_value, names(texts), texts), parent = emptyenv())
  options$similar_labels <- options$similar_labels %or% "error"
  options$endpoint <- options$endpoint %or% if (is.null(options$events)) "continuous" else "binary"
  if (!any(grepl("%", options$date_format))) options$date_format <- tolower(options$date_format)
  options
}
