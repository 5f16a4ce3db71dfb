# The second program, in base R. It reads a plain UTF-8 CSV file with ISO dates, takes the flags
# of `pt-bridge analyze`, and prints its results as CSV:
#
#   Rscript second_program.R trial.csv --outcome y --arm arm --control Placebo --stage stage

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1])
folder <- file.path(dirname(gsub("~+~", " ", script, fixed = TRUE)), "second_program")
for (part in list.files(folder, "[.]R$", full.names = TRUE)) source(part)

switches <- c("combination_test", "check_level", "tipping_point")
by_stage <- c(
  "weights", "design_sd_control", "design_sd_treatment", "known_sd_control", "known_sd_treatment"
)
numeric_flags <- c("alpha", "margin", "null_value", "permutations", "seed")
choices <- list(
  sparse = c("error", "drop", "merge", "keep"), ties = c("efron", "breslow"),
  endpoint = c("continuous", "binary", "survival", "ordinal"),
  measure = c("rd", "rr", "or"), zero_cells = c("error", "add-half"),
  alternative = c("greater", "less", "two-sided"),
  inference = c("asymptotic", "small-sample", "permutation"),
  adjust = c("none", "holm", "dunnett"), population = c("compared", "all-arms"),
  covariance = c("by-arm", "common"), df = c("satterthwaite", "kenward-roger"),
  impute = "jump-to-reference",
  method = c(
    "direct", stage_wise, "oracle", "ols", "wls_oracle", "wls", "mh", lenient_methods, "all"
  ),
  table = c(
    "results", "stages", "weights", "exclusions", "method_exclusions", "homogeneity",
    "combination_test", "levels", "visits"
  )
)
others <- c(
  "outcome", "arm", "control", "treatment", "stage", "stage_order", "date", "windows", "cut",
  "strata", "site", "eligible", "where", "id", "adsl", "event", "status", "censor", "competing",
  "covariate", "factor", "levels", "visit", "at", "visit_order", "baseline", numeric_flags
)

parse_flags <- function(words) {
  options <- list()
  while (length(words)) {
    name <- gsub("-", "_", sub("^--", "", words[1]))
    if (!name %in% c(switches, by_stage, names(choices), others)) stop("unknown flag ", words[1])
    value <- if (name %in% switches) TRUE else words[2]
    if (is.na(value) || (name %in% names(choices) && !value %in% choices[[name]])) {
      stop(words[1], " needs a value. ", paste(choices[[name]], collapse = ", "))
    }
    options[[name]] <- c(options[[name]], value)
    words <- words[-seq_len(2 - name %in% switches)]
  }
  options
}

read_rows <- function(path) {
  if (!file.exists(path)) stop("there is no file '", path, "'")
  rows <- read.csv(path,
    colClasses = "character", na.strings = "", strip.white = TRUE, check.names = FALSE,
    encoding = "UTF-8", fill = FALSE
  )
  lapply(rows, function(values) sub("^(-?[0-9]+)[.]0+$", "\\1", trimws(values)))
}

as_times <- function(texts) {
  times <- suppressWarnings(as.numeric(texts))
  iso <- grepl("^[0-9]{4}-[0-9]{2}-[0-9]{2}", texts)
  times[iso] <- as.numeric(as.Date(texts[iso], "%Y-%m-%d"))
  if (any(is.na(times) & !is.na(texts))) stop("write dates as 2022-04-05, or as numbers")
  times
}

as_items <- function(text) trimws(strsplit(text, if (grepl(";", text)) ";" else ",")[[1]])

as_stage_values <- function(text) {
  items <- as_items(text)
  value <- numbers(list(values = sub(".*=", "", items)), "values")
  list(value = value, stage = if (grepl("=", text)) trimws(sub("=[^=]*$", "", items)))
}

typed_columns <- function(rows, options) {
  for (name in intersect(options[["date"]], names(rows))) rows[[name]] <- as_times(rows[[name]])
  for (name in setdiff(intersect(options$covariate, names(rows)), options$factor)) {
    if (!all(is.na(suppressWarnings(as.numeric(rows[[name]]))))) rows[[name]] <- numbers(rows, name)
  }
  rows
}

typed_options <- function(options, rows) {
  given <- names(options)
  for (name in intersect(numeric_flags, given)) options[[name]] <- numbers(options, name)
  if (length(options$levels) == 1) options$levels <- as_items(options$levels)
  for (name in intersect(by_stage, given)) options[[name]] <- as_stage_values(options[[name]])
  if ("USUBJID" %in% names(rows)) options$id <- options$id %or% "USUBJID"
  if ("cut" %in% given) options$cut <- as_times(options$cut)
  if ("adsl" %in% given) options$adsl <- typed_columns(read_rows(options$adsl), options)
  if ("windows" %in% given) {
    windows <- read_rows(options$windows)
    close <- as_times(column(windows, "close"))
    options$windows <- list(
      arm = column(windows, "arm"), open = as_times(column(windows, "open")),
      close = ifelse(is.na(close), Inf, close), site = windows[["site"]]
    )
  }
  options
}

report_failures <- function(failures) {
  lines <- paste0(failures$treatment, " by ", failures$method, ": ", failures$reason)
  for (line in lines[failures$passed_over]) message("Warning: ", line)
  if (!all(failures$passed_over)) stop(paste(lines[!failures$passed_over], collapse = "\n"))
}

main <- function(words) {
  Encoding(words) <- "UTF-8"
  options <- parse_flags(words[-1])
  if (!all(c("outcome", "arm", "control") %in% names(options))) {
    stop("usage: second_program.R FILE.csv --outcome COL --arm COL --control LABEL [flags]")
  }
  rows <- read_rows(words[1])
  found <- analyse_trial(typed_columns(rows, options), typed_options(options, rows))
  table <- found[[options$table %or% "results"]]
  if (!is.null(table)) {
    as_csv <- function(x) {
      if (!is.character(x)) {
        return(if (is.logical(x)) as.character(x) else sprintf("%.17g", as.numeric(x)))
      }
      formula <- grepl("^[-=+@]", x) & !grepl("^.[0-9]+([.][0-9]+)?$", x)
      paste0("\"", ifelse(formula, "'", ""), gsub("\"", "\"\"", x), "\"")
    }
    lines <- do.call(paste, c(lapply(table, as_csv), sep = ","))
    writeLines(c(paste(names(table), collapse = ","), lines), useBytes = TRUE)
  }
  report_failures(found$failures)
}

tryCatch(main(commandArgs(trailingOnly = TRUE)), error = function(e) {
  message("Error: ", conditionMessage(e))
  quit(status = 2)
})
