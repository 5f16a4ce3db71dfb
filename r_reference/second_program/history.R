# A history of looks: its entries, its plans, and what stands after each entry.

# JSON, with every value as its text. The stored results come last, and are not read.
read_history <- function(path) {
  text <- file_text(path)
  stored <- regexpr(",\r?\n  \"results\": [{]", text)
  if (stored > 0) text <- paste0(substring(text, 1, stored - 1), "}")
  at <- gregexpr("(?<!\\\\)\\\\ud[89ab]..\\\\ud[c-f]..", text, perl = TRUE)
  regmatches(text, at) <- list(vapply(regmatches(text, at)[[1]], function(pair) {
    intToUtf8(strtoi(substring(pair, c(3, 9), c(6, 12)), 16), allow_surrogate_pairs = TRUE)
  }, ""))
  at <- gregexpr("\"(?:[^\"\\\\]|\\\\.)*\"|[][{}:,]|[^][{}:,\"\\s]+", text, perl = TRUE)
  toml_value(list2env(list(tokens = sub("^:$", "=", regmatches(text, at)[[1]]))))
}

# Schema 1 has the plan and the looks alone. A run had one file, one time and each arm once.
entries_of <- function(history) {
  if (length(history$entries)) {
    return(history$entries)
  }
  entries <- list(list(run = 1, action = "start", plan = history$plan))
  run <- 0
  origin <- arms <- NULL
  for (look in history$looks) {
    own <- look[c("recorded", "data", "data_sha256")]
    if (!identical(own, origin) || look$treatment %in% arms) {
      run <- run + 1
      origin <- own
      arms <- NULL
    }
    arms <- c(arms, look$treatment)
    entries <- c(entries, list(list(run = run, action = "look", treatment = look$treatment)))
  }
  entries
}

test_of <- function(terms) {
  options <- list(
    endpoint = terms[["endpoint"]] %or% "continuous", measure = terms[["measure"]] %or% "rd",
    alternative = terms[["alternative"]] %or% "greater", alpha = terms[["alpha"]] %or% "0.05"
  )
  options <- lapply(options, folded)
  for (name in c("alpha", "margin", "null_value")) {
    options[[name]] <- if (nzchar(terms[[name]] %or% "")) as_number(terms[[name]])
  }
  options$alpha <- options$alpha %or% 0.05
  test_terms(options)
}

# `terms` are the plan as a history holds it, and `keys` its [monitoring].
plan_of <- function(terms, keys = terms, test = test_of(terms)) {
  earlier <- if (length(keys[["futility_outcome"]])) {
    own <- Filter(nzchar, by_name(keys[["futility_outcome"]]))
    same <- is.null(own[["endpoint"]]) || own[["endpoint"]] == terms[["endpoint"]] %or% "continuous"
    kept <- c("alternative", "endpoint", if (same) "measure")
    test_of(c(own, terms[intersect(names(terms), kept)]))
  }
  list(terms = terms, rule = read_rule(keys), test = test, futility_test = earlier)
}

differ_in <- function(one, other) {
  Filter(
    function(name) !identical(one$terms[[name]], other$terms[[name]]),
    union(names(one$terms), names(other$terms))
  )
}

of_alpha <- c("alpha", "spending", "efficacy", "posterior", "family")

same_spending <- function(one, other) !any(differ_in(one, other) %in% of_alpha)

same_statistic <- function(one, other) {
  all(differ_in(one, other) %in% c(
    of_alpha, "looks", "of", "prior_mean", "prior_sd", "futility", "futility_effect",
    "futility_spending", "futility_outcome", "power", "harm", "benefit", "control", "where",
    "stage", "date", "cut", "strata", "site", "sparse", "missing", "similar_labels", "id",
    "visit_order", "pool"
  ))
}

# `steps` has, for each arm, its looks, retests and closure that no void has withdrawn.
standing <- function(steps, arm) {
  looks <- list()
  for (step in Filter(function(step) step$action != "close", steps[[arm]])) {
    looks[[length(looks) + (step$action == "look")]] <- step
  }
  looks
}

last_step <- function(steps, arm) if (length(steps[[arm]])) steps[[arm]][[length(steps[[arm]])]]

state_of <- function(steps, arm) last_step(steps, arm)[["decision"]] %or% "continue"

has_ended <- function(steps, arm) !state_of(steps, arm) %in% c("continue", "futility")

with_step <- function(steps, arm, step) {
  steps[[arm]] <- c(steps[[arm]], list(step))
  steps
}

corrected <- function(steps, entry) {
  arm <- entry[["treatment"]]
  if (entry$action == "void") steps[[arm]] <- head(steps[[arm]], -1)
  if (entry$action == "close") {
    steps <- with_step(steps, arm, list(action = "close", decision = "closed"))
  }
  steps <- Filter(length, steps)
  if (entry$action == "rename") {
    at <- match(names(steps), names(entry$names))
    names(steps)[!is.na(at)] <- unlist(entry$names)[at[!is.na(at)]]
  }
  steps
}

# A success that drew on one that was voided passes nothing on.
successes <- function(steps) {
  arms <- Filter(function(arm) state_of(steps, arm) == "efficacy", names(steps))
  needed <- vapply(arms, function(arm) last_step(steps, arm)[["others_succeeded"]] %or% 0, 1)
  Reduce(function(count, one) count + (one <= count), sort(needed), 0)
}

# With the arm's latest look tested anew, if it then shows efficacy. Any `later` data must too.
retested <- function(steps, arm, later, plan, run, succeeded) {
  looks <- standing(steps, arm)
  last <- last_step(steps, arm)
  may_be <- state_of(steps, arm) %in% c("continue", "futility", "not shown") &&
    same_spending(last$plan, plan) && same_statistic(last$plan, plan)
  if (!may_be || last$others_succeeded >= succeeded) {
    return(steps)
  }
  last$plan <- plan
  last <- decided_look(head(looks, -1), last, succeeded)
  since <- if (length(later)) decided_look(head(looks, -1), later, succeeded)
  shown <- all(c(last$decision, since$decision) == "efficacy")
  if (shown) with_step(steps, arm, modifyList(last, list(action = "retest", run = run))) else steps
}

# One run's `new` looks, by arm. In a family, each success raises the others' alpha, and the latest
# looks of the arms `again` are tested anew.
with_looks <- function(steps, new, again, plan, run, later = list()) {
  in_family <- length(plan$rule$family) > 0
  open <- names(new)
  repeat {
    succeeded <- in_family * successes(steps)
    decided <- lapply(setNames(nm = open), function(arm) {
      c(decided_look(standing(steps, arm), new[[arm]], succeeded), action = "look", run = run)
    })
    for (arm in if (in_family) again) {
      steps <- retested(steps, arm, later[[arm]], plan, run, succeeded)
    }
    stopped <- Filter(function(arm) decided[[arm]]$decision %in% c("efficacy", "harm"), open)
    for (arm in stopped) steps <- with_step(steps, arm, decided[[arm]])
    open <- setdiff(open, stopped)
    if (in_family * successes(steps) == succeeded) break
  }
  for (arm in open) steps <- with_step(steps, arm, decided[[arm]])
  steps
}
