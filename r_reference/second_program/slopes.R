# The model of slopes: a line for each unit, arm by time, and a random line for each subject.
# `long` has a row for each outcome, with its `subject`, `time`, `y` and `below`.

over_time <- function(options) !is.null(options[["time"]])

fits_slopes <- function(options) {
  others <- c(options$visit, options$variance, options$transform, options$baseline, options$df)
  options$endpoint == "continuous" &&
    !any(length(others) > 0, imputes(options), options$check_level, "joint" %in% options$method)
}

# `trial` is the environment of read_trial().
add_below <- function(trial) {
  read <- function(values) read_labels(values, "merge")
  flags <- add_column(trial, "below", trial$given$below, read)$labels
  if (!all(tolower(flags) %in% c(yes_words, "n", "no", "0", "false", "f", NA))) {
    unsettled("column '", trial$given$below, "' is not a plain Y/N flag")
  }
  trial$options$below <- "below"
}

# For each subject, a matrix of the rows that have both a time and an outcome.
measured_courses <- function(long, subject, options) {
  subject <- match(subject, unique(subject))
  y <- numbers(long, options$outcome)
  flagged <- !is.null(options$below)
  below <- if (flagged) tolower(column(long, options$below)) %in% yes_words else logical(length(y))
  if (any(below & is.na(y))) refused("an outcome below the limit has no value")
  rows <- cbind(time = numbers(long, options[["time"]]), y, below)
  kept <- which(complete.cases(rows))
  lapply(split(kept, factor(subject[kept], seq_len(max(subject)))), function(own) {
    rows[own, , drop = FALSE]
  })
}

with_courses <- function(patients, courses) {
  patients$course <- unname(courses)
  patients$y <- ifelse(vapply(courses, nrow, 1) > 0, 0, NA)
  patients
}

# Those whose times span a tenth of the longest.
were_followed <- function(courses) {
  longest <- max(abs(unlist(lapply(courses, function(own) own[, "time"]))))
  vapply(courses, function(own) {
    nrow(own) > 0 && diff(range(own[, "time"])) > (0.1 - 1e-9) * longest
  }, NA)
}

own_slopes <- function(patients) {
  slope <- function(own) cov(own[, "time"], own[, "y"]) / var(own[, "time"])
  followed <- were_followed(patients$course)
  replace(rep(NA_real_, length(followed)), followed, vapply(patients$course[followed], slope, 1))
}

# `level` and `slope` have each subject's terms, with the arm's last. The outcomes are standardised,
# and the times run up to 1.
slope_design <- function(patients, options) {
  rows <- do.call(rbind, patients$course)
  long <- data.frame(subject = rep(seq_len(nrow(patients)), vapply(patients$course, nrow, 1)), rows)
  scales <- list(centre = mean(long$y), spread = sd(long$y), longest = max(abs(long$time)))
  long$y <- (long$y - scales$centre) / scales$spread
  long$time <- long$time / scales$longest
  dummies <- function(values) outer(values, unique(values), "==") * 1
  covariates <- lapply(covariates_of(patients), function(x) {
    if (is.numeric(x) && sd(x) > 0) (x - mean(x)) / sd(x) else dummies(x)
  })
  own <- do.call(cbind, c(list(dummies(as.integer(patients$unit))), covariates))
  level <- cbind(own, 0 * own, 0)
  slope <- cbind(0 * own, own, patients$treated)
  decomposition <- qr(level[long$subject, ] + long$time * slope[long$subject, ])
  kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])
  if (!ncol(level) %in% kept) stop("the units and covariates determine the arm", call. = FALSE)
  followed <- were_followed(patients$course)
  group <- 1 + patients$treated * identical(options$covariance, "by-arm")
  c(scales, list(
    long = long, level = level[, kept], slope = slope[, kept], followed = followed,
    group = group, treated = patients$treated,
    df = sum(followed) - qr(slope[followed, , drop = FALSE])$rank - 4 * max(group)
  ))
}

# Each group's parameters are the lower triangle of a root of the lines' covariance, and log sigma.
line_root <- function(own) matrix(c(own[1:2], 0, own[3]), 2)

