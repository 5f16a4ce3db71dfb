#' Methods for results
#'
#' Results are plain lists, which can be saved and printed without Python. `as.data.frame()` gives
#' the columns of the JSON results, or of the checks. `print()` gives the main table of an analysis,
#' and `summary()` adds its stages, exclusions and warnings. `tidy()` uses broom's column names.
#' For `plot()`, see [ptbridge_plots].
#'
#' `confint()` gives the interval that matches the test, which is one-sided for a one-sided test.
#' For another level, run the analysis again with another `alpha`.
#'
#' @param x,object A result.
#' @param parm Names or positions of rows.
#' @param level Only the analysis's own level is accepted.
#' @param table The name of another of the result's data frames, such as `"subgroups"`,
#'   `"interactions"`, `"stages"`, `"visits"` or `"looks"`.
#' @param ... Not used.
#' @return `coef()` gives a named vector, `confint()` a matrix, and `as.data.frame()` and `tidy()`
#'   a data frame. `print()` returns `x`, invisibly.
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

#' @rdname ptbridge_result
#' @export
print.ptbridge_result <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

#' @export
print.ptbridge_analysis <- function(x, ...) {
  writeLines(c(strsplit(x$text, "\n\nStages of ", fixed = TRUE)[[1]][1], ""))
  writeLines("summary() shows the stages, their weights and the rows left out.")
  invisible(x)
}

#' @export
print.ptbridge_scenario <- function(x, ...) {
  cat(x$toml)
  invisible(x)
}

#' @rdname ptbridge_result
#' @export
summary.ptbridge_result <- function(object, ...) {
  warnings <- strwrap(sprintf("Warning: %s", object$warnings), 100, exdent = 2)
  object$text <- paste(c(object$text, if (length(warnings)) "", warnings), collapse = "\n")
  structure(unclass(object), class = c("summary.ptbridge_result", "ptbridge_result"))
}

#' @rdname ptbridge_result
#' @export
as.data.frame.ptbridge_result <- function(x, ...) {
  if (is.null(x[["results"]])) x$checks else x$results
}

row_names <- function(results) {
  if (length(unique(results$method)) == 1) {
    return(results$treatment)
  }
  paste(results$treatment, results$method, sep = ":")
}

#' @rdname ptbridge_result
#' @importFrom stats coef confint
#' @export
coef.ptbridge_analysis <- function(object, ...) {
  stats::setNames(object$results$estimate, row_names(object$results))
}

#' @rdname ptbridge_result
#' @export
confint.ptbridge_analysis <- function(object, parm, level = 1 - object$settings$alpha, ...) {
  alpha <- object$settings$alpha
  if (!isTRUE(all.equal(level, 1 - alpha, tolerance = 1e-12))) {
    message <- sprintf(
      "The interval matches the test, so its level is %g. Analyse again with alpha = %g.",
      1 - alpha, 1 - level
    )
    stop(new_condition(message, "InputError", "error"))
  }
  ends <- switch(object$settings$alternative,
    greater = c(alpha, 1),
    less = c(0, 1 - alpha),
    c(alpha / 2, 1 - alpha / 2)
  )
  bounds <- cbind(object$results$ci_lower, object$results$ci_upper)
  dimnames(bounds) <- list(row_names(object$results), sprintf("%g %%", 100 * ends))
  if (missing(parm)) bounds else bounds[parm, , drop = FALSE]
}

#' @rdname ptbridge_result
#' @exportS3Method generics::tidy
tidy.ptbridge_result <- function(x, ..., table = NULL) { # nolint: object_name_linter.
  tables <- names(Filter(is.data.frame, unclass(x)))
  if (!is.null(table) && !isTRUE(table %in% tables)) {
    message <- sprintf("`table` must be one of %s.", toString(tables))
    stop(new_condition(message, "InputError", "error"))
  }
  table <- if (is.null(table)) as.data.frame(x) else x[[table]]
  broom <- c(
    treatment = "term", se = "std.error", p_value = "p.value",
    ci_lower = "conf.low", ci_upper = "conf.high"
  )
  renamed <- names(table) %in% names(broom)
  names(table)[renamed] <- broom[names(table)[renamed]]
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
