# Proportional odds and the model over visits, fitted to many trials at once. Each trial's square
# matrix is a row, which holds one column after the other.

row_in <- function(size) rep(seq_len(size), size)

column_in <- function(size) rep(seq_len(size), each = size)

each_outer <- function(x, y = x) x[, row_in(ncol(x)), drop = FALSE] * y[, column_in(ncol(x))]

each_transpose <- function(a) a[, t(matrix(seq_len(ncol(a)), sqrt(ncol(a)))), drop = FALSE]

# `b` holds matrices or vectors.
each_product <- function(a, b) {
  size <- sqrt(ncol(a))
  at <- seq_len(ncol(b)) - 1
  Reduce(`+`, lapply(seq_len(size), function(k) {
    a[, (k - 1) * size + at %% size + 1, drop = FALSE] * b[, at %/% size * size + k]
  }))
}

# Of symmetric matrices, by sweeping.
each_inverse <- function(a) {
  size <- sqrt(ncol(a))
  for (k in seq_len(size)) {
    swept <- a[, column_in(size) == k, drop = FALSE]
    a <- a - each_outer(swept, swept / swept[, k])
    a[, column_in(size) == k] <- a[, row_in(size) == k] <- swept / swept[, k]
    a[, (k - 1) * size + k] <- -1 / swept[, k]
  }
  -a
}

# logit P(grade <= k) = cut k - the unit's intercept - the effect, by Newton's method. `counts`
# has the cells, control and treated in turn, of the first category, then of the second, ...
cumulative_logit_fit <- function(counts, cells) {
  cuts <- ncol(counts) / cells - 1
  by_cell <- cbind(0:1, diag(cells / 2)[, -1, drop = FALSE] %x% c(1, 1))
  x <- cbind(rep(-1, cuts) %x% by_cell, diag(cuts) %x% rep(1, cells))
  lower <- seq_len(cells * cuts)
  inner <- seq_len(cells * (cuts - 1))
  before <- x[inner, , drop = FALSE]
  after <- x[cells + inner, , drop = FALSE]
  products <- rbind(each_outer(x), each_outer(before, after) + each_outer(after, before))
  below <- counts %*% (upper.tri(diag(cuts + 1))[, -1, drop = FALSE] %x% rep(1, cells))
  beta <- cbind(matrix(0, nrow(counts), cells / 2), qlogis(below / rowSums(counts)))
  variance <- rep(NA, nrow(counts))
  going <- seq_len(nrow(counts))
  for (iteration in 1:40) {
    cumulative <- plogis(beta[going, , drop = FALSE] %*% t(x))
    density <- cumulative * (1 - cumulative)
    ends <- matrix(0, length(going), cells)
    chance <- pmax(cbind(cumulative, ends + 1) - cbind(ends, cumulative), 1e-100)
    pull <- counts[going, , drop = FALSE] / chance
    bend <- pull / chance
    slope <- density * (pull[, lower] - pull[, cells + lower])
    covariance <- each_inverse(cbind(
      density^2 * (bend[, lower] + bend[, cells + lower]) - slope * (1 - 2 * cumulative),
      -density[, inner, drop = FALSE] * density[, cells + inner] * bend[, cells + inner]
    ) %*% products)
    step <- each_product(covariance, slope %*% x)
    gain <- rowSums(step * (slope %*% x))
    beta[going, ] <- beta[going, ] + step / pmax(1, sqrt(abs(gain)) / 3)
    done <- which(abs(gain) < 1e-7)
    variance[going[done]] <- covariance[done, 1]
    going <- going[which(abs(gain) >= 1e-7)]
    if (!length(going)) break
  }
  cbind(beta[, 1], sqrt(ifelse(variance > 0 & variance < 1e4, variance, NA)))
}

# Trials that lack the same categories are fitted together.
categories_fit <- function(units) {
  cells <- lapply(unlist(units, recursive = FALSE), `[[`, "sums")
  held <- Reduce(`+`, cells) > 0
  counts <- do.call(cbind, cells)[, order(rep(seq_len(ncol(held)), length(cells))), drop = FALSE]
  found <- matrix(NA_real_, nrow(held), 2)
  for (own in split(seq_len(nrow(held)), drop(held %*% 2^seq_len(ncol(held))))) {
    kept <- rep(held[own[1], ], each = length(cells))
    if (sum(held[own[1], ]) > 1) {
      found[own, ] <- cumulative_logit_fit(counts[own, kept, drop = FALSE], length(cells))
    }
  }
  list(estimate = found[, 1], se = found[, 2])
}

# A cell's visit_sums() at each visit: the patients, and their sums and products.
visit_moments <- function(cell, visits) {
  size <- visits + 1
  lapply(seq_len(visits), function(visit) {
    own <- cell$sums[, (visit - 1) * size^2 + seq_len(size^2), drop = FALSE]
    list(
      n = own[, 1], sums = own[, 2:size, drop = FALSE],
      products = own[, row_in(size) > 1 & column_in(size) > 1, drop = FALSE]
    )
  })
}

