# The trial's course, its patients and their outcomes, from the tables that a result holds.

orange <- "#E69F00"

# A part of a result, which an old or another kind of result may lack.
held <- function(x, name, needs = "a result of this version, for today's data") {
  if (!NROW(x[[name]])) input_error("This plot needs ", needs, ".")
  x[[name]]
}

# The rows of the table `pictures` that give the kind and the titles of this one.
titles_of <- function(x, picture) {
  pictures <- held(x, "pictures", "figures that this result did not store. Analyse the data again")
  pictures[pictures$picture == picture, ]
}

# A plot's own titles and limits, in `...`, with those that the user has `given` in their place.
styled <- function(given, ...) {
  style <- list(...)
  given <- Filter(Negate(is.null), given)
  refuse_others(given, "This plot", names(style))
  for (name in intersect(names(given), c("xlim", "ylim"))) {
    ends <- given[[name]]
    if (!is.numeric(ends) || !isTRUE(all(is.finite(ends)) & diff(ends) > 0)) {
      input_error("`", name, "` must be two finite numbers, the lower first.")
    }
  }
  style[names(given)] <- given
  style
}

empty_plot <- function(style, xlim = style$xlim, ylim = style$ylim, ...) {
  graphics::plot(NA, xlim = xlim, ylim = ylim, bty = "n", las = 1, ann = FALSE, ...)
  graphics::title(style$main, xlab = style$xlab, ylab = style$ylab)
}

# The edges of the stages, and their names: beneath, or with dates along the top.
stage_marks <- function(stages, dated) {
  if (nrow(stages) < 100) {
    graphics::abline(v = c(stages$start, if (!dated) max(stages$end)), col = "grey80")
  }
  middle <- (stages$start + stages$end) / 2
  if (!dated) {
    graphics::axis(1, middle, stages$name)
  } else if (nrow(stages)) {
    graphics::axis(3, middle, stages$name, FALSE, line = -0.9, cex.axis = 0.7, col.axis = "grey40")
  }
}

# An arm that was not analysed has no controls to shade.
timeline_bars <- function(x) {
  bars <- x$timeline
  bars[bars$kind == "open" | (bars$kind == "used" & bars$name %in% x$flow$treatment), ]
}

timeline_plot <- function(x, given) {
  titles <- titles_of(x, "timeline")
  stages <- x$timeline[x$timeline$kind == "stage", ]
  dated <- titles$kind != "stage"
  style <- styled(given,
    main = "Arms, and the controls used (shaded)",
    xlab = paste0(titles$x_title, if (dated && nrow(stages)) " (stages along the top)")
  )
  bars <- timeline_bars(x)
  arms <- unique(bars$name)
  row <- match(bars$name, arms)
  analysed <- x$flow[!duplicated(x$flow$treatment, fromLast = TRUE), ]
  controls <- sprintf("%d controls", analysed$n_control)
  right <- max(0, graphics::strwidth(controls, "inches", cex = 0.8)) + 0.3
  old <- label_margin(arms, 0.8, right = right)
  on.exit(graphics::par(old))
  ends <- range(bars$start, bars$end)
  empty_plot(style, ends, c(length(arms) + 0.5, 0.5), axes = FALSE)
  stage_marks(stages, dated)
  colour <- ifelse(bars$name %in% analysed$treatment, blue, ifelse(row == 1, "black", "grey67"))
  for (kind in c("used", "open")) {
    half <- ifelse(bars$kind == kind, c(used = 0.4, open = 0.13)[[kind]], NA)
    fill <- if (kind == "used") "#C4E5F7" else colour
    graphics::rect(bars$start, row - half, bars$end, row + half, col = fill, border = NA)
  }
  row_labels(arms, seq_along(arms))
  if (length(controls)) row_labels(controls, match(analysed$treatment, arms), 4, col = "grey40")
  switch(titles$kind,
    date = graphics::axis.Date(1, as.Date(ends, origin = "1970-01-01")),
    number = graphics::axis(1)
  )
}