# Newton's method, with a ridge wherever the likelihood is not concave or a step loses.
slope_maximum <- function(evaluate, at) {
  point <- evaluate(at)
  ridge <- 0
  for (round in 1:300) {
    scale <- abs(diag(point$information))
    root <- attempt(chol(point$information + diag(ridge * scale)))
    tried <- root
    if (!failed(root)) {
      step <- drop(chol2inv(root) %*% point$score)
      size <- sqrt(abs(sum(step * point$score)))
      if (ridge == 0 && size < 1e-10) {
        return(c(point, list(at = at)))
      }
      tried <- attempt(evaluate(at + step))
    }
    # Close by, a quadrature's error may hide the gain.
    if (!failed(tried) && isTRUE(tried$value >= point$value - (size < 0.1) * (size + 1e-9))) {
      at <- at + step
      point <- tried
      ridge <- if (ridge > 1e-4) ridge / 10 else 0
    } else {
      ridge <- max(10 * ridge, 1e-4)
    }
  }
  stop("the fit of the slopes does not converge", call. = FALSE)
}

# Sums of the subjects' 2 by 2 `information` (columns 00, 01, 11) over their terms.
over_terms <- function(design, information, rows = TRUE) {
  level <- design$level[rows, , drop = FALSE]
  slope <- design$slope[rows, , drop = FALSE]
  information <- information[rows, , drop = FALSE]
  mixed <- crossprod(level, information[, 2] * slope)
  crossprod(level, information[, 1] * level) + mixed + t(mixed) +
    crossprod(slope, information[, 3] * slope)
}

# The terms of the control's line and the treated's, at the mix of units of those followed.
arm_lines <- function(design, patients) {
  in_unit <- function(x) ave(x * design$followed, patients$unit, FUN = sum)
  weight <- design$followed * in_unit(patients$treated) * in_unit(1 - patients$treated) /
    pmax(in_unit(rep(1, nrow(patients))), 1)^2
  if (!any(weight > 0) || design$df < 2) stop("too few subjects were followed", call. = FALSE)
  slope <- drop(prop.table(weight) %*% design$slope)
  list(
    level = drop(prop.table(weight) %*% design$level),
    slopes = rbind(replace(slope, length(slope), 0), replace(slope, length(slope), 1))
  )
}

# The effect of a control's slope and a treated's, with its gradient.
slope_effect <- function(slopes, options) {
  if (!is_ratio(options)) {
    return(list(effect = slopes[2] - slopes[1], gradient = c(-1, 1)))
  }
  ratio <- slopes[2] / slopes[1]
  list(effect = if (isTRUE(ratio > 0)) log(ratio) else NA, gradient = c(-1, 1) / slopes)
}

# The SE and df of a sum of coefficients, and the share of its variance that the controls bring.
slope_error <- function(contrast, model, design) {
  pull <- model$covariance[, seq_along(contrast)] %*% contrast
  variance <- sum(contrast * pull[seq_along(contrast)])
  share <- sum(pull * model$of_controls %*% pull) / variance
  by_arm <- design$df * prop.table(tapply(design$followed, design$treated, sum))
  df <- if (max(design$group) == 2) 1 / sum(c(share, 1 - share)^2 / by_arm) else design$df
  list(se = sqrt(variance), df = df, share = share)
}

# Each unit's two slopes, by one step of Newton's from the fit, in its own intercept and slopes.
unit_slopes <- function(own, model, design, options) {
  treated <- design$treated[own]
  followed <- design$followed[own]
  if (length(unique(treated[followed])) < 2) {
    return(c(control = NA, treated = NA, effect = NA, variance = NA))
  }
  part <- list(level = cbind(1, 0 * treated, 0), slope = cbind(0, 1 - treated, treated))
  covariance <- solve(over_terms(part, model$lines[own, ]), tol = 0)[2:3, ]
  score <- model$scores[own, 1] %*% part$level + model$scores[own, 2] %*% part$slope
  effect <- tail(model$beta, 1)
  control <- mean((design$slope[own, ] %*% model$beta - effect * treated)[followed])
  scale <- design$spread / design$longest
  slopes <- scale * unname(control + c(0, effect) + drop(covariance %*% t(score)))
  found <- slope_effect(slopes, options)
  variance <- scale^2 * sum(found$gradient * covariance[, 2:3] %*% found$gradient)
  c(
    control = slopes[1], treated = slopes[2], effect = found$effect,
    variance = variance + 0 * found$effect
  )
}

