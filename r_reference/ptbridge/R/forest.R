# Estimates with their intervals: of all arms, and of each arm's stages, visits and subgroups.

blue <- "#0072B2"

# Room on the left for these labels. Returns the margins to restore.
label_margin <- function(labels, top = 0.3, bottom = graphics::par("mai")[1], right = 0.3) {
  widest <- max(graphics::strwidth(labels, "inches", cex = 0.8))
  graphics::par(mai = c(bottom, min(widest + 0.3, graphics::par("fin")[1] / 2), top, right))
}

row_labels <- function(labels, at, side = 2, ...) {
  graphics::mtext(labels, side, at = at, las = 1, cex = 0.8 * graphics::par("cex"), line = 0.5, ...)
}

# Round values within the limits, from the closest to the furthest apart.
tick_choices <- function(limits, ratio) {
  if (!ratio || limits[2] / limits[1] < 3) {
    steps <- 10^floor(log10(diff(limits)) - 1) * c(1, 2, 5, 10, 20, 50, 100)
    return(lapply(steps, function(by) by * seq(floor(limits[1] / by), ceiling(limits[2] / by))))
  }
  decades <- seq(floor(log10(limits[1])), floor(log10(limits[2])))
  c(
    lapply(list(c(1, 1.5, 2, 3, 5, 7), c(1, 2, 5), c(1, 3)), function(at) c(at %o% 10^decades)),
    lapply(c(1:5, 10 * 1:5, 100, 200), function(by) 10^decades[decades %% by == 0])
  )
}

# As many ticks as have room for their labels, as in pt_bridge/report/ticks.py.
spaced_axis <- function(limits, ratio) {
  inside <- function(at) at[at >= limits[1] & at <= limits[2]]
  for (at in Filter(length, lapply(tick_choices(limits, ratio), inside))) {
    labels <- vapply(at, format, "", digits = 12, scientific = 2)
    widths <- graphics::strwidth(paste0(labels, "m"), "inches")
    room <- diff(graphics::grconvertX(at, to = "inches"))
    if (length(at) <= 9 && all(room >= (widths[-1] + widths[-length(at)]) / 2)) break
  }
  graphics::axis(1, at, labels, gap.axis = 0.25)
}

# One row for each label, with a point and an interval. An open end is drawn as an arrow.
interval_plot <- function(labels, centre, lower, upper, reference, xlab, given, strong = TRUE,
                          log = "") {
  shown <- c(centre, lower, upper, reference)
  limits <- range(shown[is.finite(shown) & (log == "" | shown > 0)])
  wider <- grDevices::extendrange
  limits <- if (log == "") wider(limits) else exp(wider(log(limits)))
  style <- styled(given, main = NULL, xlab = xlab, xlim = limits)
  limits <- style$xlim
  if (log != "" && limits[1] <= 0) input_error("A ratio has a log axis, so `xlim` must be above 0.")
  old <- label_margin(labels, if (is.null(style$main)) 0.3 else 0.6)
  on.exit(graphics::par(old))
  rows <- rev(seq_along(labels))
  colour <- ifelse(strong, blue, "grey40")
  graphics::plot(replace(centre, log != "" & centre <= 0, NA), rows,
    xlim = limits, ylim = c(0.5, length(rows) + 0.5), log = log, axes = FALSE,
    main = style$main, xlab = style$xlab, ylab = "", pch = ifelse(strong, 18, 15),
    cex = ifelse(strong, 1.4, 0.8), col = colour
  )
  spaced_axis(limits, log != "")
  row_labels(labels, rows)
  graphics::abline(v = reference, lty = 2)
  clipped <- function(ends) pmin(pmax(ends, limits[1]), limits[2])
  graphics::segments(clipped(lower), rows, clipped(upper), rows, col = colour)
  for (side in 1:2) {
    open <- rows[which(if (side == 1) lower < limits[1] else upper > limits[2])]
    graphics::points(rep(limits[side], length(open)), open, pch = c("<", ">")[side], col = blue)
  }
}

effect_plot <- function(rows, x, given) {
  interval_plot(
    rows$label, rows$centre, rows$lower, rows$upper, x$settings$null_value,
    paste(x$settings$effect, "against", x$results$control[1]), given,
    strong = rows$strong, log = if (x$settings$se_scale == "log") "x" else ""
  )
}

table_rows <- function(table, label) {
  sizes <- sprintf("n %.0f/%.0f", table$n_treatment, table$n_control)
  lacking <- is.na(table$estimate)
  sizes[lacking] <- sprintf("%.0f not analysed", table$left_out[lacking])
  data.frame(
    label = sprintf("%s (%s)", label, sizes),
    centre = table$estimate, lower = table$ci_lower, upper = table$ci_upper, strong = TRUE
  )
}

arm_rows <- function(x) {
  decisions <- if (is.null(x$results[["decision"]])) "" else paste0(": ", x$results$decision)
  table_rows(x$results, paste0(row_names(x$results), decisions))
}

subgroup_rows <- function(x) {
  groups <- held(x, "subgroups", "an analysis with `subgroup`")
  key <- function(table) paste(table$treatment, table$method, table$column, sep = "\r")
  do.call(rbind, lapply(unique(key(groups)), function(one) {
    own <- key(groups) == one
    p <- x$interactions$p_value[key(x$interactions) == one]
    levels <- x$interactions$n_levels[key(x$interactions) == one]
    shown <- ifelse(p < 1e-4, "< 0.0001", sprintf("= %.4f", p))
    test <- c(sprintf("interaction p %s, of %d", shown, levels), "no test")[1]
    heading <- sprintf("%s by %s: %s", row_names(groups)[own][1], groups$column[own][1], test)
    rbind(
      data.frame(label = heading, centre = NA, lower = NA, upper = NA, strong = TRUE),
      table_rows(groups[own, ], groups$level[own])
    )
  }))
}

forest_rows <- function(treatment, x) {
  results <- x$results[x$results$treatment == treatment, ]
  stages <- x$stages[x$stages$treatment == treatment & x$stages$method == results$method[1], ]
  stages <- stages[is.finite(stages$se), ]
  reach <- stats::qnorm(0.975) * stages$se
  ratio <- x$settings$se_scale == "log"
  largest <- if (x$settings$effect == "risk difference") 1 else Inf
  shifted <- function(by) {
    if (ratio) stages$effect * exp(by) else pmin(pmax(stages$effect + by, -largest), largest)
  }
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
