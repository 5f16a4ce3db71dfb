# The second program. It reads the files and takes the flags of `pt-bridge analyze`, or with
# --summaries those of `analyze-summaries`, and prints its results as CSV:
#
#   Rscript second_program.R trial.csv --outcome y --arm arm --control Placebo --stage stage
#
# Given a study's plan alone, it prints the conclusions of `pt-bridge study`.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1])
folder <- file.path(dirname(gsub("~+~", " ", script, fixed = TRUE)), "second_program")
for (part in list.files(folder, "[.]R$", full.names = TRUE)) source(part)

tables <- c(
  "results", "stages", "weights", "exclusions", "method_exclusions", "homogeneity",
  "combination_test", "levels", "visits", "flow", "characteristics", "heterogeneity", "subgroups",
  "interactions", "arms", "concurrent", "timeline", "drift", "curves", "curve_counts",
  "proportional_hazards", "tipping"
)

parse_flags <- function(words) {
  flags <- list()
  while (length(words)) {
    name <- option_name(sub("^--", "", words[1]))
    alone <- name %in% c(switches, "summaries")
    if (!alone && is.na(words[2])) stop(words[1], " needs a value")
    flags[[name]] <- c(flags[[name]], if (alone) "true" else words[2])
    words <- words[-seq_len(2 - alone)]
  }
  flags
}

report_failures <- function(failures) {
  lines <- paste0(failures$treatment, " by ", failures$method, ": ", failures$reason)
  for (line in lines[failures$passed_over]) message("Warning: ", line)
  if (!all(failures$passed_over)) stop(paste(lines[!failures$passed_over], collapse = "\n"))
}

as_csv <- function(x) {
  if (!is.character(x)) {
    return(if (is.logical(x)) as.character(x) else sprintf("%.17g", as.numeric(x)))
  }
  formula <- grepl("^[-=+@]", x) & !grepl("^.[0-9]+([.][0-9]+)?$", x)
  paste0("\"", ifelse(formula, "'", ""), gsub("\"", "\"\"", x), "\"")
}

write_table <- function(table) {
  if (!is.null(table)) {
    lines <- do.call(paste, c(lapply(table, as_csv), sep = ","))
    writeLines(c(paste(names(table), collapse = ","), lines), useBytes = TRUE)
  }
}

main_study <- function(words) {
  if (length(words) > 1) stop("a study's plan takes no flags")
  study <- analyse_study(words)
  write_table(study$results)
  if (length(problems <- study_problems(study))) stop(paste(problems, collapse = "\n"))
}

main <- function(words) {
  Encoding(words) <- "UTF-8"
  if (grepl("[.]toml$", words[1], ignore.case = TRUE)) {
    return(main_study(words))
  }
  flags <- parse_flags(words[-1])
  summaries <- "summaries" %in% names(flags)
  options <- read_options(
    flags[!names(flags) %in% c("plan", "summaries", "table")], flags[["plan"]],
    if (summaries) list(arm = "arm", stage = "stage")
  )
  if (!all(c(if (!summaries) "outcome", "arm", "control") %in% names(options))) {
    stop("usage: second_program.R FILE --outcome COL --arm COL --control LABEL [flags]")
  }
  if (!all(flags[["table"]] %in% tables)) stop("--table takes one of ", toString(tables))
  read <- read_trial(words[1], options, summaries)
  found <- analyse_trial(read$rows, read$options)
  write_table(found[[flags[["table"]] %or% "results"]])
  report_failures(found$failures)
}

tryCatch(main(commandArgs(trailingOnly = TRUE)), error = function(e) {
  message("Error: ", conditionMessage(e))
  quit(status = 2)
})
