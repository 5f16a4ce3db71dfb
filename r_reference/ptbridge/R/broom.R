# The methods of broom's generics.

as_tidy <- function(table) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}

# The table on the scale that `exponentiate` asks for. A result holds ratios, not their logs.
on_scale <- function(x, name, table, exponentiate) {
  if (is.null(x$settings[["se_scale"]]) ||
    !name %in% c("results", "looks", "stages", "visits", "subgroups")) {
    input_error("This table has no estimated effects. Leave out `exponentiate`.")
  }
  ratio <- x$settings$se_scale == "log"
  if (exponentiate && !ratio) {
    input_error("The ", x$settings$effect, " is not the log of a ratio. Leave out `exponentiate`.")
  }
  effects <- grepl("(^|_)(estimate|effect|ci_lower|ci_upper)$", names(table))
  if (ratio && !exponentiate) table[effects] <- lapply(table[effects], log)
  table
}

with_intervals <- function(x, name, table, wanted, level) {
  ends <- grepl("(^|_)ci_(lower|upper)$", names(table))
  if (isFALSE(wanted)) {
    return(table[!ends])
  }
  if (!any(ends) && length(c(wanted, level))) {
    input_error("This table has no intervals. Leave out `conf.int` and `conf.level`.")
  }
  if (!is.null(level)) check_interval_level(x, level, "conf.level", name)
  table
}

# nolint start: object_name_linter.

#' @rdname ptbridge_result
#' @exportS3Method generics::tidy
tidy.ptbridge_result <- function(x, ..., table = NULL, conf.int = NULL, conf.level = NULL,
                                 exponentiate = NULL) {
  refuse_others(list(...), "tidy()", c("table", "conf.int", "conf.level", "exponentiate"))
  check_switch(conf.int, "conf.int")
  check_switch(exponentiate, "exponentiate")
  tables <- names(Filter(is.data.frame, unclass(x)))
  if (!is.null(table) && !isTRUE(table %in% tables)) {
    input_error("`table` must be one of ", toString(tables), ".")
  }
  name <- if (is.null(table)) "results" else table
  table <- if (is.null(table)) as.data.frame(x) else x[[table]]
  table <- with_intervals(x, name, table, conf.int, conf.level)
  if (!is.null(exponentiate)) table <- on_scale(x, name, table, exponentiate)
  broom <- c(
    treatment = "term", se = "std.error", p_value = "p.value",
    ci_lower = "conf.low", ci_upper = "conf.high"
  )
  renamed <- names(table) %in% names(broom)
  names(table)[renamed] <- broom[names(table)[renamed]]
  as_tidy(table)
}

#' @rdname ptbridge_result
#' @exportS3Method generics::glance
glance.ptbridge_analysis <- function(x, ...) {
  refuse_others(list(...), "glance()")
  arms <- length(unique(x$results$treatment))
  patients <- unique(nobs(x))
  as_tidy(data.frame(
    effect = x$settings$effect, control = x$results$control[1],
    method = toString(unique(x$results$method)), alternative = x$settings$alternative,
    null.value = x$settings$null_value, alpha = if (by_posterior(x)) NA_real_ else x$settings$alpha,
    adjust = x$settings$adjust, n.treatments = arms, n.warnings = length(x$warnings),
    nobs = if (arms == 1 && length(patients) == 1) patients else NA_integer_
  ))
}

#' @rdname ptbridge_result
#' @exportS3Method generics::glance
glance.ptbridge_monitoring <- glance.ptbridge_analysis

# nolint end
