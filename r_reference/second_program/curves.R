# The figures behind the picture of one comparison's outcomes. A unit counts as n_T n_C / n in both
# arms, and its patients of an arm share that weight.

unit_weights <- function(patients) {
  treated <- ave(patients$treated, patients$unit, FUN = sum)
  treated * ave(1 - patients$treated, patients$unit)
}

in_cell <- function(values, patients) {
  ave(as.numeric(values), 2 * as.integer(patients$unit) + patients$treated, FUN = sum)
}

# The rows that `f` gives from each arm's patients, who have their `weight`.
each_arm <- function(patients, f) {
  patients$weight <- unit_weights(patients) / in_cell(rep(1, nrow(patients)), patients)
  rbind(
    data.frame(arm = "treatment", f(patients[patients$treated == 1, ])),
    data.frame(arm = "control", f(patients[patients$treated == 0, ]))
  )
}

round_step <- function(span, most) {
  steps <- c(1, 2, 2.5, 5, 10)
  power <- 10^floor(log10((if (span == 0) 1 else span) / most))
  steps[span <= most * steps * power][1] * power
}

# A curve of more than 1000 steps keeps 1000 that are evenly spread.
survival_curve <- function(own, competing) {
  curve <- product_limit(own, competing)
  at_an_end <- is.na(curve$lower)
  curve[at_an_end, c("lower", "upper")] <- curve$y[at_an_end]
  kept <- 1 + unique(round(0:1000 * ((nrow(curve) - 1) / 1000)))
  curve[kept, c("x", "y", "censored", "lower", "upper")]
}

survival_picture <- function(patients, options) {
  step <- round_step(max(patients$y), 8)
  ticks <- as.numeric(sprintf("%.6g", step * 0:floor(max(patients$y) / step + 1e-9)))
  list(
    points = each_arm(patients, function(own) survival_curve(own, length(options$competing) > 0)),
    counts = each_arm(patients, function(own) {
      data.frame(x = ticks, n = vapply(ticks, function(tick) sum(own$y >= tick), 1))
    })
  )
}

# Each is measured from the nearer of its two values, since a last digit can change a round step.
quartiles <- function(y) {
  at <- 1 + (length(y) - 1) * 1:3 / 4
  low <- sort(y)[floor(at)]
  high <- sort(y)[ceiling(at)]
  ifelse(at %% 1 < 0.5, low + (high - low) * (at %% 1), high - (high - low) * (1 - at %% 1))
}

# An outcome is rounded up to a whole number of steps from the median. Beyond 1000 steps, that
# number has two significant digits.
distribution_picture <- function(patients) {
  y <- patients$y
  middle <- quartiles(y[seq(1, length(y), 1 + length(y) %/% 10000)])
  spread <- middle[3] - middle[1]
  step <- if (spread > 0) round_step(spread, 50) else round_step(diff(range(y)), 1000)
  centre <- round(middle[2] / step)
  steps <- ceiling(y / step - (centre + 1e-9))
  digit <- ifelse(abs(steps) > 1000, 10^(floor(log10(abs(steps))) - 1), 1)
  patients$y <- (centre + ceiling(steps / digit) * digit) * step
  list(points = each_arm(patients, function(own) {
    x <- sort(unique(own$y))
    mass <- rowsum(own$weight, match(own$y, x))
    data.frame(x = c(x[1], x), y = cumsum(c(0, mass)) / sum(mass))
  }))
}

# The outcome is 1 for the first of `labels`.
shares_picture <- function(patients, labels) {
  list(points = each_arm(patients, function(own) {
    y <- vapply(seq_along(labels), function(level) weighted.mean(own$y == level, own$weight), 1)
    data.frame(x = labels, y = y)
  }))
}

# At a visit, a unit counts only if both its arms were observed.
visit_means <- function(visit, patients) {
  patients$y <- patients$profile[, visit]
  seen <- !is.na(patients$y)
  own <- in_cell(seen, patients)
  both <- seen & own < ave(seen, patients$unit, FUN = sum)
  patients$share <- ifelse(both, unit_weights(patients) / own, 0)
  each_arm(patients[names(patients) != "profile"], function(own) {
    used <- own[own$share > 0, ]
    count <- nrow(used)
    centre <- weighted.mean(used$y, used$share)
    variance <- sum((prop.table(used$share) * (used$y - centre))^2) * count / (count - 1)
    reach <- if (count > 1) qt(0.975, count - 1) * sqrt(variance) else NA
    data.frame(
      x = colnames(patients$profile)[visit], y = centre, lower = centre - reach,
      upper = centre + reach, n = sum(!is.na(own$y))
    )
  })
}

visits_picture <- function(patients) {
  means <- stack_rows(which(colSums(!is.na(patients$profile)) > 0), visit_means, patients)
  list(points = means[names(means) != "n"], counts = means[c("arm", "x", "n")])
}

outcome_picture <- function(patients, trial, options) {
  switch(if (over_visits(options)) "visits" else options$endpoint,
    visits = visits_picture(patients),
    continuous = if (!options$summaries) distribution_picture(patients),
    binary = shares_picture(replace(patients, "y", patients$y + 1), c("No event", "Event")),
    ordinal = shares_picture(
      patients, options$levels %or% sort(unique(numbers(trial$rows, options$outcome)))
    ),
    survival = survival_picture(patients, options)
  )
}

curve_tables <- function(arms, trial, options) {
  pictures <- lapply(arms, function(arm) {
    picture <- arm$first$picture %or% outcome_picture(arm$first$patients, trial, options)
    lapply(picture, function(rows) {
      data.frame(treatment = arm$treatment, rows)
    })
  })
  list(
    curves = stack_rows(pictures, `[[`, "points"),
    curve_counts = stack_rows(pictures, `[[`, "counts")
  )
}
