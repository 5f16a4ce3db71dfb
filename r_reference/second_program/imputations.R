# Stacked imputations: each is analysed as a trial, and their tables are pooled.

# Rubin's rules by the relative increase in variance, and Barnard and Rubin's df.
rubin_rules <- function(estimate, se, df = Inf) {
  m <- length(estimate)
  added <- (1 + 1 / m) * var(estimate)
  total <- mean(se^2) + added
  if (!is.finite(total)) {
    centre <- if (all(is.finite(estimate))) mean(estimate) else NA
    return(list(estimate = centre, se = NA, df = NA, missing_information = NA))
  }
  r <- if (added > 1e-12 * total) added / mean(se^2) else 0
  large <- (m - 1) * (1 + 1 / r)^2
  df <- if (is.finite(df)) 1 / (1 / large + (1 + r) * (df + 3) / (df * (df + 1))) else large
  list(
    estimate = mean(estimate), se = sqrt(total), df = df,
    missing_information = (r + 2 / (df + 3)) / (r + 1)
  )
}

# With its test, unless it has no SE.
pooled_fit_of <- function(estimate, se, df, options) {
  fit <- rubin_rules(estimate, se, mean(df))
  fit$statistic <- (fit$estimate - null_value(options)) / fit$se
  c(fit, p = tail_area(fit$statistic, fit$df, options$alternative))
}

on_estimate_scale <- function(x, options) if (is_ratio(options)) log(x) else x

# The row that `f` makes of each key's rows in the sets' tables. It gets their average too, in
# which a set that lacks the row adds 0 to the columns `counted`.
across_sets <- function(sets, name, keys, f = function(row, own) row, counted = NULL) {
  tables <- lapply(sets, `[[`, name)
  whole <- do.call(rbind, tables[order(-vapply(tables, NROW, 1))])
  if (!NROW(whole)) {
    return(NULL)
  }
  key <- do.call(paste, c(whole[intersect(keys, names(whole))], sep = "\x1f"))
  stack_rows(split(whole, match(key, key)), function(own) {
    row <- own[1, ]
    for (column in setdiff(names(Filter(is.numeric, own)), keys)) {
      whole_row <- nrow(own) == length(sets) || column %in% counted
      row[[column]] <- if (whole_row) sum(own[[column]]) / length(sets) else NA
    }
    f(row, own)
  })
}

with_figures <- function(row, figures) replace(row, names(figures), figures)

# Also gives a table's statistic, p-value and interval, if it has them.
tested_row <- function(row, own, options) {
  fit <- pooled_fit_of(on_estimate_scale(own$estimate, options), own$se, own$df, options)
  ends <- natural_scale(options)(c(fit$estimate, interval(fit, options$alpha, options)))
  figures <- list(
    estimate = ends[1], se = fit$se, df = fit$df, statistic = fit$statistic, p_value = fit$p,
    ci_lower = ends[2], ci_upper = ends[3]
  )
  with_figures(row, figures[names(figures) %in% names(row)])
}

pooled_concurrent <- function(row, own, options) {
  test <- c("interaction_statistic", "interaction_df", "p_interaction")
  replace(tested_row(row, own, options), test, NA_real_)
}

pooled_stage <- function(row, own, options) {
  fit <- rubin_rules(on_estimate_scale(own$effect, options), own$se)
  effect <- if (is_ratio(options)) exp(fit$estimate) else fit$estimate
  with_figures(row, list(effect = effect, se = fit$se))
}

# A share has the score interval of the size at which its variance is binomial.
pooled_arm <- function(row, own, options) {
  share <- row$quantity %in% c("risk", "survival", "incidence")
  logs <- !is.null(options$transform)
  values <- if (logs) log(own$estimate) else own$estimate
  fit <- rubin_rules(values, own$se, if (share) Inf else max(row$n - 1, 1))
  if (is.na(row$se) || is.na(fit$se)) {
    return(NULL)
  }
  if (fit$se == 0) {
    return(row)
  }
  reach <- qt(0.975, fit$df) * fit$se
  points <- fit$estimate + c(0, -reach, reach)
  if (share) {
    k <- reach^2 / (fit$estimate * (1 - fit$estimate))
    points[-1] <- (fit$estimate + k / 2 + c(-1, 1) * sqrt(reach^2 + k^2 / 4)) / (1 + k)
  }
  if (logs) points <- exp(points)
  with_figures(
    row, list(estimate = points[1], se = fit$se, ci_lower = points[2], ci_upper = points[3])
  )
}

