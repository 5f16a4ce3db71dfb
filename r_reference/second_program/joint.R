# One model for all arms. `group` is 0 for a control, 1 for the compared arm, and from 2 for the
# others. `concurrent` marks the patients who could have been given the compared arm.

groups_of <- function(patients) patients[["group"]] %or% patients$treated

concurrent_of <- function(patients) patients[["concurrent"]] %or% rep(TRUE, nrow(patients))

arm_columns <- function(patients) {
  outer(groups_of(patients), seq_len(max(groups_of(patients))), "==") * 1
}

could_have <- function(arm, trial, options) {
  reason <- concurrency_reasons(trial, arm, options)
  !grepl("stage without|window|eligible", reason)
}

select_all_arms <- function(trial, treatment, selection, options) {
  patients <- trial$patients
  trial$patients <- trial$everyone %or% patients # a subgroup has the whole trial's stages
  arms <- union(treatment, setdiff(trial$patients$arm, options$control))
  open <- lapply(arms, could_have, trial, options)
  last <- max(as.integer(trial$patients$stage)[open[[1]]])
  open <- lapply(open, `[`, match(patients$row, trial$patients$row))
  patients$group <- match(patients$arm, arms, 0)
  patients$treated <- as.numeric(patients$group == 1)
  patients$concurrent <- open[[1]]
  patients$unit <- do.call(paste, c(lapply(patients[c("stage", "stratum")], as.integer), open))
  reason <- rep(NA_character_, nrow(patients))
  reason[rowSums(is.na(patients[grep("^(x|base)", names(patients))])) > 0] <- "missing covariate"
  reason[is.na(patients$y)] <- "missing outcome"
  reason[as.integer(patients$stage) > last] <- "after the arm's last stage"
  patients <- patients[is.na(reason), ]
  patients$unit <- factor(patients$unit)
  patients$group <- match(patients$group, sort(unique(patients$group))) - 1
  before <- selection$left_out
  before <- before[names(before) %in% c("filtered out", randomised_later, no_selected_row)]
  others <- rep("other arm, in the joint model", sum(patients$group > 1))
  list(patients = patients, left_out = table(c(rep(names(before), before), reason, others)))
}

with_other_arms <- function(patients) {
  others <- replace(patients$group, patients$group == 1, 0)
  if (any(others > 0)) patients$xarms <- as.character(others)
  patients
}

# `compared` are the arm's own patients and its concurrent controls.
joint_fit <- function(selection, compared, options) {
  patients <- selection$patients
  fit <- if (over_visits(options)) {
    visit_fit(patients, options, compared)
  } else if (options$endpoint == "continuous") {
    linear_model(patients, options)
  } else if (options$endpoint == "binary" && options$measure != "or") {
    predicted_risks_fit(patients, options)
  } else {
    stratified_fit(with_other_arms(patients), options)
  }
  c(with_variance(fit), list(all_arms = selection))
}

# The patients and the events of both arms in a fit.
fit_counts <- function(fit, options) {
  patients <- fit$all_arms$patients %or% fit$selection$patients
  by_arm <- function(stem, counted) {
    counts <- vapply(1:0, function(arm) sum(counted & groups_of(patients) == arm), 1)
    setNames(counts, paste0(stem, c("_treatment", "_control")))
  }
  events <- switch(options$endpoint, binary = patients$y == 1, survival = patients$event == 1)
  as.data.frame(as.list(c(by_arm("n", TRUE), if (length(events)) by_arm("events", events))))
}

# The columns of the arms and the covariates, centred within the units. `weights` gives the
# coefficients from the outcomes; an arm that has none is not `estimable`.
arm_design <- function(patients, arms = arm_columns(patients)) {
  slopes <- model_design(patients, with_arm = FALSE)
  x <- cbind(slopes, centred(arms, patients$unit))
  rank <- qr(x)$rank
  own <- ncol(slopes) + seq_len(ncol(arms))
  estimable <- vapply(own, function(j) qr(x[, -j, drop = FALSE])$rank < rank, TRUE)
  if (!estimable[1]) stop("the covariates determine the arm", call. = FALSE)
  parts <- svd(x, rank, rank)
  weights <- parts$u %*% (t(parts$v) / parts$d[seq_len(rank)])
  list(
    arms = arms, slopes = slopes, basis = parts$u, weights = weights[, own, drop = FALSE],
    estimable = c(TRUE, estimable)
  )
}

