#' Methods for results
#'
#' Results are plain lists, which can be saved and printed without Python. `as.data.frame()` gives
#' the columns of the JSON results, or of the checks. `print()` gives the main table of an analysis,
#' and `summary()` adds its stages, exclusions and warnings. `tidy()` uses broom's column names.
#' For `plot()`, see [ptbridge_plots]. The others are for an analysis or an interim look.
#'
#' `coef()` and `confint()` give a hazard, risk or odds ratio itself. This differs from `coxph()`
#' and `glm()`, which give its log, so do not apply `exp()`. Its standard error is always that of
#' the log.
#'
#' `confint()` gives the interval that matches the test, which is one-sided for a one-sided test.
#' For another level, run the analysis again with another `alpha`.
#'
#' At a look, `coef()` is the plain estimate, and `confint()` the repeated or credible interval. For
#' an arm that has stopped, report the `final_` columns of `as.data.frame()`, which allow for that,
#' or with later data the `updated_` ones.
#'
#' `nobs()` counts the patients of each comparison: the arm's, and its concurrent controls. Arms
#' share controls, so the counts do not add up. `glance()` has one row about the whole analysis;
#' its `nobs` is `NA` for several arms, or for methods that differ in their patients.
#'
#' @param x,object A result.
#' @param digits Adds the main table to this many significant digits.
#' @param row.names,optional,stringsAsFactors As in [as.data.frame()]. Columns always have names.
#' @param parm Names or positions of rows.
#' @param level,conf.level Only the interval's own level is accepted.
#' @param table The name of another of the result's data frames, such as `"subgroups"`,
#'   `"interactions"`, `"stages"`, `"visits"` or `"looks"`.
#' @param conf.int `FALSE` leaves out the intervals.
#' @param exponentiate `FALSE` gives the logs of a ratio and its interval. `TRUE` gives the ratio,
#'   as the default does, and is refused for a difference.
#' @param ... Any other argument is refused.
#' @return `coef()` and `nobs()` give a named vector, `confint()` a matrix, and `as.data.frame()`,
#'   `tidy()` and `glance()` a data frame. `print()` returns `x`, invisibly.
#' @examplesIf pt_available()
#' fit <- pt_analyze(ToothGrowth,
#'   outcome = "len", arm = "supp", control = "VC", stage = "dose",
#'   method = c("iptw", "design"), inference = "small-sample"
#' )
#' summary(fit)
#' confint(fit)
#' if (requireNamespace("generics")) generics::tidy(fit, table = "stages")
#' @name ptbridge_result
NULL

# An argument that would be ignored is an error. `what` names the method, and `takes` its arguments.
refuse_others <- function(given, what, takes = NULL) {
  keys <- if (is.null(names(given))) character(length(given)) else names(given)
  other <- setdiff(keys, takes)
  if (length(other)) {
    input_error(
      what, " does not use ", if (nzchar(other[1])) backticked(other[1]) else "an unnamed argument",
      ". Leave it out.", if (length(takes)) paste0(" It takes ", backticked(takes), ".")
    )
  }
}

backticked <- function(names) toString(sprintf("`%s`", names))

check_switch <- function(value, name) {
  if (!is.null(value) && !isTRUE(value) && !isFALSE(value)) {
    input_error("`", name, "` must be TRUE or FALSE.")
  }
}

digits_table <- function(x, digits) {
  if (is.null(digits)) {
    return(NULL)
  }
  if (!is.numeric(digits) || !isTRUE(digits %in% 1:22)) input_error("`digits` must be 1 to 22.")
  table <- utils::capture.output(print(as.data.frame(x), digits = digits, row.names = FALSE))
  c("", sprintf("To %d significant digits:", digits), table)
}

#' @rdname ptbridge_result
#' @export
print.ptbridge_result <- function(x, digits = NULL, ...) {
  refuse_others(list(...), "print()", "digits")
  writeLines(c(x$text, digits_table(x, digits)))
  invisible(x)
}

#' @export
print.ptbridge_analysis <- function(x, digits = NULL, ...) {
  refuse_others(list(...), "print()", "digits")
  main <- strsplit(x$text, "\n\nStages of ", fixed = TRUE)[[1]][1]
  writeLines(c(main, digits_table(x, digits), ""))
  writeLines("summary() shows the stages, their weights and the rows left out.")
  invisible(x)
}

#' @export
print.ptbridge_scenario <- function(x, ...) {
  refuse_others(list(...), "print() of a scenario")
  cat(x$toml)
  invisible(x)
}

