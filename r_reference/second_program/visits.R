# The model over visits, with a row of the design for each outcome.

imputes <- function(options) !is.null(options$impute) || options$tipping_point

over_visits <- function(options) {
  named <- c(options$visit, options$baseline, options$covariance, options$df)
  !over_time(options) && (length(named) > 0 || imputes(options) && options$endpoint != "binary")
}

# At the tested visit, or the mean of a subject's outcomes, each less its visit's lead.
tested_outcome <- function(patients, options) {
  rowMeans(sweep(patients$profile[, options$tested, drop = FALSE], 2, options$leads), na.rm = TRUE)
}

tested_visit <- function(patients, options) c("mean", colnames(patients$profile))[options$at + 1]

# Rows run through the visits of each patient in turn. The arm's columns come last.
visit_design <- function(patients, treated = patients$treated) {
  visits <- diag(ncol(patients$profile))
  terms <- subject_terms(patients)
  common <- terms$common %x% rep(1, nrow(visits))
  arms <- cbind(arm_columns(patients)[, -1], treated)
  cbind(terms$by_visit %x% visits, common, arms %x% visits)
}

subject_terms <- function(patients) {
  dummies <- function(values) outer(values, unique(values), "==") * 1
  columns <- lapply(covariates_of(patients), function(x) {
    if (is.numeric(x)) x - mean(x) else dummies(x)
  })
  list(
    by_visit = cbind(dummies(as.integer(patients$unit)), patients$base - mean(patients$base)),
    common = do.call(cbind, c(list(matrix(0, nrow(patients), 0)), columns))
  )
}

# `beta` has a coefficient for each column of the design, which is 0 where the data give none.
visit_model <- function(patients, options, start = NULL) {
  visits <- ncol(patients$profile)
  y <- c(t(patients$profile))
  x <- visit_design(patients)
  plain <- lm.fit(x[!is.na(y), , drop = FALSE], y[!is.na(y)])
  kept <- !is.na(plain$coefficients)
  if (!all(tail(kept, visits))) stop("the arm is determined at some visit", call. = FALSE)
  group <- 1 + groups_of(patients) * !identical(options$covariance, "common")
  seen <- !is.na(patients$profile)
  pattern <- paste(group, apply(seen, 1, paste, collapse = ""))
  blocks <- lapply(split(which(rowSums(seen) > 0), pattern[rowSums(seen) > 0]), function(own) {
    rows <- c(outer(which(seen[own[1], ]), (own - 1) * visits, `+`))
    list(
      group = group[own[1]], seen = seen[own[1], ], size = length(own),
      yx = cbind(y, x[, kept, drop = FALSE])[rows, , drop = FALSE]
    )
  })
  spread <- tapply(plain$residuals^2, (which(!is.na(y)) - 1) %% visits, mean)
  fit <- reml_maximum(start %or% rep(list(diag(c(spread), visits)), max(group)), blocks)
  fit$beta <- replace(numeric(ncol(x)), kept, fit$beta)
  residuals <- matrix(y - x %*% fit$beta, ncol = visits, byrow = TRUE)
  c(fit, list(group = group, residuals = residuals, x = x, kept = kept, plain = plain$qr))
}

# The estimate, SE and df of each column of `contrasts`. It is sum(a * the whitened outcomes).
model_effects <- function(fit, contrasts, options) {
  decomposition <- fit$decomposition
  influence <- t(backsolve(qr.R(decomposition), t(qr.Q(decomposition))))
  spread <- chol2inv(chol(fit$observed))
  stack_rows(seq_len(ncol(contrasts)), function(k) {
    a <- influence %*% contrasts[fit$kept, k]
    turned <- vapply(seq_len(nrow(spread)), fit$turn, numeric(length(a)), a)
    slope <- crossprod(turned, a)
    added <- 2 * sum(spread * crossprod(qr.resid(decomposition, turned)))
    data.frame(
      estimate = sum(fit$beta * contrasts[, k]),
      se = sqrt(sum(a^2) + added * identical(options$df, "kenward-roger")),
      df = 2 * sum(a^2)^2 / sum(slope * spread %*% slope)
    )
  })
}

# The control's LS mean, as weights of the design's columns, at these subjects' terms. NULL if the
# data do not give it.
control_contrast <- function(model, patients, among, weights) {
  contrast <- drop(crossprod(model$x, prop.table(among) %x% weights))
  arms <- length(weights) * max(groups_of(patients))
  contrast[length(contrast) + 1 - seq_len(arms)] <- 0
  spanned <- t(qr.R(model$plain)[seq_len(model$plain$rank), order(model$plain$pivot), drop = FALSE])
  if (max(abs(qr.resid(qr(spanned), contrast))) < 1e-7) contrast
}

# Rows for each visit, the tested weights, and the LS means there, with the jackknife's SE.
jackknifed_effects <- function(patients, model, weights, options) {
  effects <- imputed_effects(patients, model, weights, options)
  leaving <- t(vapply(seq_len(nrow(patients)), function(i) {
    others <- patients[-i, ]
    imputed_effects(others, visit_model(others, options, model$sigma), weights, options)
  }, effects))
  covariance <- cov(leaving) * (nrow(leaving) - 1)^2 / nrow(leaving)
  pair <- c(length(weights) + 1, length(effects))
  list(
    rows = data.frame(estimate = effects, se = sqrt(diag(covariance)), df = Inf)[-pair[2], ],
    shift = list(slope = effects[pair[2]], covariance = covariance[pair, pair])
  )
}

