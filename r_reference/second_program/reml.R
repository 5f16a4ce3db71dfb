# Restricted maximum likelihood for unstructured covariances, on whitened rows.

# Multiplies each patient's rows by one matrix.
each_patient <- function(by, x) matrix(by %*% matrix(x, ncol(by)), ncol = NCOL(x))

# Generalised least squares at the covariances `sigma`, with the REML score and information.
# `turn(j, x)` multiplies by the derivative of the whitened covariance in parameter j.
reml_point <- function(sigma, blocks, pairs) {
  roots <- lapply(blocks, function(one) {
    chol(sigma[[one$group]])
    t(backsolve(chol(sigma[[one$group]][one$seen, one$seen]), diag(sum(one$seen))))
  })
  whitened <- do.call(rbind, Map(function(root, one) each_patient(root, one$yx), roots, blocks))
  block <- rep(seq_along(blocks), vapply(blocks, function(one) nrow(one$yx), 1))
  decomposition <- qr(whitened[, -1, drop = FALSE])
  q <- qr.Q(decomposition)
  r <- qr.resid(decomposition, whitened[, 1])
  slopes <- Map(function(root, one) {
    wide <- root %*% diag(length(one$seen))[one$seen, , drop = FALSE]
    lapply(seq_len(nrow(pairs)), function(j) {
      half <- outer(wide[, pairs$first[j]], wide[, pairs$second[j]]) * (pairs$group[j] == one$group)
      if (pairs$first[j] == pairs$second[j]) half else half + t(half)
    })
  }, roots, blocks)
  turn <- function(j, x) {
    for (i in which(vapply(blocks, `[[`, 1, "group") == pairs$group[j])) {
      x[block == i, ] <- each_patient(slopes[[i]][[j]], x[block == i, , drop = FALSE])
    }
    x * (vapply(blocks, `[[`, 1, "group")[block] == pairs$group[j])
  }
  turned <- lapply(seq_len(nrow(pairs)), turn, cbind(r, q))
  stacked <- function(f) do.call(cbind, lapply(turned, function(one) c(f(one))))
  size <- vapply(blocks, `[[`, 1, "size")
  flat <- lapply(slopes, function(own) do.call(cbind, lapply(own, c)))
  traces <- Map(function(own, n) n * vapply(own, function(one) sum(diag(one)), 1), slopes, size)
  on_r <- stacked(function(one) one[, 1])
  on_q <- stacked(function(one) one[, -1])
  expected <- (Reduce(`+`, Map(function(one, n) n * crossprod(one), flat, size)) -
    2 * crossprod(on_q) + crossprod(stacked(function(one) crossprod(q, one[, -1])))) / 2
  list(
    sigma = sigma, decomposition = decomposition, turn = turn, expected = expected,
    beta = qr.coef(decomposition, whitened[, 1]),
    value = sum(size * vapply(roots, function(root) sum(log(diag(root))), 1)) - sum(r^2) / 2 -
      sum(log(abs(diag(qr.R(decomposition))))),
    score = c(crossprod(on_r, r) + crossprod(on_q, c(q)) - Reduce(`+`, traces)) / 2,
    observed = crossprod(qr.resid(decomposition, on_r)) - expected
  )
}

reml_moved <- function(point, step, blocks, pairs) {
  sigma <- point$sigma
  for (j in seq_along(step)) {
    at <- unique(rbind(c(pairs$first[j], pairs$second[j]), c(pairs$second[j], pairs$first[j])))
    sigma[[pairs$group[j]]][at] <- sigma[[pairs$group[j]]][at] + step[j]
  }
  attempt(reml_point(sigma, blocks, pairs))
}

reml_maximum <- function(sigma, blocks) {
  pairs <- expand.grid(
    first = seq_len(nrow(sigma[[1]])), second = seq_len(nrow(sigma[[1]])), group = seq_along(sigma)
  )
  pairs <- pairs[pairs$first <= pairs$second, ]
  point <- reml_point(sigma, blocks, pairs)
  for (iteration in 1:200) {
    root <- tryCatch(chol(point$observed), error = function(e) chol(point$expected))
    step <- c(chol2inv(root) %*% point$score)
    for (halving in 0:40) {
      moved <- reml_moved(point, step / 2^halving, blocks, pairs)
      if (!failed(moved) && moved$value >= point$value - 1e-9 * (1 + abs(point$value))) break
    }
    if (failed(moved)) break
    if (sum(step * point$score) < 1e-11) {
      return(moved)
    }
    point <- moved
  }
  stop("the model over visits does not converge", call. = FALSE)
}