#' @rdname ptbridge_result
#' @export
summary.ptbridge_result <- function(object, digits = NULL, ...) {
  refuse_others(list(...), "summary()", "digits")
  warnings <- strwrap(sprintf("Warning: %s", object$warnings), 100, exdent = 2)
  lines <- c(object$text, digits_table(object, digits), if (length(warnings)) "", warnings)
  object$text <- paste(lines, collapse = "\n")
  structure(unclass(object), class = c("summary.ptbridge_result", "ptbridge_result"))
}

# nolint start: object_name_linter.

#' @rdname ptbridge_result
#' @export
as.data.frame.ptbridge_result <- function(x, row.names = NULL, optional = FALSE, ...,
                                          stringsAsFactors = FALSE) {
  refuse_others(list(...), "as.data.frame()", c("row.names", "stringsAsFactors"))
  table <- if (is.null(x[["results"]])) x$checks else x$results
  if (!is.null(row.names)) row.names(table) <- row.names
  if (stringsAsFactors) table[] <- lapply(table, function(v) if (is.character(v)) factor(v) else v)
  table
}

# nolint end

row_names <- function(results) {
  if (length(unique(results$method)) == 1) {
    return(results$treatment)
  }
  paste(results$treatment, results$method, sep = ":")
}

#' @rdname ptbridge_result
#' @importFrom stats coef confint nobs
#' @export
coef.ptbridge_analysis <- function(object, ...) {
  refuse_others(list(...), "coef()")
  stats::setNames(object$results$estimate, row_names(object$results))
}

#' @rdname ptbridge_result
#' @export
coef.ptbridge_monitoring <- coef.ptbridge_analysis

#' @rdname ptbridge_result
#' @export
nobs.ptbridge_analysis <- function(object, ...) {
  refuse_others(list(...), "nobs()")
  results <- object$results
  stats::setNames(results$n_treatment + results$n_control, row_names(results))
}

#' @rdname ptbridge_result
#' @export
nobs.ptbridge_monitoring <- nobs.ptbridge_analysis

by_posterior <- function(x) length(x$settings[["monitoring"]][["posterior"]]) > 0

# An interval is the inverse of its test, and need not be the estimate and a multiple of its SE.
# So no other level is worked out here.
check_interval_level <- function(x, level, name, table = "results") {
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) {
    input_error("`", name, "` must be one number between 0 and 1.")
  }
  leave <- paste0("Leave out `", name, "`.")
  if (table != "subgroups" && by_posterior(x)) {
    input_error("The credible interval matches the posterior threshold of its look. ", leave)
  }
  own <- if (table == "subgroups") 0.95 else 1 - x$settings$alpha
  if (abs(level - own) <= 1e-12) {
    return(invisible())
  }
  if (table == "subgroups") input_error("A subgroup's interval is two-sided, at 0.95. ", leave)
  matching <- sprintf("The interval matches the test, so its level is %g. ", own)
  if (!is.null(x$settings[["monitoring"]])) {
    input_error(matching, "The first look fixed its alpha. ", leave)
  }
  input_error(
    matching, "Analyse again with ",
    if (is.null(x$settings[["outcome"]])) "pt_analyze_summaries" else "pt_analyze",
    sprintf("(data, ..., alpha = %g), or with that alpha in the plan.", 1 - level),
    if (x$settings$alternative != "two-sided") ' For two sides, also set alternative = "two.sided".'
  )
}

#' @rdname ptbridge_result
#' @export
confint.ptbridge_analysis <- function(object, parm, level = NULL, ...) {
  refuse_others(list(...), "confint()", c("parm", "level"))
  if (!is.null(level)) check_interval_level(object, level, "level")
  alpha <- object$settings$alpha
  ends <- switch(object$settings$alternative,
    greater = c(alpha, 1),
    less = c(0, 1 - alpha),
    c(alpha / 2, 1 - alpha / 2)
  )
  ends <- if (by_posterior(object)) c("lower", "upper") else sprintf("%g %%", 100 * ends)
  bounds <- cbind(object$results$ci_lower, object$results$ci_upper)
  dimnames(bounds) <- list(row_names(object$results), ends)
  chosen_rows(bounds, parm)
}

chosen_rows <- function(bounds, parm) {
  if (missing(parm)) {
    return(bounds)
  }
  tryCatch(bounds[parm, , drop = FALSE], error = function(e) {
    input_error("`parm` must be among ", toString(rownames(bounds)), ", or their positions.")
  })
}

#' @rdname ptbridge_result
#' @export
confint.ptbridge_monitoring <- confint.ptbridge_analysis
