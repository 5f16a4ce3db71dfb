# Calling Python, and turning its reply into R values, warnings and conditions.

snake_case <- function(names) tolower(gsub("([a-z])([A-Z])", "\\1_\\2", unlist(names)))

new_condition <- function(message, classes, type, ...) {
  structure(
    list(message = message, call = NULL, ...),
    class = c(sprintf("ptbridge_%s", c(snake_case(classes), type)), type, "condition")
  )
}

as_result <- function(value) {
  if (is.data.frame(value) || is.null(value[["kind"]])) {
    return(value)
  }
  value$warnings <- as.character(value[["warnings"]])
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