flow_plot <- function(x, given) {
  style <- styled(given, main = "In the data, left out (T/C), and analysed")
  flow <- held(x, "flow")
  arms <- unique(flow$treatment)
  old <- label_margin(arms, 0.5, 0.1, 0.1)
  on.exit(graphics::par(old))
  empty_plot(style, 0:1, c(length(arms) + 0.5, 0.5), axes = FALSE)
  row_labels(arms, seq_along(arms))
  for (row in seq_along(arms)) {
    steps <- flow[flow$treatment == arms[row], ]
    ends <- c(1, nrow(steps))
    sizes <- sprintf("%d treated\n%d controls", steps$n_treatment, steps$n_control)
    lost <- sprintf("%s: %d/%d", sub(":.*", "", steps$step), steps$n_treatment, steps$n_control)
    graphics::text(c(0.08, 0.92), row, sizes[ends], cex = 0.8, col = blue, font = 2)
    graphics::arrows(0.2, row + 0.2, 0.8, row + 0.2, length = 0.08, col = "grey40")
    graphics::text(0.5, row + 0.15, paste(lost[-ends], collapse = "\n"), adj = c(0.5, 0), cex = 0.7)
  }
}

# Only the `large` stages count, and no interval of over four times the usual width, so that a tiny
# stage cannot flatten the rest. pt_bridge/report/scales.py has the same rule.
drift_limits <- function(points, large) {
  known <- !is.na(points$centre)
  chosen <- points[if (any(known & large)) known & large else known, ]
  width <- chosen$upper - chosen$lower
  usual <- !is.finite(width) | width <= 4 * stats::median(width[is.finite(width)])
  values <- c(chosen$centre, chosen$lower[usual], chosen$upper[usual])
  ends <- if (any(is.finite(values))) range(values, finite = TRUE) else 0:1
  margins <- c(0.06 * diff(ends), 0.1 * abs(ends[1]), 1)
  ends + c(-1, 1) * margins[margins > 0][1]
}

drift_plot <- function(x, given) {
  titles <- titles_of(x, "drift")
  points <- x$drift
  at <- seq_len(nrow(points))
  large <- points$n >= 5
  style <- styled(given,
    main = "Control drift", xlab = "Stage (controls)", ylab = titles$y_title,
    ylim = drift_limits(points, large)
  )
  empty_plot(style, range(at) + c(-0.5, 0.5), axes = FALSE, yaxs = "i")
  graphics::axis(2, las = 0)
  graphics::axis(1, at, sprintf("%s\n(%d)", points$stage, points$n), padj = 0.5, cex.axis = 0.8)
  colour <- ifelse(large, "grey40", "grey73")
  graphics::segments(at, points$lower, at, points$upper, col = colour)
  graphics::lines(at[large], points$centre[large])
  graphics::points(at, points$centre, pch = ifelse(large, 16, 1))
  beyond <- list(
    which(pmin(points$centre, points$lower, na.rm = TRUE) < style$ylim[1]),
    which(pmax(points$centre, points$upper, na.rm = TRUE) > style$ylim[2])
  )
  for (side in 1:2) {
    own <- beyond[[side]]
    graphics::points(own, rep(style$ylim[side], length(own)),
      pch = c(25, 24)[side], col = colour[own], bg = colour[own], xpd = NA
    )
  }
}

bars_plot <- function(titles, points, names, given) {
  style <- styled(given, main = names[1], xlab = titles$y_title)
  levels <- points$x[points$arm == "treatment"]
  fills <- grDevices::colorRampPalette(c("#DEEBF7", "#08519C"))(length(levels))
  room <- min(max(graphics::strwidth(levels, "inches", cex = 0.7)) + 0.6, 2.5)
  old <- label_margin(names, 0.5, right = room)
  on.exit(graphics::par(old))
  at <- graphics::barplot(matrix(100 * points$y, ncol = 2)[, 2:1, drop = FALSE],
    horiz = TRUE, col = fills, border = "white", xlab = style$xlab, main = style$main
  )
  row_labels(rev(names), at)
  graphics::legend(100, mean(at), levels, fills, bty = "n", cex = 0.7, xpd = NA, yjust = 0.5)
}

# The numbers at risk or observed, beneath the axis.
count_rows <- function(label, n, names, at) {
  size <- 0.7 * graphics::par("cex")
  edge <- graphics::par("usr")[1]
  graphics::mtext(c(label, names), 1, 4:6,
    at = edge, adj = 1, cex = size, col = c("grey40", blue, orange)
  )
  counts <- ifelse(rep(at >= edge & at <= graphics::par("usr")[2], 2), n, "")
  graphics::mtext(counts, 1, rep(5:6, each = length(at)), at = at, cex = size)
}

# In lines where the device has no transparent colours.
step_band <- function(own, colour) {
  x <- rep(own$x, each = 2)[-1]
  ends <- lapply(own[c("lower", "upper")], function(y) rep(y, each = 2)[seq_along(x)])
  if (isFALSE(grDevices::dev.capabilities()$semiTransparency)) {
    for (y in ends) graphics::lines(x, y, col = colour, lty = 3)
  } else {
    fill <- grDevices::adjustcolor(colour, 0.16)
    graphics::polygon(c(x, rev(x)), c(ends$lower, rev(ends$upper)), col = fill, border = NA)
  }
}

