# Calling Python, and turning its reply into R values, warnings and conditions.

snake_case <- function(names) tolower(gsub("([a-z])([A-Z])", "\\1_\\2", unlist(names)))

new_condition <- function(message, classes, type, ...) {
  structure(
    list(message = message, call = NULL, ...),
    class = c(sprintf("ptbridge_%s", c(snake_case(classes), type)), type, "condition")
  )
}

input_error <- function(...) stop(new_condition(paste0(...), "InputError", "error"))

as_result <- function(value) {
  if (is.data.frame(value) || is.null(value[["kind"]])) {
    return(value)
  }
  value$warnings <- as.character(value[["warnings"]])
  if (value$kind == "study") value$analyses <- lapply(value$analyses, as_result)
  classes <- c(paste0("ptbridge_", value$kind), "ptbridge_result")
  structure(value[names(value) != "kind"], class = classes)
}

call_python <- function(name, subject, options) {
  request <- to_python(list(subject = subject, options = options))
  reply <- from_python(adapter()$call(name, request))
  value <- as_result(reply[["value"]])
  for (note in reply$warnings) warning(new_condition(note$message, note$classes, "warning"))
  if (!is.null(reply[["error"]])) {
    stop(new_condition(reply$error$message, reply$error$classes, "error", result = value))
  }
  value
}

# The calling function's `...`, and those of its later arguments that are not NULL. Python has the
# defaults, since a plan refuses an option that differs from its own.
given_options <- function(...) {
  arguments <- names(formals(sys.function(sys.parent())))
  named <- arguments[-seq_len(match("...", arguments))]
  frame <- parent.frame()
  values <- sapply(named, get, envir = frame, simplify = FALSE)
  c(Filter(Negate(is.null), values), list(...))
}

call_public <- function(name, subject, options) {
  refuse_formula(name, subject, options)
  if (sum(nzchar(names(options))) < length(options)) {
    input_error('Every option must be named, as in stage = "Epoch".')
  }
  if ("conf.level" %in% names(options)) {
    input_error("An interval always matches its test. Give `alpha`, which is 1 - conf.level.")
  }
  options <- with_two_sided(options)
  if (length(subject) == 1 && is.data.frame(subject[[1]])) {
    trial <- with_surv_outcome(subject[[1]], options)
    subject <- list(trial$data)
    options <- trial$options
  }
  value <- call_python(name, subject, options)
  if (name == "Scenario") {
    structure(list(keys = options, toml = value$toml), class = "ptbridge_scenario")
  } else if (name == "simulate_trial" && !is.data.frame(value)) {
    structure(value$table, looks = value$looks, plan = value$plan)
  } else {
    value
  }
}

#' @rdname pt_analyze
#' @export
pt_options <- function() from_python(adapter()$options())
