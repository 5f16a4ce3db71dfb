# Plots in base graphics, so that they work on any device and after saveRDS().

looks_plot <- function(x, given) {
  arms <- x$results$treatment
  benefit <- x$settings$monitoring[["benefit"]]
  sides <- if (x$settings$alternative == "two-sided" && is.null(benefit)) c(1, -1) else 1
  x$looks[setdiff(c("harm_bound", "futility_z"), names(x$looks))] <- NA_real_
  lower <- pmax(c(x$looks$futility_bound, x$looks$harm_bound), -6)
  bounds <- c(outer(pmin(x$looks$efficacy_bound, 6), sides), lower, x$looks$futility_z)
  style <- styled(given,
    main = NULL, xlab = paste("Fraction of the", x$settings$monitoring$maximum_of), ylab = "z",
    xlim = c(0, max(1, x$looks$information_fraction)),
    ylim = range(0, x$looks$z, bounds, na.rm = TRUE)
  )
  old <- graphics::par(
    mfrow = rev(grDevices::n2mfrow(length(arms))), mar = c(4, 4, 2, 1),
    oma = c(0, 0, 2 * !is.null(style$main), 0)
  )
  on.exit(graphics::par(old))
  for (arm in arms) {
    looks <- x$looks[x$looks$treatment == arm, ]
    fraction <- looks$information_fraction
    graphics::plot(fraction, looks$z,
      type = "o", pch = 16, col = blue, bty = "n", las = 1, xlim = style$xlim, ylim = style$ylim,
      xlab = style$xlab, ylab = style$ylab,
      main = paste0(arm, ": ", x$results$decision[arms == arm])
    )
    line <- function(z, pch, lty, col) {
      graphics::lines(fraction, z, type = "o", pch = pch, lty = lty, col = col)
    }
    for (side in sides) line(side * looks$efficacy_bound, 17, 2, "#009E73")
    line(looks$futility_bound, 6, 2, "#E69F00")
    line(looks$futility_z, 15, 3, "#E69F00")
    line(looks$harm_bound, 4, 2, "black")
  }
  graphics::title(style$main, outer = TRUE)
}

of_treatments <- function(x, treatment) {
  unknown <- setdiff(treatment, x$results$treatment)
  if (length(unknown)) {
    arms <- toString(unique(x$results$treatment))
    input_error("There is no arm '", unknown[1], "'. Choose from ", arms, ".")
  }
  for (name in intersect(c("results", "subgroups", "flow"), names(x))) {
    x[[name]] <- x[[name]][x[[name]]$treatment %in% treatment, ]
  }
  x
}

named_plot <- function(x, which, choices, treatment, given) {
  if (!isTRUE(which %in% choices)) input_error("`which` must be one of ", toString(choices), ".")
  x <- whole <- with_picture_tables(x)
  if (!is.null(treatment)) x <- of_treatments(x, treatment)
  arms <- unique(x$results$treatment)
  if (which == "visits") held(x$settings, "visit", "an analysis with `visit`")
  switch(which,
    arms = effect_plot(arm_rows(x), x, given),
    stages = effect_plot(do.call(rbind, lapply(arms, forest_rows, x)), x, given),
    visits = effect_plot(do.call(rbind, lapply(arms, visit_rows, x)), x, given),
    subgroups = effect_plot(subgroup_rows(x), x, given),
    timeline = timeline_plot(whole, given),
    flow = flow_plot(x, given),
    drift = drift_plot(x, given),
    outcome = outcome_plots(x, arms, given),
    tipping = tipping_plots(x, arms, given),
    looks = looks_plot(x, given)
  )
}

common_plots <- c("arms", "timeline", "flow", "drift", "outcome", "subgroups")