# The pooled fit of an arm by a method, or why there is none.
pooled_comparison <- function(treatment, method, sets, options) {
  fits <- lapply(sets, function(set) {
    Find(function(arm) arm$treatment == treatment, set$fitted$arms)$fits[[method]]
  })
  if (!all(lengths(fits))) stop("it fails in some imputation", call. = FALSE)
  each <- function(name) unlist(lapply(fits, `[[`, name))
  sizes <- lapply(fits, function(fit) outcome_counts(fit$selection))
  if (length(unique(sizes)) > 1 || length(unique(each("computed_by"))) > 1) {
    stop("the imputations differ in what is analysed", call. = FALSE)
  }
  fit <- pooled_fit_of(each("estimate"), each("se"), each("df"), options)
  if (method %in% score_methods) {
    risk <- mean(vapply(fits, function(fit) mean(fit$selection$patients$y), 1))
    expected <- min(colSums(sizes[[1]])) * min(risk, 1 - risk)
    needed <- if (is_ratio(options)) 10 else 20
    if (is.na(fit$se) || min(each("se")) == 0 || expected < needed - 1e-9) {
      stop("too few events for a Wald test", call. = FALSE)
    }
  }
  c(fit, list(treatment = treatment, each = fits))
}

# That of the total covariance: the mean within the imputations, and that between them.
pooled_correlation <- function(fits, sets, options) {
  of_set <- function(i, name) vapply(fits, function(fit) fit$each[[i]][[name]], 1)
  within <- lapply(seq_along(sets), function(i) {
    own <- lapply(fits, function(fit) fit$each[[i]])
    control_correlation(own, sets[[i]]$fitted$patients, options) * tcrossprod(of_set(i, "se"))
  })
  estimates <- do.call(rbind, lapply(seq_along(sets), of_set, "estimate"))
  cov2cor((Reduce(`+`, within) + (length(sets) + 1) * cov(estimates)) / length(sets))
}

pooled_results <- function(method, fits, counts, sets, options) {
  if (!length(fits)) {
    return(NULL)
  }
  each <- function(name) unlist(lapply(unname(fits), `[[`, name))
  correlate <- function() pooled_correlation(fits, sets, options)
  family <- adjust_family(each("p"), length(sets[[1]]$fitted$treatments), correlate, options)
  natural <- natural_scale(options)
  bounds <- natural(mapply(interval, fits, family$level, list(options)))
  counts <- counts[counts$method == method, ]
  results <- data.frame(
    counts[match(each("treatment"), counts$treatment), ],
    estimate = natural(each("estimate")), se = each("se"), statistic = each("statistic"),
    df = each("df"), p_value = family$p, ci_lower = bounds[1, ], ci_upper = bounds[2, ],
    reject = family$p <= options$alpha, imputations = length(sets),
    missing_information = each("missing_information")
  )
  if (options$adjust != "none") results$p_unadjusted <- each("p")
  with_posterior(results, fits, options)
}

# In the form that interaction_rows() takes.
pooled_subgroup <- function(row, own, sets, options) {
  fit <- rubin_rules(on_estimate_scale(own$estimate, options), own$se, mean(own$df))
  row$silent <- FALSE
  if (nrow(own) < length(sets) || is.na(fit$se) || min(own$se) == 0) {
    row[c("estimate", "se", "df", "ci_lower", "ci_upper", "effect")] <- NA_real_
    return(with_figures(row, list(
      n_treatment = 0, n_control = 0, fewest = max(own$fewest),
      left_out = sum(own$left_out, own$n_treatment, own$n_control) / length(sets)
    )))
  }
  points <- natural_scale(options)(fit$estimate + fit$se * qt(c(0.5, 0.025, 0.975), fit$df))
  with_figures(row, list(
    estimate = points[1], se = fit$se, df = fit$df, ci_lower = points[2], ci_upper = points[3],
    effect = fit$estimate, variance = fit$se^2 + row$added, own_df = min(fit$df, row$outcomes - 2),
    fewest = min(row$control_outcomes, row$outcomes - row$control_outcomes)
  ))
}

# The first set's, with the input's `other` rows by reason.
with_other_rows <- function(left_out, fits, other) {
  other <- other[other > 0]
  more <- merge(unique(fits), data.frame(reason = names(other), rows = unname(other)))
  whole <- rbind(left_out, more)
  if (NROW(whole)) aggregate(whole["rows"], whole[names(whole) != "rows"], sum)
}

# `trial` is the environment of read_trial(). A row that the filter drops belongs to its set too.
add_imputation <- function(trial) {
  if (length(trial$given$imputation)) {
    values <- stored_column(trial$columns, trial$given$imputation, trial$given$missing)
    trial$rows$imputation <- read_numbers(values, trial$given$decimal)
    trial$options$imputation <- "imputation"
  }
}

# What analyse_trial() hands on of one set, beside its tables.
for_pooling <- function(arms, treatments, subgroups, trial, options) {
  placed <- trial$patients[intersect(c("arm", "stage", "stratum", "date"), names(trial$patients))]
  subject <- if (length(options$id)) column(trial$rows, options$id)
  list(
    arms = arms, treatments = treatments, subgroups = subgroups, patients = nrow(placed),
    design = sort(paste(subject, do.call(paste, placed)))
  )
}