# An arm's covariance, as what each visit adds to its inverse: the regression on the earlier ones.
# Each of `means` has a cell's, with its own covariance.
visit_precisions <- function(cells, means, visits) {
  lapply(seq_len(visits), function(visit) {
    at <- lapply(cells, `[[`, visit)
    squares <- Reduce(`+`, Map(function(own, mean) {
      own$products - each_outer(own$sums, mean$value) - each_outer(mean$value, own$sums) +
        own$n * (each_outer(mean$value) + mean$covariance)
    }, at, means))
    seen <- row_in(visits) <= visit & column_in(visits) <= visit
    last <- each_inverse(squares[, seen, drop = FALSE])[, column_in(visit) == visit, drop = FALSE]
    added <- 0 * squares
    added[, seen] <- Reduce(`+`, lapply(at, `[[`, "n")) * each_outer(last) / last[, visit]
    added
  })
}

# Generalised least squares of the effects and of each cell's means. A unit may lack a visit.
visit_least_squares <- function(arms, precisions, visits) {
  identity <- outer(rep(1, nrow(precisions[[1]][[1]])), c(diag(visits)))
  units <- lapply(seq_along(arms[[1]]), function(unit) {
    total <- function(arm, f) Reduce(`+`, Map(f, precisions[[arm]], arms[[arm]][[unit]]))
    weight <- lapply(1:2, total, function(precision, own) own$n * precision)
    score <- lapply(1:2, total, function(precision, own) each_product(precision, own$sums))
    both <- weight[[1]] + weight[[2]]
    covariance <- each_inverse(both + 1e-12 * both[, 1] * identity)
    share <- each_product(covariance, weight[[2]])
    mean <- each_product(covariance, score[[1]] + score[[2]])
    list(
      covariance = covariance, share = share, mean = mean,
      information = each_product(weight[[1]], share),
      score = score[[2]] - each_product(weight[[2]], mean)
    )
  })
  covariance <- each_inverse(Reduce(`+`, lapply(units, `[[`, "information")))
  effect <- each_product(covariance, Reduce(`+`, lapply(units, `[[`, "score")))
  means <- lapply(0:1, function(treated) {
    lapply(units, function(unit) {
      part <- treated * identity - unit$share
      spread <- each_product(each_product(part, covariance), each_transpose(part))
      list(value = unit$mean + each_product(part, effect), covariance = unit$covariance + spread)
    })
  })
  list(estimate = effect[, visits], variance = covariance[, visits^2], means = means)
}

# The variance of an arm's mean at the last visit, to which each visit adds what it explains; and
# half the variance of that variance's estimate.
last_mean_variance <- function(precisions, cells) {
  visits <- length(precisions)
  last <- each_inverse(Reduce(`+`, precisions))[, column_in(visits) == visits]
  variance <- noise <- earlier <- 0
  for (visit in seq_len(visits)) {
    n <- colSums(stack_rows(cells, function(own) own[[visit]]$n))
    added <- rowSums(last * each_product(precisions[[visit]], last))
    variance <- variance + added / n
    noise <- noise + added * (added / n^2 + 2 * earlier) / (n - (length(cells) + 1) / 2)
    earlier <- earlier + added / n^2
  }
  list(variance = variance, noise = noise)
}

# REML with a covariance for each arm, by the EM algorithm. Satterthwaite's df are from the expected
# information, which is near enough to the observed only if many reach the last visit.
profiles_fit <- function(units, visits) {
  arms <- lapply(1:2, function(arm) lapply(lapply(units, `[[`, arm), visit_moments, visits))
  stay <- lapply(arms, function(cells) colSums(stack_rows(cells, function(own) own[[visits]]$n)))
  if (min(vapply(stay, mean, 1)) < 12 + 2 * visits + length(units)) {
    not_simulated("too few of an arm reach the last visit for its fit of many trials at once")
  }
  fit <- list(variance = Inf, means = lapply(arms, lapply, function(cell) {
    each <- Map(function(own, visit) own$sums[, visit] / pmax(own$n, 1), cell, seq_len(visits))
    list(value = do.call(cbind, each), covariance = 0)
  }))
  for (iteration in 1:50) {
    precisions <- Map(visit_precisions, arms, fit$means, visits)
    before <- fit$variance
    fit <- visit_least_squares(arms, precisions, visits)
    if (!isTRUE(mean(abs(before / fit$variance - 1), na.rm = TRUE) > 1e-3)) break
  }
  parts <- Map(last_mean_variance, precisions, arms)
  list(
    estimate = fit$estimate, se = sqrt(pmax(fit$variance, 0)), amount = stay[[1]] + stay[[2]],
    df = over_arms(parts, function(arm) arm$variance)^2 / over_arms(parts, function(arm) arm$noise)
  )
}
