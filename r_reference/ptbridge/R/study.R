#' Methods for a study
#'
#' `print()` gives the conclusions, and `summary()` adds each analysis and the warnings. In
#' `as.data.frame()` and `tidy()`, `reject`, `status` and the adjusted p-value are the study's. The
#' other p-value and the intervals, as those of `confint()`, are nominal: they ignore the order of
#' testing. `coef()` gives each effect on its own scale, a ratio as itself.
#'
#' For plots, or for the logs of ratios, take one analysis from `x$analyses`.
#'
#' @inheritParams ptbridge_result
#' @param x,object A result of [pt_study()].
#' @param level Refused, since each interval has the level of its analysis.
#' @param table `"failures"`, for what could not be analysed.
#' @return As in [ptbridge_result]. `glance()` has one row about the order of testing.
#' @name ptbridge_study
NULL

#' @rdname ptbridge_study
#' @export
print.ptbridge_study <- function(x, digits = NULL, ...) {
  refuse_others(list(...), "print()", "digits")
  writeLines(c(strsplit(x$text, "\n\nAnalysis [0-9]+: ")[[1]][1], digits_table(x, digits), ""))
  writeLines("summary() shows each analysis, and $analyses holds them by name.")
  invisible(x)
}

study_row_names <- function(results) {
  names <- paste(results$analysis, results$treatment, sep = ":")
  if (anyDuplicated(names)) paste(names, results$method, sep = ":") else names
}

#' @rdname ptbridge_study
#' @export
coef.ptbridge_study <- function(object, ...) {
  refuse_others(list(...), "coef()")
  stats::setNames(object$results$estimate, study_row_names(object$results))
}

#' @rdname ptbridge_study
#' @export
nobs.ptbridge_study <- function(object, ...) {
  refuse_others(list(...), "nobs()")
  results <- object$results
  stats::setNames(results$n_treatment + results$n_control, study_row_names(results))
}

#' @rdname ptbridge_study
#' @export
confint.ptbridge_study <- function(object, parm, level = NULL, ...) {
  refuse_others(list(...), "confint()", "parm")
  if (!is.null(level)) input_error("Each interval has its analysis's level. Leave out `level`.")
  bounds <- cbind(object$results$ci_lower, object$results$ci_upper)
  dimnames(bounds) <- list(study_row_names(object$results), c("nominal lower", "nominal upper"))
  chosen_rows(bounds, parm)
}

#' @export
plot.ptbridge_study <- function(x, ...) {
  first <- deparse1(names(x$analyses)[1])
  input_error("Plot one analysis of the study, as in plot(x$analyses[[", first, "]]).")
}

# nolint start: object_name_linter.

#' @rdname ptbridge_study
#' @exportS3Method generics::tidy
tidy.ptbridge_study <- function(x, ..., table = NULL, conf.int = NULL) {
  refuse_others(list(...), "tidy() of a study", c("table", "conf.int"))
  rows <- tidy.ptbridge_result(x, table = table, conf.int = conf.int)
  names(rows)[names(rows) == "p_adjusted"] <- "adj.p.value"
  rows
}

#' @rdname ptbridge_study
#' @exportS3Method generics::glance
glance.ptbridge_study <- function(x, ...) {
  refuse_others(list(...), "glance()")
  as_tidy(data.frame(
    alpha = c(x$settings$alpha, NA_real_)[1],
    across_arms = c(x$settings$across_arms, NA_character_)[1],
    n.analyses = length(x$settings$names), n.tested = length(x$settings$order),
    n.rejected = sum(x$results$reject), n.failed = sum(x$results$status == "failed"),
    n.warnings = length(x$warnings)
  ))
}

# nolint end