arm_curve <- function(own, place, i, steps) {
  colour <- c(blue, orange)[i]
  if (steps && !is.null(own[["lower"]])) step_band(own, colour)
  type <- if (steps) "s" else if (is.null(own[["fitted"]])) "o" else "p"
  graphics::lines(place, own$y, type = type, col = colour, lty = i, pch = 16)
  if (type == "p") graphics::lines(own$x, own$fitted, col = colour, lty = i)
  if (!steps) graphics::segments(place, own$lower, place, own$upper, col = colour)
  marked <- as.logical(own[["censored"]])
  graphics::points(place[marked], own$y[marked], pch = 3, cex = 0.6, col = colour)
}

curves_plot <- function(titles, points, counts, names, given) {
  steps <- titles$kind == "steps"
  ticks <- if (nrow(counts)) unique(counts$x)
  place <- if (steps) points$x else match(points$x, ticks) + 0.06 * (points$arm == "control") - 0.03
  lines <- titles$kind == "lines"
  if (lines) place <- points$x + diff(range(ticks)) * (0.01 * (points$arm == "control") - 0.005)
  bottom <- graphics::par("csi") * (4.2 + 3 * !is.null(ticks))
  drawn <- unlist(points[names(points) %in% c("y", "lower", "upper", "fitted")])
  limits <- range(drawn, if (steps) 0, finite = TRUE)
  style <- styled(given,
    main = NULL, xlab = titles$x_title, ylab = titles$y_title,
    xlim = range(place) + c(-0.2, 0.2) * !(steps || lines), ylim = limits
  )
  old <- label_margin(c(names, "Wide enough"), if (is.null(style$main)) 0.5 else 1, bottom)
  on.exit(graphics::par(old))
  empty_plot(style, xaxt = if (is.null(ticks)) "s" else "n")
  for (i in 1:2) {
    own <- points$arm == c("treatment", "control")[i]
    arm_curve(points[own, ], place[own], i, steps)
  }
  graphics::legend("bottom",
    legend = names, col = c(blue, orange), lty = 1:2, bty = "n", horiz = TRUE, inset = 1, xpd = NA
  )
  if (!is.null(ticks)) {
    at <- if (steps || lines) ticks else seq_along(ticks)
    graphics::axis(1, at, ticks)
    count_rows(if (steps) "At risk" else "Observed", counts$n, names, at)
  }
}

# A page for each arm.
outcome_plots <- function(x, treatments, given) {
  pictures <- titles_of(x, "outcome")
  if (!nrow(pictures)) input_error("This plot needs the patients' rows.")
  if (!any(pictures$treatment %in% treatments)) {
    input_error("This result has the outcomes of ", toString(pictures$treatment), " only.")
  }
  for (arm in intersect(pictures$treatment, treatments)) {
    own <- function(table) table[table$treatment == arm, , drop = FALSE]
    names <- c(arm, x$results$control[1])
    if (own(pictures)$kind == "bars") {
      bars_plot(own(pictures), own(x$curves), names, given)
    } else {
      curves_plot(own(pictures), own(x$curves), own(x$curve_counts), names, given)
    }
  }
}

tipping_plots <- function(x, treatments, given) {
  table <- held(x, "tipping", "a binary outcome with `tipping_point`")
  table <- table[table$treatment %in% treatments, ]
  for (rows in split(table, table[c("treatment", "method")], drop = TRUE)) {
    at <- rows$imputed_control
    edges <- c(-0.5, (at[-1] + at[-length(at)]) / 2, max(at) + 0.5)
    top <- rows$missing_treatment[1] + 0.5
    empty_plot(styled(given,
      main = paste0(rows$treatment[1], ", by ", rows$method[1]),
      xlab = "Controls' missing outcomes taken as events", ylab = "Treated's taken as events",
      xlim = range(edges), ylim = c(-0.5, top)
    ))
    shade <- function(from, to, colour) {
      graphics::rect(edges[-length(edges)], from, edges[-1], to, col = colour, border = NA)
    }
    shade(-0.5, as.numeric(rows$lower_up_to) + 0.5, "#9AD2F2")
    shade(as.numeric(rows$higher_from) - 0.5, top, "#F0C566")
    graphics::points(at, rows$nearest, pch = 16)
  }
}