#' Plot a result
#'
#' The plots use base graphics, and work without Python on a result that was saved. A plan gives
#' its power curve, a simulation its rejection rates, and a validation the counts of its checks.
#'
#' An analysis or a set of interim looks has these, by `which`:
#'
#' * `"arms"`: every arm, with the interval that matches its test or its decision.
#' * `"timeline"`, `"flow"`, `"drift"`: when each arm was open, who was left out, and the controls
#'   by stage.
#' * `"outcome"`: a page for each arm, with its concurrent controls: Kaplan-Meier curves with
#'   bands, stacked bars, means by visit, or a cumulative distribution. Patients are weighted so
#'   that both arms have the same mix of stages.
#' * `"subgroups"`: each subgroup with its two-sided 95% interval.
#' * `"stages"`, or over visits `"visits"`: each one's effect. This is the default of an analysis,
#'   unless it has one stage.
#' * `"tipping"`: the completions of a binary outcome's missing values, shaded where the test
#'   rejects: blue for a lower effect, and orange for a higher. The dot is the nearest change.
#' * `"looks"`: each arm's z against its bounds: green for efficacy, orange for futility and black
#'   for harm. Squares are the z of a futility outcome. This is the default of interim looks.
#'
#' @param x A result.
#' @param which The name of a plot.
#' @param treatment The arms to show. Default: all. The timeline always has all.
#' @param ... `main`; and `xlab`, `ylab`, `xlim` and `ylim`, where the plot has such an axis. Any
#'   other is refused, with a list of those that the plot takes.
#' @return `x`, invisibly.
#' @examplesIf pt_available()
#' fit <- pt_analyze(CO2,
#'   outcome = "uptake", arm = "Treatment", control = "nonchilled", stage = "conc",
#'   subgroup = "Type", method = "recommended", alternative = "less"
#' )
#' plot(fit, which = "subgroups")
#' plot(fit, which = "outcome")
#' @name ptbridge_plots
NULL

#' @rdname ptbridge_plots
#' @export
plot.ptbridge_analysis <- function(x, which = NULL, treatment = NULL, ...) {
  if (is.null(which)) {
    which <- if (anyDuplicated(x$stages[c("treatment", "method")])) "stages" else "arms"
    if (!is.null(x$settings[["visit"]])) which <- "visits"
  }
  named_plot(x, which, c(common_plots, "stages", "visits", "tipping"), treatment, list(...))
  invisible(x)
}

#' @rdname ptbridge_plots
#' @export
plot.ptbridge_monitoring <- function(x, which = "looks", treatment = NULL, ...) {
  named_plot(x, which, c("looks", common_plots), treatment, list(...))
  invisible(x)
}

#' @rdname ptbridge_plots
#' @export
plot.ptbridge_planning <- function(x, ...) {
  target <- x$settings[["target_power"]]
  axis <- if (is.null(target)) "theta" else "n_total"
  group <- paste(x$curve$scenario, x$curve$method, sep = ": ")
  curves <- split(x$curve, factor(group, unique(group)))
  empty_plot(styled(list(...),
    xlab = if (is.null(target)) "True effect (theta)" else "Patients in the comparison",
    main = NULL, ylab = "Power", xlim = range(x$curve[[axis]]), ylim = 0:1
  ))
  for (i in seq_along(curves)) {
    graphics::lines(curves[[i]][[axis]], curves[[i]]$power, col = i, lty = i, lwd = 1.5)
  }
  graphics::abline(h = target, col = "grey")
  styles <- seq_along(curves)
  graphics::legend("bottomright", names(curves), col = styles, lty = styles, bty = "n")
  invisible(x)
}

#' @rdname ptbridge_plots
#' @export
plot.ptbridge_result <- function(x, ...) {
  table <- as.data.frame(x)
  if (is.null(table[["rejection_rate"]])) {
    if (is.null(x[["checks"]])) input_error("Nothing to plot.")
    style <- styled(list(...), main = NULL, xlab = NULL, ylab = "Checks")
    status <- factor(x$checks$status, c("passed", "failed", "not run"))
    graphics::barplot(table(status, x$checks$reference),
      beside = TRUE, legend.text = TRUE, col = c(blue, "#D55E00", "grey"),
      main = style$main, xlab = style$xlab, ylab = style$ylab
    )
    return(invisible(x))
  }
  table <- table[!is.na(table$rejection_rate), ]
  labels <- do.call(paste, table[intersect(c("study", "row", "scenario", "method"), names(table))])
  reach <- stats::qnorm(0.975) * table$rejection_rate_se
  rate <- table$rejection_rate
  interval_plot(labels, rate, rate - reach, rate + reach, NULL, "Rejection rate", list(...))
  invisible(x)
}
