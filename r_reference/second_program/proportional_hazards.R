# The score test of arm * g(time) beside Cox's model, where g is 1 minus the pooled Kaplan-Meier
# curve just before that time.

trend_scale <- function(patients) {
  pooled <- life_table(patients$y, patients$event, 0 * patients$y)$control
  times <- sort(unique(patients$y[patients$event == 1]))
  gone <- 1 - cumprod(c(1, 1 - pooled$events / pooled$at_risk))
  gone[findInterval(patients$y, times, left.open = TRUE) + 1]
}

# For each event of a unit: g, the arm's residual, and its covariance with each column of x.
arm_moments <- function(sets, x, predictor, g) {
  x <- x[sets$rows, , drop = FALSE]
  terms <- exp(predictor[sets$rows] - max(predictor[sets$rows])) * cbind(1, x, x * x[, 1])
  tied <- rowsum(terms[sets$dead, , drop = FALSE], sets$tie, reorder = FALSE)
  sums <- running(terms, TRUE)[sets$first, , drop = FALSE] -
    sets$gone * tied[sets$tie, , drop = FALSE]
  means <- sums[, 1 + seq_len(ncol(x)), drop = FALSE] / sums[, 1]
  products <- sums[, 1 + ncol(x) + seq_len(ncol(x)), drop = FALSE] / sums[, 1]
  cbind(g[sets$rows][sets$dead], x[sets$dead, 1] - means[, 1], products - means * means[, 1])
}

proportional_hazards_row <- function(arm, options) {
  fit <- Find(function(one) one$computed_by == "stratified", arm$fits)
  plain <- options$endpoint == "survival" && !length(options$competing) && !is_rmst(options)
  if (is.null(fit) || !plain) {
    return(NULL)
  }
  patients <- fit$selection$patients
  model <- cox_model(patients, options)
  events <- stack_rows(model$sets, arm_moments, model$x, model$predictor, trend_scale(patients))
  g <- events[, 1] - mean(events[, 1])
  shared <- colSums(g * events[, -(1:2), drop = FALSE])
  variance <- sum(g^2 * events[, 3]) - drop(shared %*% model$covariance %*% shared)
  if (variance > 1e-9 * sum(events[, 3])) {
    statistic <- sum(g * events[, 2])^2 / variance
    data.frame(
      treatment = arm$treatment, statistic = statistic, df = 1,
      p_value = pchisq(statistic, 1, lower.tail = FALSE)
    )
  }
}
