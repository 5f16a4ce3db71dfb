# Holm and Dunnett adjustment over the arms.

# For each patient of a model, their unit's squared weight times their outcome's variance.
model_spread <- function(fit, patients, options) {
  unit <- as.integer(patients$unit)
  size <- tabulate(unit)[unit]
  share <- ave(patients$treated, unit)
  balance <- size * share * (1 - share)
  if (over_visits(options) || over_time(options)) {
    return(balance^2 * fit$variance)
  }
  if (options$endpoint == "continuous") {
    pooled <- vapply(cells_of(patients)$arms, function(arm) sum(arm$ss) / sum(arm$n - 1), 1)
    if (fit$computed_by == "moderated") {
      return(fit$weights[unit]^2 * pooled[patients$treated + 1])
    }
    unequal <- isTRUE(sum(pooled) > 0) & !identical(options$variance, "model")
    return(balance^2 * if (unequal) pooled[patients$treated + 1] else 1)
  }
  if (options$endpoint == "survival") {
    return(fit$spread %or% (balance^2 * ave(as.numeric(patients$event == 1), unit)))
  }
  information <- 1 - ave((ave(size, unit, patients$y, FUN = length) / size)^2, unit)
  standardised <- options$endpoint == "binary" & options$measure != "or" & is.null(fit$score)
  (information + all(information == 0)) * if (standardised) size^2 else balance^2
}

# For each analysed patient, the variance that they add to the estimate. With a binary or
# survival outcome, this is its value under the null.
patient_variances <- function(fit, options) {
  method <- fit$computed_by
  patients <- fit$selection$patients
  stages <- fit$selection$stages
  count <- function(...) ave(patients$treated, ..., FUN = length)
  in_cell <- count(patients$unit, patients$treated)
  if (method %in% keep_small_units) {
    return(model_spread(fit, patients, options) / in_cell^2)
  }
  stage <- as.integer(stage_of(patients, options))
  if (options$endpoint == "continuous") {
    control <- stages$control[stage]
    of_mean <- ifelse(patients$treated == 0, control, stages$variance[stage] - control)
    weight <- if (method == "direct") in_cell / count(patients$treated) else fit$weights[stage]
    return(weight^2 * of_mean / in_cell)
  }
  if (method == "direct") {
    return(1 / count(patients$treated)^2)
  }
  pull <- (patients$treated - ave(patients$treated, patients$unit))^2
  if (method == "mh") {
    return(pull)
  }
  (fit$weights^2 * stages$variance)[stage] * pull / ave(pull, stage, FUN = sum)
}

control_correlation <- function(fits, patient_count, options) {
  loadings <- vapply(fits, function(fit) {
    if (length(fit$all_arms)) {
      return(replace(numeric(patient_count), fit$all_arms$patients$row, joint_loadings(fit)))
    }
    patients <- fit$selection$patients
    share <- prop.table(patient_variances(fit, options))
    replace(numeric(patient_count), patients$row, sqrt(share) * (1 - patients$treated))
  }, numeric(patient_count))
  correlation <- crossprod(loadings)
  diag(correlation) <- 1
  correlation
}

# The chance that any of the correlated normal statistics is significant at a local level.
# Given that statistic j is, the others are drawn, and the trial counts 1 / (number significant).
any_significant <- function(correlation, sides, draws = 2^18) {
  size <- nrow(correlation)
  primes <- Filter(function(k) all(k %% seq_len(floor(sqrt(k)))[-1] != 0), 2:200)
  points <- outer(seq_len(draws), sqrt(primes[seq_len(size + 1)])) %% 1
  normal <- qnorm(points[, -1]) %*% chol(correlation)
  function(level) {
    if (level <= 1e-290 || level >= 1) {
      return(min(size * level, 1))
    }
    bound <- qnorm(level / sides, lower.tail = FALSE)
    beyond <- qnorm(points[, 1] * level / sides, lower.tail = FALSE)
    shares <- vapply(seq_len(size), function(j) {
      given <- normal + outer(beyond - normal[, j], correlation[j, ])
      if (sides == 2) given <- abs(given)
      mean(1 / (1 + rowSums(given[, -j, drop = FALSE] > bound)))
    }, numeric(1))
    min(level * sum(shares), 1)
  }
}

# Adjusted p-values and local levels. An arm without a result has p = 1 and no correlation.
adjust_family <- function(p, size, correlate, options) {
  alpha <- options$alpha
  if (options$adjust == "none" || size == 1) {
    return(list(p = p, level = alpha))
  }
  if (options$adjust == "holm") {
    adjusted <- p.adjust(p, "holm", size)
    steps_left <- size + 1 - rank(p, ties.method = "first")
    kept <- size - sum(adjusted <= alpha)
    return(list(p = adjusted, level = alpha / ifelse(adjusted <= alpha, steps_left, kept)))
  }
  correlation <- diag(size)
  correlation[seq_along(p), seq_along(p)] <- correlate()
  family <- any_significant(correlation, 1 + (options$alternative == "two-sided"))
  gap <- function(level) family(level) - alpha
  level <- uniroot(gap, c(0.99 * alpha / size, alpha), tol = alpha * 1e-7)$root
  list(p = vapply(p, family, numeric(1)), level = level)
}
