# Who each comparison's patients are: their flow, and their characteristics at baseline.

unknown_level <- "(missing)"

flow_rows <- function(arm) {
  counts <- table(arm$first$step, factor(arm$first$treated, 0:1))
  data.frame(
    treatment = arm$treatment, step = c("in the data", rownames(counts)),
    n_treatment = unname(c(sum(counts[, 2]), counts[, 2])),
    n_control = unname(c(sum(counts[, 1]), counts[, 1]))
  )
}

title_of <- function(name, options) {
  if (name %in% names(options$titles)) options$titles[[name]] else name
}

# A column with several roles is shown once, in the last of them.
shown_columns <- function(options) {
  names <- as.character(c(options$describe, options$subgroup, options$baseline, options$covariate))
  names[!duplicated(folded(vapply(names, title_of, "", options)), fromLast = TRUE)]
}

characteristic_figures <- function(level, own, everyone) {
  measured <- level == "" && length(own)
  c(
    n = length(own), percent = if (level == "") NA else 100 * length(own) / everyone,
    mean = if (measured) mean(own) else NA, sd = if (measured) sd(own) else NA,
    median = if (measured) median(own) else NA
  )
}

# Numbers that take few values are counted as categories.
characteristic_rows <- function(arm, trial, options) {
  patients <- arm$first$patients
  stack_rows(shown_columns(options), function(name) {
    whole <- column(trial$rows, name)
    values <- whole[patients$row]
    level <- rep("", length(values))
    if (!is.numeric(whole) || length(unique(na.omit(whole))) <= 8) {
      level <- if (is.numeric(whole)) number_text(values) else as.character(values)
    }
    always <- intersect("", level)
    level[is.na(values)] <- unknown_level
    stack_rows(union(always, level), function(one) {
      arms <- Map(function(is, suffix) {
        own <- patients$treated == is
        figures <- characteristic_figures(one, values[own & level == one], sum(own))
        setNames(as.list(figures), paste0(names(figures), suffix))
      }, 1:0, c("_treatment", "_control"))
      data.frame(treatment = arm$treatment, column = title_of(name, options), level = one, arms)
    })
  })
}
