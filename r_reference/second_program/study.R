# A study: the analyses of its plan, and their order of testing.

# One analysis, with the keys at the top that it neither replaces nor empties.
planned_analysis <- function(own, top, folder) {
  keys <- c(by_name(own), top)
  keys <- keys[!duplicated(names(keys))]
  keys <- Filter(function(value) length(value) && !identical(value, ""), keys)
  options <- keys[!names(keys) %in% c("name", "data", "benefit")]
  tables <- names(options) %in% table_options
  options[tables] <- lapply(options[tables], plan_table, folder)
  options[!tables] <- lapply(options[!tables], plan_texts)
  list(
    name = label_text(keys[["name"]]), data = plan_table(path.expand(keys[["data"]]), folder),
    benefit = folded(keys[["benefit"]]), options = options
  )
}

read_study <- function(path) {
  plan <- parse_toml(file_text(path))
  if (!length(plan[["analysis"]])) stop(basename(path), " has no [[analysis]]", call. = FALSE)
  top <- plan[!names(plan) %in% c("schema", "analysis", "testing")]
  analyses <- lapply(plan[["analysis"]], planned_analysis, top, dirname(path))
  names(analyses) <- vapply(analyses, `[[`, "", "name")
  testing <- by_name(plan[["testing"]])
  places <- match(folded(label_text(unlist(testing[["order"]]))), folded(names(analyses)))
  if (anyNA(places) || anyDuplicated(places) || anyDuplicated(folded(names(analyses)))) {
    stop("each analysis needs its own name, which order may give once", call. = FALSE)
  }
  across <- if (length(places)) folded(testing[["across_arms"]] %or% "holm")
  if (!all(across %in% c("holm", "none"))) stop("across_arms is holm or none", call. = FALSE)
  list(
    analyses = analyses[union(places, seq_along(analyses))], order = names(analyses)[places],
    across_arms = across
  )
}

# `p` has a row for each arm. Alpha is raised just enough for one more rejection, again and again.
# An arm's share is equal to that of every other arm which still has a hypothesis left.
sequence_p_values <- function(p, shared) {
  adjusted <- p
  at <- rep(1, nrow(p))
  alpha <- rep(0, nrow(p))
  while (length(open <- which(at <= ncol(p)))) {
    needed <- p[cbind(open, at[open])] * if (shared) length(open) else 1
    arm <- open[which.min(needed)]
    raised <- if (shared) seq_along(alpha) else arm
    alpha[raised] <- min(1, max(alpha[arm], min(needed)))
    adjusted[arm, at[arm]] <- alpha[arm]
    at[arm] <- at[arm] + 1
  }
  adjusted
}

# Where each estimate lies from `value`, beyond rounding.
side_of <- function(results, value) {
  gap <- (results$estimate - value) / pmin(results$se, 1, na.rm = TRUE)
  ifelse(is.na(gap) | abs(gap) <= 1e-6, "", ifelse(gap > 0, "higher", "lower"))
}

arms_in <- function(found) {
  if (length(found$results)) unique(c(found$results$treatment, found$failures$treatment))
}

benefit_of <- function(analysis, tested) {
  alternative <- folded(analysis$options[["alternative"]] %or% default_options$alternative)
  implied <- switch(alternative, greater = "higher", less = "lower", "")
  analysis$benefit %or% if (tested) implied else ""
}

