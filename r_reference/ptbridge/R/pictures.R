# The trial's course, its patients and their outcomes, from the figures that a result holds.

orange <- "#E69F00"

# A part of a result, which an old or another kind of result may lack.
held <- function(x, name, needs = "a result of this version, for today's data") {
  if (!NROW(x[[name]])) input_error("This plot needs ", needs, ".")
  x[[name]]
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

timeline_plot <- function(x, given) {
  style <- styled(given,
    main = "Arms, and the controls used (shaded)", xlab = c(x$settings[["date"]], "Stage")[1]
  )
  sketches <- held(x, "sketches")
  bars <- sketches$timeline$bars
  arms <- unique(bars$arm)
  row <- match(bars$arm, arms)
  old <- label_margin(arms, 0.5)
  on.exit(graphics::par(old))
  empty_plot(style, range(bars$start, bars$end), c(length(arms) + 0.5, 0.5), axes = FALSE)
  for (kind in c("used", "open")) {
    half <- ifelse(bars$kind == kind, c(used = 0.4, open = 0.13)[[kind]], NA)
    fill <- if (kind == "used") "#C4E5F7" else ifelse(row == 1, "black", blue)
    graphics::rect(bars$start, row - half, bars$end, row + half, col = fill, border = NA)
  }
  row_labels(arms, seq_along(arms))
  stages <- sketches$drift$points$stage
  switch(sketches$timeline$axis,
    stage = graphics::axis(1, seq_along(stages) - 1, stages),
    date = graphics::axis.Date(1, as.Date(range(bars$start, bars$end), origin = "1970-01-01")),
    graphics::axis(1)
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

drift_plot <- function(x, given) {
  drift <- held(x, "sketches")$drift
  points <- drift$points
  at <- seq_len(nrow(points))
  large <- points$n >= 5
  style <- styled(given,
    main = "Control drift", xlab = "Stage (controls)", ylab = drift$name, ylim = drift$limits
  )
  empty_plot(style, range(at) + c(-0.5, 0.5), xaxt = "n")
  graphics::axis(1, at, sprintf("%s\n(%d)", points$stage, points$n), padj = 0.5, cex.axis = 0.8)
  graphics::segments(at, points$lower, at, points$upper, col = ifelse(large, "grey40", "grey80"))
  graphics::lines(at[large], points$centre[large])
  shown <- pmin(pmax(points$centre, style$ylim[1]), style$ylim[2])
  beyond <- ifelse(points$centre > shown, 2, 6)
  graphics::points(at, shown, pch = ifelse(shown == points$centre, ifelse(large, 16, 1), beyond))
}

bars_plot <- function(sketch, names, given) {
  style <- styled(given, main = names[1], xlab = sketch$y_title)
  levels <- sketch$points$x[sketch$points$arm == "treatment"]
  fills <- grDevices::colorRampPalette(c("#DEEBF7", "#08519C"))(length(levels))
  room <- min(max(graphics::strwidth(levels, "inches", cex = 0.7)) + 0.6, 2.5)
  old <- label_margin(names, 0.5, right = room)
  on.exit(graphics::par(old))
  at <- graphics::barplot(matrix(100 * sketch$points$y, ncol = 2)[, 2:1, drop = FALSE],
    horiz = TRUE, col = fills, border = "white", xlab = style$xlab, main = style$main
  )
  row_labels(rev(names), at)
  graphics::legend(100, mean(at), levels, fills, bty = "n", cex = 0.7, xpd = NA, yjust = 0.5)
}

# The numbers at risk or observed, beneath the axis.
count_rows <- function(sketch, names, at) {
  size <- 0.7 * graphics::par("cex")
  edge <- graphics::par("usr")[1]
  graphics::mtext(c(sketch$counted, names), 1, 4:6,
    at = edge, adj = 1, cex = size, col = c("grey40", blue, orange)
  )
  counts <- ifelse(rep(at >= edge & at <= graphics::par("usr")[2], 2), sketch$counts$n, "")
  graphics::mtext(counts, 1, rep(5:6, each = length(at)), at = at, cex = size)
}

arm_curve <- function(own, place, i) {
  colour <- c(blue, orange)[i]
  steps <- is.null(own[["lower"]])
  graphics::lines(place, own$y, type = if (steps) "s" else "o", col = colour, lty = i, pch = 16)
  if (!steps) graphics::segments(place, own$lower, place, own$upper, col = colour)
  marked <- as.logical(own[["censored"]])
  graphics::points(place[marked], own$y[marked], pch = 3, cex = 0.4, col = colour)
}

curves_plot <- function(sketch, names, given) {
  points <- sketch$points
  steps <- sketch$kind == "steps"
  ticks <- unique(sketch$counts$x)
  place <- if (steps) points$x else match(points$x, ticks) + 0.06 * (points$arm == "control") - 0.03
  bottom <- graphics::par("csi") * (4.2 + 3 * !is.null(ticks))
  limits <- range(points$y, if (steps) 0 else c(points$lower, points$upper), finite = TRUE)
  style <- styled(given,
    main = NULL, xlab = sketch$x_title, ylab = sketch$y_title,
    xlim = range(place) + c(-0.2, 0.2) * !steps, ylim = limits
  )
  old <- label_margin(c(names, "Wide enough"), if (is.null(style$main)) 0.5 else 1, bottom)
  on.exit(graphics::par(old))
  empty_plot(style, xaxt = if (is.null(ticks)) "s" else "n")
  for (i in 1:2) {
    own <- points$arm == c("treatment", "control")[i]
    arm_curve(points[own, ], place[own], i)
  }
  graphics::legend("bottom",
    legend = names, col = c(blue, orange), lty = 1:2, bty = "n", horiz = TRUE, inset = 1, xpd = NA
  )
  if (!is.null(ticks)) {
    at <- if (steps) ticks else seq_along(ticks)
    graphics::axis(1, at, ticks)
    count_rows(sketch, names, at)
  }
}

# A page for each arm.
outcome_plots <- function(x, treatment, given) {
  sketches <- held(held(x, "sketches"), "outcome", "the patients' rows")
  for (sketch in Filter(function(one) one$treatment %in% treatment, sketches)) {
    draw <- if (sketch$kind == "bars") bars_plot else curves_plot
    draw(sketch, c(sketch$treatment, x$results$control[1]), given)
  }
}