# The model has the visits of the `compared` patients, who are those of the counts and plain means.
# The outcomes lose their units' means, which the LS means regain.
visit_fit <- function(patients, options, compared = patients) {
  held <- colSums(!is.na(compared$profile)) > 0
  arms <- lapply(1:0, function(arm) compared$profile[compared$treated == arm, held, drop = FALSE])
  if (!all(held[options$tested])) stop("no one has an outcome at that visit", call. = FALSE)
  weights <- prop.table(options$tested[held])
  observed <- patients$profile[, held, drop = FALSE]
  centres <- apply(observed, 2, function(y) {
    ave(y, patients$unit, FUN = function(own) mean(own, na.rm = TRUE))
  })
  patients$profile <- observed - centres
  centre <- rowMeans(centres[, weights > 0, drop = FALSE])
  model <- visit_model(patients, options)
  imputed <- if (imputes(options)) jackknifed_effects(patients, model, weights, options)
  among <- concurrent_of(patients) & is.finite(centre) & rowSums(!is.na(observed)) > 0
  if (is.null(options$impute)) {
    effects <- rbind(matrix(0, ncol(model$x) - sum(held), sum(held)), diag(sum(held)))
    control <- control_contrast(model, patients, among, weights)
    means <- if (length(control)) cbind(control, control + effects %*% weights)
    rows <- model_effects(model, cbind(effects, effects %*% weights, means), options)
  } else {
    rows <- imputed$rows
    among <- TRUE
  }
  means <- rows[-seq_len(sum(held) + 1), ]
  means$estimate <- means$estimate + mean(centre[among])
  visits <- rows[seq_len(sum(held)), ]
  visits[c("n_treatment", "n_control")] <- lapply(arms, function(one) colSums(!is.na(one)))
  visits[c("mean_treatment", "mean_control")] <- lapply(arms, colMeans, na.rm = TRUE)
  variances <- vapply(model$sigma, function(sigma) sum(weights * sigma %*% weights), 1)
  c(as.list(rows[sum(held) + 1, ]), list(
    visits = data.frame(visit = colnames(observed), visits), shift = imputed$shift,
    variance = variances[model$group],
    figures = stack_rows(which(is.finite(means$estimate)), function(i) {
      figure_row(i - 1, "ls_mean", means$estimate[i], means$se[i], means$df[i])
    })
  ))
}

visit_rows <- function(fit, options) {
  if (is.null(fit[["visits"]])) {
    return(NULL)
  }
  visits <- fit$visits
  visits$statistic <- (visits$estimate - null_value(options)) / visits$se
  visits$p_value <- tail_area(visits$statistic, visits$df, options$alternative)
  visits[c("ci_lower", "ci_upper")] <- t(vapply(
    split(visits, seq_len(nrow(visits))), interval, numeric(2), options$alpha, options
  ))
  located <- c("estimate", "ci_lower", "ci_upper")
  visits[located] <- lapply(visits[located], natural_scale(options))
  visits
}

# Each unit's difference among those who were observed at the tested visit.
visit_stages <- function(patients, options) {
  by_cell <- function(values, f) tapply(values, list(patients$unit, patients$treated), f)
  y <- tested_outcome(patients, options)
  n <- by_cell(y, length)
  means <- by_cell(y, function(y) mean(y, na.rm = TRUE))
  parts <- by_cell(y, function(y) var(y, na.rm = TRUE) / sum(!is.na(y)))
  list(
    name = rownames(n), n_treatment = unname(n[, 2]), n_control = unname(n[, 1]),
    effect = unname(means[, 2] - means[, 1]),
    variance = unname(rowSums(parts)),
    df = unname(rowSums(parts)^2 / rowSums(parts^2 / (by_cell(!is.na(y), sum) - 1)))
  )
}

# Trials with the null effect, the same missing visits, and resampled standardised residuals.
visit_draws <- function(patients, options) {
  held <- colSums(!is.na(patients$profile)) > 0
  fitted <- patients
  fitted$profile <- patients$profile[, held, drop = FALSE]
  model <- visit_model(fitted, options)
  seen <- !is.na(model$residuals)
  some <- which(rowSums(seen) > 0)
  roots <- lapply(some, function(i) t(chol(model$sigma[[model$group[i]]][seen[i, ], seen[i, ]])))
  pool <- unlist(Map(function(i, root) solve(root, model$residuals[i, seen[i, ]]), some, roots))
  function() {
    for (k in seq_along(some)) {
      errors <- roots[[k]] %*% sample(pool - mean(pool), ncol(roots[[k]]), replace = TRUE)
      own <- which(held)[seen[some[k], ]]
      patients$profile[some[k], own] <- errors + null_value(options) * patients$treated[some[k]]
    }
    patients
  }
}
