# Summaries are analysed as patients who have exactly each cell's mean and SD, or its events.

most_patients <- 2e6

cell_columns <- function(options) {
  roles <- if (options$endpoint == "binary") c("n", "events") else c("n", "mean", "sd")
  vapply(roles, function(role) options[[role]] %or% role, "")
}

# `patients` has a row for each cell. In the result, `cell` is that row.
cell_patients <- function(patients, rows, options) {
  n <- numbers(rows, options$n)
  if (sum(n) > most_patients) stop("the summaries stand for too many patients", call. = FALSE)
  cell <- rep(seq_along(n), n)
  patients <- patients[cell, ]
  patients$cell <- cell
  patients$row <- seq_along(cell)
  patients$y <- if (options$endpoint == "binary") {
    as.numeric(sequence(n) <= numbers(rows, options$events)[cell])
  } else {
    step <- ifelse(n > 1, numbers(rows, options$sd) / sqrt(n * (n + 1) / 12), 0)
    numbers(rows, options$mean)[cell] + step[cell] * (sequence(n) - (n[cell] + 1) / 2)
  }
  patients
}

# Summaries cannot show skew. A cell of one takes its arm's pooled variance.
normal_draws <- function(patients, null) {
  by_cell <- function(f) ave(patients$y, patients$unit, patients$treated, FUN = f)
  n <- by_cell(length)
  by_arm <- function(values) ave(values, patients$treated, FUN = sum)
  pooled <- by_arm((patients$y - by_cell(mean))^2) / by_arm(1 - 1 / n)
  sd <- sqrt(ifelse(n > 1, by_cell(var), pooled))
  control <- patients$treated == 0
  centre <- tapply(patients$y[control], patients$unit[control], mean)[patients$unit]
  function() {
    patients$y <- rnorm(length(sd), centre + null * patients$treated, sd)
    patients
  }
}