# Each patient's residual variance by their `group`; one with less than a df takes that of all.
group_variances <- function(squares, free, group) {
  freedom <- ave(free, group, FUN = sum)
  ifelse(freedom > 1 - 1e-8, ave(squares, group, FUN = sum) / freedom, sum(squares) / sum(free))
}

linear_model <- function(patients, options) {
  design <- arm_design(patients)
  group <- groups_of(patients)
  one_variance <- identical(options$variance, "model")
  fitted <- function(y) {
    drop(y - centred(y, patients$unit) + design$basis %*% crossprod(design$basis, y))
  }
  y <- patients$y - patients$y[1]
  squares <- (y - fitted(y))^2
  free <- 1 - 1 / tabulate(patients$unit)[patients$unit] - rowSums(design$basis^2)
  pooled <- sum(squares) / round(sum(free))
  exact <- free < 1e-10
  error <- function(weights) {
    own <- if (one_variance) pooled else ifelse(exact, pooled, squares / free)
    parts <- rowsum(cbind(weights^2 * own, free), group)
    welch <- sum(parts[, 1])^2 / sum(parts[, 1]^2 / pmax(parts[, 2], 1e-10))
    c(sqrt(sum(parts[, 1])), if (one_variance) round(sum(free)) else welch)
  }
  effect <- design$weights[, 1]
  among <- prop.table(concurrent_of(patients) & design$estimable[group + 1])
  control <- drop(fitted(among) - design$weights %*% crossprod(design$arms, among))
  figures <- stack_rows(0:1, function(treated) {
    weights <- control + treated * effect
    found <- error(weights)
    figure_row(treated, "ls_mean", patients$y[1] + sum(weights * y), found[1], found[2])
  })
  decisive <- !one_variance && any(abs(effect[exact]) > 1e-8 * max(abs(effect)))
  list(
    estimate = sum(effect * y), se = if (decisive) NA else error(effect)[1],
    df = if (options$inference == "small-sample") error(effect)[2] else round(sum(free)),
    figures = if (is.finite(pooled)) figures,
    variance = group_variances(squares, free, group * !one_variance)
  )
}

# The model's mean risks under both arms, with no correction by residuals.
predicted_risks_fit <- function(patients, options) {
  patients$group <- groups_of(patients)
  model <- odds_model(with_other_arms(patients))
  inside <- is.finite(model$predictor)
  part <- patients[inside, ]
  part$unit <- factor(part$unit)
  design <- arm_design(part, arm_columns(patients)[inside, , drop = FALSE])
  of_arms <- c(0, crossprod(design$weights, model$predictor[inside]))
  risks <- plogis(outer(model$predictor - of_arms[patients$group + 1], c(0, model$effect), "+"))
  share <- prop.table(concurrent_of(patients) & design$estimable[patients$group + 1])
  risk <- colSums(share * risks)
  slope <- c(-1, 1) / if (options$measure == "rr") risk else 1
  others <- cbind(design$slopes, outer(part$unit, levels(part$unit), "=="))
  pulls <- (share * risks * (1 - risks))[inside, , drop = FALSE] %*% diag(slope)
  gradient <- c(sum(pulls[, 2]), numeric(ncol(design$arms) - 1), colSums(rowSums(pulls) * others))
  root <- sqrt(dlogis(model$predictor[inside]))
  parts <- svd(root * cbind(design$arms, others))
  kept <- parts$d > 1e-7 * parts$d[1]
  weights <- drop(parts$u[, kept] %*% (crossprod(parts$v[, kept], gradient) / parts$d[kept]))
  influence <- weights
  if (!identical(options$variance, "model")) {
    free <- pmax(1 - rowSums(parts$u[, kept]^2), 1e-10)
    predicted <- drop(risks %*% slope)
    centre <- ave(share * predicted, patients$unit) / pmax(ave(share, patients$unit), 1e-300)
    influence <- share * (predicted - centre)
    residual <- part$y - plogis(model$predictor[inside])
    influence[inside] <- influence[inside] + weights * residual / root / sqrt(free)
  }
  normal_fit(diff(if (options$measure == "rr") log(risk) else risk), sum(influence^2))
}