# Each outcome's distance from its own mean line is laid on the line of its arm.
course_picture <- function(patients, model, design, lines) {
  long <- design$long
  time <- do.call(rbind, patients$course)[, "time"]
  if (length(unique(time)) > 12) {
    step <- round_step(diff(range(time)), 8)
    time <- as.numeric(sprintf("%.15g", step * floor(time / step + (0.5 + 1e-9))))
  }
  shown <- sort(unique(time))
  fitted <- design$centre + design$spread * (sum(lines$level * model$beta) +
    outer(drop(lines$slopes %*% model$beta), shown / design$longest))
  own <- (design$level %*% model$beta)[long$subject] +
    (design$slope %*% model$beta)[long$subject] * long$time
  distance <- tapply(model$expected - own, list(long$subject, match(time, shown)), mean)
  patients$course <- NULL
  patients$profile <- fitted[patients$treated + 1, ] + design$spread * distance
  colnames(patients$profile) <- seq_along(shown)
  picture <- visits_picture(patients)
  at <- as.integer(picture$points$x)
  picture$points$fitted <- fitted[cbind(1 + (picture$points$arm == "treatment"), at)]
  picture$points$x <- picture$counts$x <- shown[at]
  picture
}

slope_fit <- function(patients, model, design, lines, options) {
  terms <- lines$slopes * design$spread / design$longest
  slopes <- drop(terms %*% model$beta)
  figures <- stack_rows(1:2, function(arm) {
    error <- slope_error(terms[arm, ], model, design)
    figure_row(arm - 1, "slope", slopes[arm], error$se, error$df)
  })
  if (is_ratio(options) && abs(sum(sign(c(figures$ci_lower, figures$ci_upper)))) < 4) {
    stop("a slope may be 0, or the two differ in sign", call. = FALSE)
  }
  found <- slope_effect(slopes, options)
  error <- slope_error(drop(found$gradient %*% terms), model, design)
  # For Dunnett: each patient's variance, such that the controls have their share.
  parts <- (patients$treated - ave(patients$treated, patients$unit))^2
  by_arm <- c(error$share, 1 - error$share) / tapply(parts, patients$treated, sum)
  list(
    estimate = found$effect, se = error$se, df = error$df, figures = figures,
    variance = if (max(design$group) == 2) as.vector(by_arm)[patients$treated + 1] else 1
  )
}

# The stages' effects and the picture come from the one fit, which the table of stages carries.
slope_selection <- function(selection, options) {
  patients <- selection$patients
  design <- slope_design(patients, options)
  lines <- arm_lines(design, patients)
  model <- if (is.null(options$below)) restricted_slopes(design) else censored_slopes(design)
  units <- split(seq_len(nrow(patients)), patients$unit)
  own <- vapply(units, unit_slopes, numeric(4), model, design, options)
  n <- unname(table(patients$unit, patients$treated))
  n_control <- as.numeric(n[, 1])
  n_treatment <- as.numeric(n[, 2])
  stages <- list(
    name = names(units), n_treatment = n_treatment, n_control = n_control,
    effect = unname(own["effect", ]), variance = unname(own["variance", ]),
    df = (n_control + n_treatment)^2 /
      (n_treatment^2 / (n_control - 1) + n_control^2 / (n_treatment - 1)),
    fit = slope_fit(patients, model, design, lines, options)
  )
  described <- c(
    list(mean_treatment = unname(own["treated", ]), mean_control = unname(own["control", ])),
    if ("start" %in% names(patients)) {
      list(
        start = as.vector(tapply(patients$start, patients$unit, min)),
        end = as.vector(tapply(patients$end, patients$unit, max))
      )
    }
  )
  picture <- course_picture(patients, model, design, lines)
  c(selection, list(stages = stages, described = described, picture = picture))
}
