# Power, sample size, and the cell sizes of a schedule.

# The weights of moderated at the true variances. Both have a column for each arm.
planned_moderation <- function(n, variance) {
  f <- pmax(n - 1, 1e-9)
  pooled <- rep(colSums(f * variance) / colSums(f), each = nrow(n))
  scale <- pmax(rowSums(f * variance / pooled) / rowSums(f), 0.001)
  prop.table(1 / scale^(rowSums(f) / (rowSums(f) + 20)) / rowSums(pooled / n))
}

# The estimate is a contrast of the cell means: a least-squares fit, or the given weights.
planned_contrast <- function(design, n_control, n_treatment) {
  stages <- design$stages
  count <- length(n_control)
  sizes <- c(n_control, n_treatment)
  sd <- c(stages$sd_control, stages$sd_treatment)
  weights <- switch(design$method,
    iptw = prop.table(n_control + n_treatment),
    moderated = planned_moderation(matrix(sizes, count), matrix(sd^2 + stages$drift^2 / 12, count)),
    design = if (!anyNA(stages$weight)) stages$weight
  )
  if (is.null(weights)) {
    assumed <- if (design$method == "design") {
      c(stages$design_sd_control, stages$design_sd_treatment)
    } else {
      sd
    }
    precision <- sizes / if (anyNA(assumed)) 1 else assumed^2
    cells <- cbind(rep(0:1, each = count), rbind(diag(count), diag(count)))
    solve(crossprod(cells, precision * cells), t(precision * cells))[1, ]
  } else {
    c(-weights, weights)
  }
}

planned_se <- function(design, n_control, n_treatment) {
  stages <- design$stages
  variance <- c(stages$sd_control, stages$sd_treatment)^2 + stages$drift^2 / 12
  contrast <- planned_contrast(design, n_control, n_treatment)
  sqrt(sum(contrast^2 * variance / c(n_control, n_treatment)))
}

planned_power <- function(design, se) {
  two_sided <- design$alternative == "two-sided"
  reach <- se * qnorm(design$alpha / (1 + two_sided), lower.tail = FALSE)
  above <- pnorm(design$null + reach, design$theta, se, lower.tail = FALSE)
  below <- pnorm(design$null - reach, design$theta, se)
  (design$alternative != "less") * above + (design$alternative != "greater") * below
}

# Enrols one step at a time, always in the cells that lag furthest behind their share.
plan_trial <- function(design, target) {
  pattern <- c(design$stages$n_control, design$stages$n_treatment)
  free <- rep(design$stages$enrolled == 0, 2)
  sizes <- if (is.null(target)) pattern else ifelse(free, 2, pattern)
  control <- seq_along(design$stages$n_control)
  repeat {
    se <- planned_se(design, sizes[control], sizes[-control])
    if (is.null(target) || planned_power(design, se) >= target) break
    progress <- ifelse(free, sizes / pattern, Inf)
    sizes <- sizes + (progress == min(progress))
  }
  design$stages[c("n_control", "n_treatment")] <- list(sizes[control], sizes[-control])
  # At 2 in every cell, any factor that is small enough gives these sizes.
  scaled <- !is.null(target) && any(sizes[free] > 2)
  list(
    results = list(
      theta = design$theta, power = planned_power(design, se), se = se,
      n_control = sum(sizes[control]), n_treatment = sum(sizes[-control]), n_total = sum(sizes),
      accrual = if (scaled) design$accrual * min((sizes / pattern)[free])
    ),
    stages = list(
      stage = design$stages$number, n_control = sizes[control], n_treatment = sizes[-control],
      weight = unname(planned_contrast(design, sizes[control], sizes[-control])[-control]),
      enrolled = design$stages$enrolled
    ),
    curve = power_curve(design, by_size = !is.null(target))
  )
}

# In tenths of the size or of the effect, up to twice it. With no effect, 2.5 optimal SEs stand in.
power_curve <- function(design, by_size) {
  stages <- design$stages
  reach <- design$theta - design$null
  if (reach == 0) {
    optimal <- replace(design, "method", "oracle")
    reach <- 2.5 * planned_se(optimal, stages$n_control, stages$n_treatment)
    if (design$alternative == "less") reach <- -reach
  }
  as.data.frame(stack_rows(by_size:20, function(tenths) {
    n <- lapply(stages[c("n_control", "n_treatment")], function(n) {
      ifelse(by_size & stages$enrolled == 0, pmax(ceiling(n * tenths / 10), 2), n)
    })
    if (!by_size) design$theta <- design$null + reach * tenths / 10
    power <- planned_power(design, planned_se(design, n[[1]], n[[2]]))
    c(theta = design$theta, n_total = sum(unlist(n)), power = power)
  }))
}

# Minimises the summed variance of the arms' estimates, keeping 2 patients in each cell.
optimal_sizes <- function(start, sd, enrolled) {
  free <- start > 0 & is.na(enrolled)
  spare <- rowSums(start) - 2 * rowSums(free)
  sizes_at <- function(logits) {
    shares <- replace(0 * start, free, exp(logits))
    ifelse(free, 2 + spare * shares / rowSums(shares), start)
  }
  criterion <- function(logits) {
    variance <- sd^2 / sizes_at(logits)
    precision <- ifelse(start > 0, 1 / (variance + variance[, 1]), 0)[, -1, drop = FALSE]
    log(sum(1 / colSums(precision)))
  }
  control <- list(reltol = 1e-15, maxit = 10000, fnscale = 1e-3, ndeps = rep(1e-5, sum(free)))
  sizes_at(optim(log(start[free]), criterion, method = "BFGS", control = control)$par)
}

# Unrounded sizes, with a row for each stage and a column for the control and for each arm.
schedule_sizes <- function(schedule) {
  times <- sort(unique(c(schedule$open, schedule$close)))
  arms <- unique(schedule$arm)
  sizes <- stack_rows(seq_len(length(times) - 1), function(i) {
    open <- schedule$open <= times[i] & schedule$close >= times[i + 1]
    if (any(open)) {
      ratio <- switch(schedule$allocation,
        given = schedule$ratio[open],
        equal = 1,
        1 / sqrt(sum(open))
      )
      shares <- c(1, replace(numeric(length(arms)), match(schedule$arm[open], arms), ratio))
      schedule$accrual * (times[i + 1] - times[i]) * prop.table(shares)
    }
  })
  enrolled <- matrix(schedule$enrolled %or% NA, nrow(sizes), ncol(sizes))
  sizes <- ifelse(is.na(enrolled), sizes, enrolled)
  if (schedule$allocation != "optimal" || !anyNA(enrolled)) {
    return(sizes)
  }
  optimal_sizes(sizes, matrix(schedule$sd, nrow(sizes)), enrolled)
}
