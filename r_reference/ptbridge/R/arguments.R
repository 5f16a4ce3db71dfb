# What R's own functions take and Python's do not: "two.sided", a Surv column, and a formula.

with_two_sided <- function(options) {
  sides <- options[["alternative"]]
  if (is.character(sides)) options$alternative <- replace(sides, sides == "two.sided", "two-sided")
  if (is.list(options[["grid"]])) options$grid <- with_two_sided(options$grid)
  options
}

# The data and options, with an outcome of class Surv as a time and a status. Any other Surv column
# stays a matrix, which Python refuses to use, so that no time is ever read without its censoring.
with_surv_outcome <- function(data, options) {
  outcome <- options[["outcome"]]
  if (inherits(outcome, "Surv")) {
    input_error('Make the Surv a column, as in data$y <- Surv(time, status); write outcome = "y".')
  }
  columns <- names(data)[vapply(data, inherits, NA, "Surv")]
  if (length(columns) && is.null(outcome) && !is.null(options[["plan"]])) {
    outcome <- call_python("planned_outcome", list(options$plan), list())$outcome
  }
  if (!isTRUE(outcome %in% columns)) {
    return(list(data = data, options = options))
  }
  data <- as.data.frame(data)
  surv <- unclass(data[[outcome]])
  implied <- surv_options(outcome, attr(surv, "type"), options)
  if (implied$status %in% names(data)) {
    input_error("The Surv's status needs the name '", implied$status, "'. Rename that column.")
  }
  states <- attr(surv, "states")
  data[[outcome]] <- surv[, "time"]
  status <- surv[, "status"]
  data[[implied$status]] <- if (is.null(states)) status else c("(censored)", states)[status + 1]
  list(data = data, options = utils::modifyList(options, implied))
}

surv_options <- function(outcome, type, options) {
  if (!type %in% c("right", "mright")) {
    input_error(
      "The Surv column '", outcome, "' is of type ", type, ". Only right-censored times can be ",
      "analysed: Surv(time, status)."
    )
  }
  implied <- list(endpoint = "survival", status = paste(outcome, "(status)"))
  if (type == "right") implied$event <- 1
  if (type == "mright" && is.null(options[["event"]]) && is.null(options[["plan"]])) {
    input_error("The Surv column '", outcome, "' has several states. Name one as the `event`.")
  }
  for (name in intersect(c(names(implied), "censor"), names(options))) {
    if (!isTRUE(options[[name]] == implied[[name]])) {
      input_error("'", outcome, "' holds survival times and their status. Leave out `", name, "`.")
    }
  }
  implied
}

# The terms of a sum, as expressions.
summands <- function(terms) {
  if (is.call(terms) && identical(terms[[1]], quote(`+`))) {
    return(unlist(lapply(as.list(terms)[-1], summands)))
  }
  list(terms)
}

called <- function(term) if (is.call(term)) sub(".*::", "", deparse1(term[[1]])) else ""

# Anything but a column's name is shown as a gap to fill.
column_names <- function(terms) {
  name <- function(term) {
    if (is.name(term)) as.character(term) else sprintf("<a column of %s>", deparse1(term))
  }
  unname(vapply(terms, name, ""))
}

response_options <- function(response) {
  if (called(response) != "Surv" || length(response) != 3) {
    return(list(outcome = column_names(list(response))))
  }
  parts <- as.list(match.call(function(time, time2, event, ...) NULL, response))[-1]
  status <- parts[[2]]
  event <- "<the status of an event>"
  if (called(status) == "==" && is.atomic(status[[3]])) {
    event <- status[[3]]
    status <- status[[2]]
  }
  list(
    outcome = column_names(parts[1]), endpoint = "survival", status = column_names(list(status)),
    event = event
  )
}

formula_options <- function(formula, given) {
  terms <- summands(formula[[length(formula)]])
  arm <- if (is.character(given[["arm"]])) given$arm else all.vars(terms[[1]])[1]
  terms <- Filter(function(term) !identical(all.vars(term), arm), terms)
  kinds <- vapply(terms, called, "")
  inside <- function(kind) unlist(lapply(terms[kinds == kind], function(term) as.list(term)[-1]))
  options <- c(
    if (length(formula) == 3) response_options(formula[[2]]) else list(outcome = "<outcome>"),
    list(
      arm = arm, control = "<the control arm>",
      stage = if (is.null(given[["date"]])) "<the column of stages>",
      covariate = column_names(terms[!kinds %in% c("strata", "factor")]),
      factor = column_names(inside("factor")), strata = column_names(inside("strata"))
    )
  )
  options[lengths(options) > 0]
}

# glm's `family`, as the options that give its effect.
family_options <- function(family) {
  if (is.character(family)) family <- get0(family[1], mode = "function", ifnotfound = list())
  if (is.function(family)) family <- family()
  model <- paste(sub("quasi", "", family$family), family$link)
  measures <- c("binomial logit" = "or", "binomial log" = "rr", "binomial identity" = "rd")
  if (is.null(family) || identical(model, "gaussian identity")) {
    return(list())
  }
  if (!isTRUE(model %in% names(measures))) {
    input_error("There is no model of this `family`. See `endpoint` in ?pt_analyze.")
  }
  list(endpoint = "binary", event = "<the value of an event>", measure = measures[[model]])
}

# A formula cannot say which arm is the control, so it is answered with the call to write.
refuse_formula <- function(name, subject, options) {
  values <- c(subject, options)
  found <- Position(function(value) inherits(value, "formula"), values)
  if (is.na(found)) {
    return(invisible())
  }
  formula <- values[[found]]
  key <- c(names(values)[found], "")[1]
  if (length(formula) == 2 && !key %in% c("", "formula", "history")) {
    columns <- column_names(summands(formula[[2]]))
    input_error("`", key, "` takes no formula. Write ", key, " = ", deparse1(columns), ".")
  }
  if (!name %in% c("analyze", "monitor", "validate")) {
    input_error("pt_", tolower(name), "() takes no formula. See ?pt_", tolower(name), ".")
  }
  given <- Filter(is.atomic, options[nzchar(names(options)) & names(options) != "family"])
  given <- utils::modifyList(family_options(options[["family"]]), given)
  options <- utils::modifyList(formula_options(formula, given), given)
  if (name == "monitor" && is.null(options[["history"]])) options$history <- "looks.json"
  arguments <- paste(names(options), "=", vapply(options, deparse1, ""))
  input_error(
    "Columns are named in arguments, not in a formula. Write this, with each <gap> filled:\n",
    "  pt_", name, "(data, ", toString(arguments), ")"
  )
}
