# A binary outcome's missing values: their imputation, and the tipping point over both arms.

# Marks the outcomes that are `lacking`, which leaves out those that may still come.
with_lacking <- function(patients, rows, options) {
  patients$lacking <- is.na(patients$y)
  if (length(options$as_of) && length(options$outcome_date)) {
    measured <- column(rows, options$outcome_date)
    latest <- patients$date + max(measured - patients$date, na.rm = TRUE)
    patients$lacking[ifelse(is.na(measured), latest, measured) > options$as_of] <- FALSE
  }
  if (length(options$impute)) patients$y[patients$lacking] <- as.numeric(options$impute == "event")
  patients
}

# The k-th of an arm's lacking patients, in the order of units and covariates, has the fraction of
# k times the golden ratio. Those with the smallest fractions are the first to be events.
event_turns <- function(patients) {
  covariates <- unname(as.list(patients[grep("^x[0-9]", names(patients))]))
  keys <- c(list(patients$stage, patients$stratum), covariates, method = "radix")
  sorted <- do.call(order, keys)
  turn <- rep(Inf, nrow(patients))
  for (side in 0:1) {
    own <- sorted[patients$lacking[sorted] & patients$treated[sorted] == side]
    turn[own] <- rank((seq_along(own) * ((sqrt(5) - 1) / 2)) %% 1)
  }
  turn
}

# -1 for a rejection towards a lower effect, 1 for one towards a higher, and 0 for none.
verdict_of <- function(statistic, df, options) {
  sign(statistic) * (tail_area(statistic, df, options$alternative) <= options$alpha)
}

completed_verdict <- function(patients, method, options) {
  if (method %in% score_methods) {
    by <- list(as.integer(patients$unit), patients$treated)
    counts <- lapply(c(sum, length), function(f) 1 * tapply(patients$y, by, f))
    score <- score_of(counts[[1]], counts[[2]], options$measure, method)
    return(verdict_of(score_z(score, null_value(options)), Inf, options))
  }
  stages <- if (method %in% stage_wise) stage_table(patients, options)
  fit <- method_fit(method, patients, stages, options)
  verdict_of((fit$estimate - null_value(options)) / fit$se, fit$df, options)
}

# From `at`, to the first of 0:last that `holds`, or else to last + 1.
walk_to_first <- function(holds, at, last) {
  while (at > 0 && holds(at - 1)) at <- at - 1
  while (at <= last && !holds(at)) at <- at + 1
  at
}

tipping_table <- function(fit, treatment, trial, options) {
  method <- fit$computed_by
  trial$patients$y[trial$patients$lacking] <- 0
  patients <- select_patients(trial, treatment, options, method %in% keep_small_units)$patients
  turn <- event_turns(patients)
  verdict <- function(controls, treated) {
    patients$y[turn <= c(controls, treated)[patients$treated + 1]] <- 1
    completed_verdict(patients, method, options)
  }
  by_arm <- function(values) as.vector(rowsum(as.numeric(values), patients$treated))
  lacking <- by_arm(patients$lacking)
  start <- if (length(options$impute)) {
    lacking * (options$impute == "event")
  } else {
    floor(lacking * by_arm(patients$y) / by_arm(!patients$lacking) + 0.5)
  }
  mapply(verdict, lacking[1] * c(0, 0, 1, 1), lacking[2] * 0:1) # a corner may have no test
  step <- if (lacking[1] > 100) ceiling(lacking[1] / 50) else 1
  controls <- sort(unique(c(seq(0, lacking[1], step), start[1], lacking[1])))
  first_at_least <- function(least, from) {
    unlist(Reduce(function(at, count) {
      walk_to_first(function(treated) verdict(count, treated) >= least, at, lacking[2])
    }, controls, from, accumulate = TRUE))[-1]
  }
  low <- first_at_least(0, 0)
  high <- first_at_least(1, lacking[2] + 1)
  grid <- expand.grid(treated = 0:lacking[2], row = seq_along(controls))
  reached <- (grid$treated >= high[grid$row]) - (grid$treated < low[grid$row])
  grid <- grid[reached != verdict_of(fit$statistic, fit$df, options), ]
  best <- which.min((controls[grid$row] - start[1])^2 + (grid$treated - start[2])^2)
  list(
    imputed_control = controls, missing_control = lacking[1], missing_treatment = lacking[2],
    lower_up_to = ifelse(low > 0, low - 1, NA_real_),
    higher_from = ifelse(high <= lacking[2], high, NA_real_),
    nearest = replace(rep(NA_real_, length(controls)), grid$row[best], grid$treated[best])
  )
}

# A method has no rows if some completion has no test.
tipping_rows <- function(arm, trial, options) {
  if (options$tipping_point && options$endpoint == "binary") {
    fit_rows(arm, function(fit) {
      table <- attempt(tipping_table(fit, arm$treatment, trial, options))
      if (!failed(table)) table
    })
  }
}