# For Dunnett: each patient's part in the estimate, as least squares has it.
joint_loadings <- function(fit) {
  patients <- fit$all_arms$patients
  patients$xbase <- patients[["base"]]
  parts <- arm_design(patients)$weights[, 1] * sqrt(fit[["variance"]] %or% 1)
  parts / sqrt(sum(parts^2))
}

# F with a variance for each arm, or where the model has one variance, the usual F.
linear_interaction <- function(base, whole, one_variance) {
  smaller <- qr(model_design(base, FALSE))
  larger <- model_design(whole, FALSE) / sqrt(nrow(whole))
  count <- ncol(larger) - smaller$rank
  added <- svd(qr.resid(smaller, larger), count, 0)$u
  y <- drop(centred(whole$y, whole$unit))
  free <- 1 - 1 / ave(y, whole$unit, FUN = length) - rowSums(larger^2)
  squares <- drop(y - larger %*% crossprod(larger, y))^2
  variances <- group_variances(squares, free, whole$group * !one_variance)
  if (!round(sum(free)) || min(variances) <= 1e-24 * diff(range(y))^2) stop("no variance")
  sums <- crossprod(added, y)
  statistic <- sum(sums * solve(crossprod(added, variances * added), sums)) / count
  c(statistic, count, pf(statistic, count, round(sum(free)), lower.tail = FALSE))
}

arm_by_stage <- function(patients, options) {
  if (over_visits(options)) {
    patients$y <- tested_outcome(patients, options)
    patients$xbase <- patients[["base"]]
    patients <- patients[!is.na(patients$y), ]
  }
  patients$xarm <- as.character(patients$group)
  whole <- cbind(patients, xcell = paste(patients$group, as.integer(patients$stage)))
  count <- ncol(model_design(whole, FALSE)) - ncol(model_design(patients, FALSE))
  if (!count) stop("there is nothing to test")
  if (options$endpoint == "continuous") {
    stated <- if (over_visits(options)) options$covariance else options$variance
    return(linear_interaction(patients, whole, any(stated %in% c("common", "model"))))
  }
  maximum <- function(rows) {
    model <- switch(options$endpoint,
      survival = cox_model(rows, options, FALSE),
      odds_model(rows, FALSE)
    )
    model$loglik
  }
  statistic <- max(0, 2 * (maximum(whole) - maximum(patients)))
  c(statistic, count, pchisq(statistic, count, lower.tail = FALSE))
}

# Beside joint in a platform: stratified on the concurrent controls, and the test of arm by stage.
concurrent_row <- function(arm, options) {
  joint <- arm$fits$joint
  patients <- joint$all_arms$patients
  if (is.null(joint) || (length(unique(patients$stage)) == 1 && all(patients$concurrent))) {
    return(NULL)
  }
  alone <- selection_fits(c(stratified = "stratified"), joint$selection, options)[[1]]
  figures <- rep(NA_real_, 6)
  if (!failed(alone)) {
    located <- natural_scale(options)(c(alone$estimate, interval(alone, options$alpha, options)))
    figures <- c(located, alone$se, alone$df, alone$p)
  }
  test <- attempt(arm_by_stage(patients, options))
  data.frame(treatment = arm$treatment, method = "stratified", as.list(c(
    setNames(figures, c("estimate", "ci_lower", "ci_upper", "se", "df", "p_value")),
    fit_counts(joint["selection"], options)[c("n_treatment", "n_control")],
    n_non_concurrent = sum(patients$group == 0 & !patients$concurrent),
    setNames(
      if (failed(test)) rep(NA_real_, 3) else test,
      c("interaction_statistic", "interaction_df", "p_interaction")
    )
  )))
}