# The rows of each imputation that the filter leaves, by its number.
imputation_numbers <- function(rows, options) {
  number <- numbers(rows, options$imputation)
  keep <- Reduce(`&`, filters_of(joined_rows(rows, options), options), TRUE)
  chosen <- sort(setdiff(number[keep], 0), na.last = TRUE)
  unpooled <- c(
    options$inference == "permutation", options$check_level, options$combination_test,
    options$tipping_point, length(c(options$impute, options$as_of)) > 0
  )
  if (any(unpooled)) stop("an option is not for imputations", call. = FALSE)
  if (anyNA(chosen) || length(chosen) < 2) {
    stop("each row needs the number of one of several imputations", call. = FALSE)
  }
  list(number = number, chosen = chosen)
}

analyse_imputations <- function(rows, given) {
  options <- complete_options(given)
  stacked <- imputation_numbers(rows, options)
  plain <- modifyList(as.list(given), list(imputation = NULL, adjust = "none", posterior = FALSE))
  sets <- lapply(stacked$chosen, function(one) {
    set <- analyse_trial(lapply(rows, `[`, stacked$number %in% one), plain, keep_fits = TRUE)
    set$subgroups <- set$fitted$subgroups
    set$counts <- set$results[grep("^(treatment|method|(n|events)_(tre|con))", names(set$results))]
    set
  })
  if (length(unique(lapply(sets, function(set) set$fitted$design))) > 1) {
    stop("the imputations differ in their patients, arms or stages", call. = FALSE)
  }
  tried <- lapply(setNames(nm = options$method), function(method) {
    lapply(setNames(nm = sets[[1]]$fitted$treatments), function(treatment) {
      attempt(pooled_comparison(treatment, method, sets, options))
    })
  })
  counts <- across_sets(sets, "counts", c("treatment", "method"))
  results <- stack_rows(options$method, function(method) {
    pooled_results(method, Filter(Negate(failed), tried[[method]]), counts, sets, options)
  })
  if ("computed_by" %in% names(sets[[1]]$results)) {
    results <- merge(results, sets[[1]]$results[c("treatment", "method", "computed_by")])
  }
  failures <- stack_rows(options$method, function(method) {
    stack_rows(names(Filter(failed, tried[[method]])), function(treatment) {
      errors <- setNames(tried[[method]][treatment], method)
      failure_rows(list(treatment = treatment, errors = errors), options)
    })
  })
  tables <- lapply(pooled_tables(sets, stacked, options), of_the_pooled, results)
  nothing <- lapply(sets[[1]][setdiff(names(sets[[1]]), c("fitted", "counts"))], function(x) NULL)
  tables <- c(tables, list(
    results = results, failures = failures, interactions = interaction_rows(tables$subgroups)
  ), sets[[1]][c("null_value", "test", "timeline")])
  tables["subgroups"] <- list(tables$subgroups[!names(tables$subgroups) %in% for_interaction])
  replace(nothing, names(tables), tables)
}

of_the_pooled <- function(table, results) {
  keys <- intersect(c("treatment", if (is.null(table$n_non_concurrent)) "method"), names(table))
  if (!length(keys)) {
    return(table)
  }
  table[do.call(paste, table[keys]) %in% do.call(paste, results[keys]), ]
}

pooled_tables <- function(sets, stacked, options) {
  pool <- function(name, keys, f = function(row, ...) row, ...) {
    counted <- c(outer(c("n", "percent"), c("_treatment", "_control"), paste0), "left_out", "y")
    across_sets(sets, name, c("treatment", keys), function(row, own) f(row, own, ...), counted)
  }
  no_interval <- function(row, own) replace(row, names(row) %in% c("lower", "upper"), NA_real_)
  number <- stacked$number
  other <- (is.null(options$visit) && is.null(options$time)) * c(
    "filtered out" = sum(!number %in% c(0, stacked$chosen)),
    "unimputed set 0" = sum(number %in% 0),
    "further imputations of the same rows" = sum(number %in% stacked$chosen[-1])
  )
  first <- sets[[1]]
  averaged <- is.null(options$time) &&
    (over_visits(options) || options$endpoint %in% c("binary", "ordinal"))
  list(
    stages = pool("stages", c("method", "stage"), pooled_stage, options),
    weights = pool("weights", c("method", "stage"), function(row, own) if (!is.na(row$weight)) row),
    visits = pool("visits", c("method", "visit"), tested_row, options),
    concurrent = pool("concurrent", "method", pooled_concurrent, options),
    arms = pool("arms", c("arm", "quantity", "time", "level"), pooled_arm, options),
    subgroups = pool("subgroups", c("method", "column", "level"), pooled_subgroup, sets, options),
    flow = pool("flow", "step"), characteristics = pool("characteristics", c("column", "level")),
    drift = pool("drift", "stage", no_interval),
    curves = if (averaged) pool("curves", c("arm", "x"), no_interval),
    curve_counts = if (averaged) pool("curve_counts", c("arm", "x")),
    exclusions = with_other_rows(first$exclusions, first$results["treatment"], other),
    method_exclusions = with_other_rows(
      first$method_exclusions, first$results[c("treatment", "method")], other
    )
  )
}
