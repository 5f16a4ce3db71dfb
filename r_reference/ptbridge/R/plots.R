# Plots in base graphics, so that they work on any device and after saveRDS().

blue <- "#0072B2"

# One row for each label, with a point and an interval. An open end is drawn as an arrow.
interval_plot <- function(labels, centre, lower, upper, reference, xlab, strong = TRUE, log = "") {
  shown <- c(centre, lower, upper, reference)
  limits <- range(shown[is.finite(shown) & (log == "" | shown > 0)])
  margins <- graphics::par("mai")
  widest <- max(graphics::strwidth(labels, "inches", cex = 0.8))
  margins[2:3] <- c(min(widest + 0.3, graphics::par("fin")[1] / 2), 0.3)
  old <- graphics::par(mai = margins)
  on.exit(graphics::par(old))
  rows <- rev(seq_along(labels))
  colour <- ifelse(strong, blue, "grey40")
  graphics::plot(centre, rows,
    xlim = limits, ylim = c(0.5, length(rows) + 0.5), log = log, yaxt = "n", bty = "n",
    xlab = xlab, ylab = "", pch = ifelse(strong, 18, 15), cex = ifelse(strong, 1.4, 0.8),
    col = colour
  )
  graphics::mtext(labels, 2, at = rows, las = 1, cex = 0.8 * graphics::par("cex"), line = 0.5)
  graphics::abline(v = reference, lty = 2)
  graphics::segments(pmax(lower, limits[1]), rows, pmin(upper, limits[2]), rows, col = colour)
  for (side in 1:2) {
    open <- rows[which(if (side == 1) lower < limits[1] else upper > limits[2])]
    graphics::points(rep(limits[side], length(open)), open, pch = c("<", ">")[side], col = blue)
  }
}

forest_rows <- function(treatment, x) {
  results <- x$results[x$results$treatment == treatment, ]
  stages <- x$stages[x$stages$treatment == treatment & x$stages$method == results$method[1], ]
  stages <- stages[is.finite(stages$se), ]
  reach <- stats::qnorm(0.975) * stages$se
  ratio <- x$settings$se_scale == "log"
  shifted <- function(by) if (ratio) stages$effect * exp(by) else stages$effect + by
  stratum <- if (is.null(stages[["stratum"]])) "" else sprintf(" / %s", stages$stratum)
  data.frame(
    label = c(
      sprintf("stage %s%s", stages$stage, stratum), sprintf("%s: %s", treatment, results$method)
    ),
    centre = c(stages$effect, results$estimate),
    lower = c(shifted(-reach), results$ci_lower),
    upper = c(shifted(reach), results$ci_upper),
    strong = rep(c(FALSE, TRUE), c(nrow(stages), nrow(results)))
  )
}

# Each visit with its two-sided 95% interval, and then the result with that of its test.
visit_rows <- function(treatment, x) {
  visits <- x$visits[x$visits$treatment == treatment, ]
  result <- x$results[x$results$treatment == treatment, ]
  reach <- stats::qt(0.975, visits$df) * visits$se
  data.frame(
    label = c(
      sprintf("%s (n %d/%d)", visits$visit, visits$n_treatment, visits$n_control),
      sprintf("%s at %s", treatment, x$settings$at)
    ),
    centre = c(visits$estimate, result$estimate),
    lower = c(visits$estimate - reach, result$ci_lower),
    upper = c(visits$estimate + reach, result$ci_upper),
    strong = rep(c(FALSE, TRUE), c(nrow(visits), 1))
  )
}

#' @rdname ptbridge_result
#' @export
plot.ptbridge_analysis <- function(x, ...) {
  rows_of <- if (is.null(x$settings[["visit"]])) forest_rows else visit_rows
  rows <- do.call(rbind, lapply(unique(x$results$treatment), rows_of, x))
  interval_plot(
    rows$label, rows$centre, rows$lower, rows$upper, x$settings$null_value,
    paste(x$settings$effect, "against", x$results$control[1]),
    strong = rows$strong, log = if (x$settings$se_scale == "log") "x" else ""
  )
  invisible(x)
}

#' @rdname ptbridge_result
#' @export
plot.ptbridge_monitoring <- function(x, ...) {
  arms <- x$results$treatment
  old <- graphics::par(mfrow = rev(grDevices::n2mfrow(length(arms))), mar = c(4, 4, 2, 1))
  on.exit(graphics::par(old))
  sides <- if (x$settings$alternative == "two-sided") c(1, -1) else 1
  bounds <- c(outer(pmin(x$looks$efficacy_bound, 6), sides), x$looks$futility_bound)
  limits <- range(0, x$looks$z, bounds, na.rm = TRUE)
  for (arm in arms) {
    looks <- x$looks[x$looks$treatment == arm, ]
    fraction <- looks$information_fraction
    graphics::plot(fraction, looks$z,
      type = "o", pch = 16, col = blue, bty = "n", las = 1, xlim = c(0, max(1, fraction)),
      ylim = limits, xlab = paste("Fraction of the", x$settings$monitoring$maximum_of), ylab = "z",
      main = paste0(arm, ": ", looks$decision[nrow(looks)])
    )
    graphics::matlines(fraction, outer(looks$efficacy_bound, sides),
      type = "o", pch = 17, lty = 2, col = "#009E73"
    )
    graphics::lines(fraction, looks$futility_bound, type = "o", pch = 6, lty = 2, col = "#E69F00")
  }
  invisible(x)
}

#' @rdname ptbridge_result
#' @export
plot.ptbridge_planning <- function(x, ...) {
  target <- x$settings[["target_power"]]
  axis <- if (is.null(target)) "theta" else "n_total"
  group <- paste(x$curve$scenario, x$curve$method, sep = ": ")
  curves <- split(x$curve, factor(group, unique(group)))
  graphics::plot(range(x$curve[[axis]]), 0:1,
    type = "n", bty = "n", las = 1, ylab = "Power",
    xlab = if (is.null(target)) "True effect (theta)" else "Patients in the comparison"
  )
  for (i in seq_along(curves)) {
    graphics::lines(curves[[i]][[axis]], curves[[i]]$power, col = i, lty = i, lwd = 1.5)
  }
  graphics::abline(h = target, col = "grey")
  styles <- seq_along(curves)
  graphics::legend("bottomright", names(curves), col = styles, lty = styles, bty = "n")
  invisible(x)
}

#' @rdname ptbridge_result
#' @export
plot.ptbridge_result <- function(x, ...) {
  table <- as.data.frame(x)
  if (is.null(table[["rejection_rate"]])) {
    if (is.null(x[["checks"]])) stop(new_condition("Nothing to plot.", "InputError", "error"))
    status <- factor(x$checks$status, c("passed", "failed", "not run"))
    graphics::barplot(table(status, x$checks$reference),
      beside = TRUE, legend.text = TRUE, ylab = "Checks", col = c(blue, "#D55E00", "grey")
    )
    return(invisible(x))
  }
  table <- table[!is.na(table$rejection_rate), ]
  labels <- do.call(paste, table[intersect(c("study", "row", "scenario", "method"), names(table))])
  reach <- stats::qnorm(0.975) * table$rejection_rate_se
  rate <- table$rejection_rate
  interval_plot(labels, rate, rate - reach, rate + reach, NULL, "Rejection rate")
  invisible(x)
}