# An analysis's rows before any is tested. `counted` is the p-value that the sequence takes.
study_rows <- function(analysis, found, arms, tested) {
  rows <- function(treatment, method, status) {
    data.frame(
      analysis = analysis$name, treatment, method, estimate = NA_real_, ci_lower = NA_real_,
      ci_upper = NA_real_, p_value = NA_real_, p_adjusted = NA_real_, reject = FALSE, status,
      direction = "", favours = "", counted = 1
    )
  }
  results <- found$results
  lost <- setdiff(if (tested) arms else arms_in(found) %or% arms, results$treatment)
  failures <- if (length(lost)) rows(lost, "", "failed")
  if (!length(results)) {
    return(failures)
  }
  own <- rows(results$treatment, results$method, "descriptive")
  nominal <- c("estimate", "ci_lower", "ci_upper", "p_value")
  own[nominal] <- results[nominal]
  own$direction <- side_of(results, found$test$ratio)
  benefit <- benefit_of(analysis, tested)
  stated <- nzchar(own$direction) & nzchar(benefit)
  own$favours[stated] <- ifelse(own$direction == benefit, "treatment", "control")[stated]
  harm <- found$test$sides == 2 & nzchar(benefit) & side_of(results, found$null_value) != benefit
  own$counted <- ifelse(harm | is.na(own$p_value), 1, own$p_value)
  rbind(own, failures)
}

test_in_order <- function(rows, plan, arms, alpha) {
  cells <- vapply(plan$order, function(name) {
    own <- which(rows$analysis == name)
    if (length(own) > length(arms)) stop("'", name, "' has several methods", call. = FALSE)
    own[match(arms, rows$treatment[own])]
  }, integer(length(arms)))
  p <- sequence_p_values(matrix(rows$counted[cells], length(arms)), plan$across_arms == "holm")
  before <- cbind(0, p)[, seq_len(ncol(p))]
  status <- ifelse(before > alpha, "not tested", ifelse(p > alpha, "not rejected", "rejected"))
  ran <- rows$status[cells] != "failed"
  rows$p_adjusted[cells[ran]] <- p[ran]
  rows$status[cells[ran]] <- status[ran]
  rows$reject <- rows$status == "rejected"
  rows
}

family_alpha <- function(analyses) {
  options <- lapply(analyses, function(analysis) read_options(analysis$options))
  term <- function(name) {
    unique(lapply(options, function(one) one[[name]] %or% default_options[[name]]))
  }
  controls <- unique(lapply(term("control"), function(labels) sort(folded(labels))))
  if (length(term("alpha")) > 1 || length(controls) > 1 || any(unlist(term("adjust")) != "none")) {
    stop("the analyses in the order need one alpha and one control, and no adjust", call. = FALSE)
  }
  unlist(term("alpha"))
}

# `decoded` has, by name, the rows and options of each analysis whose file R cannot read.
analyse_study <- function(path, decoded = NULL) {
  plan <- read_study(path)
  alpha <- family_alpha(plan$analyses[plan$order])
  answers <- lapply(plan$analyses, function(analysis) {
    answer <- analyse_input(analysis$data, analysis$options, NULL, NULL, FALSE)
    given <- decoded[[analysis$name]]
    if (length(given)) answer$found <- analyse_trial(given$rows, given$options)
    answer
  })
  found <- lapply(answers, `[[`, "found")
  every_arm <- function(some) unique(unlist(lapply(some, arms_in)))
  arms <- every_arm(found[plan$order]) %or% every_arm(found)
  tested <- names(found) %in% plan$order
  rows <- do.call(rbind, unname(Map(study_rows, plan$analyses, found, list(arms), tested)))
  if (length(rows) && any(tested)) rows <- test_in_order(rows, plan, arms, alpha)
  list(
    answers = answers, results = rows[names(rows) != "counted"], order = plan$order,
    across_arms = plan$across_arms, alpha = alpha,
    benefit = Map(benefit_of, plan$analyses, tested)
  )
}

# Why any of the study was not analysed.
study_problems <- function(study) {
  whole <- unlist(lapply(study$answers, function(answer) answer$refused %or% answer$unread))
  lost <- study$results[study$results$status == "failed", ]
  lost <- lost[!lost$analysis %in% names(whole), ]
  c(
    sprintf("%s: %s", names(whole), whole),
    sprintf("%s: no result for %s", lost$analysis, lost$treatment)
  )
}
