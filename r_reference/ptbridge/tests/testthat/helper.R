# Under CI, a missing Python side is a failure.
needs_python <- function() {
  if (!nzchar(Sys.getenv("CI")) && !pt_available()) testthat::skip("pt_bridge is not set up")
}

shared_file <- function(...) {
  folder <- Sys.getenv("PT_BRIDGE_SHARED_DIR")
  path <- file.path(folder, ...)
  if (!file.exists(path) && nzchar(Sys.getenv("CI")) && dir.exists(folder)) {
    stop("the outside file ", path, " is not there")
  }
  if (!file.exists(path)) testthat::skip("PT_BRIDGE_SHARED_DIR does not hold the outside data")
  path
}

quietly <- function(value) {
  withCallingHandlers(value, ptbridge_warning = function(w) invokeRestart("muffleWarning"))
}

small_trial <- function() {
  set.seed(11)
  trial <- data.frame(stage = rep(1:3, c(120, 90, 100)))
  trial$arm <- sample(c("Placebo", "Drug"), nrow(trial), replace = TRUE)
  trial$y <- rnorm(nrow(trial), trial$stage + 0.4 * (trial$arm == "Drug"))
  trial
}

analyse <- function(trial, ..., control = "Placebo") {
  ptbridge::pt_analyze(trial, outcome = "y", arm = "arm", control = control, ...)
}

# What Python makes of a value, and what then comes back.
in_python <- function(value) {
  adapter <- reticulate::import("pt_bridge.r_adapter", convert = FALSE)
  adapter$decode(ptbridge:::to_python(value))
}

round_trip <- function(value) {
  ptbridge:::from_python(ptbridge:::adapter()$encode(in_python(value)))
}

# The command line's results for the same file, read from its full-precision CSV.
python_results <- function(...) {
  python <- reticulate::py_config()$python
  flags <- shQuote(c("-m", "pt_bridge", "analyze", ..., "--format", "csv"))
  lines <- system2(python, flags, stdout = TRUE, stderr = FALSE)
  table <- read.csv(text = lines, colClasses = "character")
  # Python parses the text, since R's own reading of decimals can be off in the last bit.
  parse <- function(texts) vapply(texts, reticulate::import_builtins()$float, 1, USE.NAMES = FALSE)
  lapply(table[c("estimate", "se", "p_value", "ci_lower")], parse)
}

# Runs R code in a fresh session with the given variables, and returns what it prints.
fresh_session <- function(code, variables) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(ptbridge)", code), script)
  libraries <- paste0("R_LIBS=", paste(.libPaths(), collapse = .Platform$path.sep))
  unset <- c("-u", "RETICULATE_PYTHON", "-u", "R_SESSION_INITIALIZED", "-u", "PYTHONPATH")
  command <- c(unset, libraries, variables, file.path(R.home("bin"), "Rscript"), script)
  paste(system2("env", shQuote(command), stdout = TRUE, stderr = TRUE), collapse = "\n")
}

refused <- function(code, text) {
  testthat::expect_error(code, text, fixed = TRUE, class = "ptbridge_input_error")
}

# The number of pages that a plot draws.
pages <- function(...) {
  dir.create(folder <- tempfile())
  grDevices::pdf(file.path(folder, "%d.pdf"), onefile = FALSE)
  tryCatch(plot(...), finally = grDevices::dev.off())
  length(list.files(folder))
}
