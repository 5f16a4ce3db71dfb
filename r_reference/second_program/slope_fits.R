# The two fits of the model of slopes. Each gives `beta`; the `covariance` of it and perhaps of more
# parameters; the information `of_controls` on those; each subject's `scores` and information
# (`lines`) on their line; and each outcome's `expected` value.

# REML by the mixed model equations. With the root L, a subject has the columns A = Z L / sigma, and
# only M = I + A'A is inverted. Every step is plain arithmetic, so it also takes complex parameters.
restricted_point <- function(at, design, sums) {
  own <- matrix(at, ncol = 4, byrow = TRUE)[design$group, ]
  error <- exp(2 * own[, 4])
  g <- cbind(own[, 1]^2, own[, 1] * own[, 2], own[, 2]^2 + own[, 3]^2)
  s <- sums$zz / error
  # W = Z' V^-1 Z = (I + S G)^-1 S, where S = Z'Z / sigma^2.
  m00 <- 1 + s[, 1] * g[, 1] + s[, 2] * g[, 2]
  m01 <- s[, 1] * g[, 2] + s[, 2] * g[, 3]
  m10 <- s[, 2] * g[, 1] + s[, 3] * g[, 2]
  m11 <- 1 + s[, 2] * g[, 2] + s[, 3] * g[, 3]
  volume <- m00 * m11 - m01 * m10
  solved <- function(x) cbind(m11 * x[, 1] - m01 * x[, 2], m00 * x[, 2] - m10 * x[, 1]) / volume
  product <- function(w, x) {
    cbind(w[, 1] * x[, 1] + w[, 2] * x[, 2], w[, 2] * x[, 1] + w[, 3] * x[, 2])
  }
  lines <- cbind(solved(s[, 1:2]), solved(s[, 2:3])[, 2])
  information <- over_terms(design, lines)
  covariance <- solve(information, tol = 0)
  pulled <- solved(sums$zy / error)
  beta <- drop(covariance %*% (t(design$level) %*% pulled[, 1] + t(design$slope) %*% pulled[, 2]))
  mean_line <- cbind(design$level %*% beta, design$slope %*% beta)
  scores <- pulled - product(lines, mean_line)
  line <- mean_line + product(g, scores)
  long <- design$long
  residual <- long$y - line[long$subject, 1] - line[long$subject, 2] * long$time
  squares <- diff(c(0, cumsum(residual^2)[cumsum(sums$zz[, 1])])) / error

  # The score in G is half of s s' - W + W H W, where H is the covariance of the fitted mean line.
  spread <- function(a, b) rowSums((a %*% covariance) * b)
  h <- with(design, cbind(spread(level, level), spread(level, slope), spread(slope, slope)))
  hw <- list(product(h, lines[, 1:2]), product(h, lines[, 2:3]))
  whw <- cbind(product(lines, hw[[1]]), product(lines, hw[[2]])[, 2])
  in_g <- cbind(scores[, 1]^2, scores[, 1] * scores[, 2], scores[, 2]^2) - lines + whw
  in_root <- cbind(product(in_g, own[, 1:2]), in_g[, 3] * own[, 3])
  # To scale L and sigma together scales V, which gives the score in log sigma.
  distance <- squares + rowSums(scores * product(g, scores))
  in_scale <- distance - sums$zz[, 1] + hw[[1]][, 1] + hw[[2]][, 2]
  parts <- cbind(in_root, in_scale - rowSums(in_root * own[, 1:3]))
  list(
    score = c(t(parts) %*% outer(design$group, seq_len(max(design$group)), "==")),
    value = -Re(sum(distance + log(volume) + sums$zz[, 1] * log(error))) / 2 -
      c(determinant(Re(information))$modulus) / 2,
    beta = beta, covariance = covariance, lines = lines, scores = scores, expected = long$y
  )
}

restricted_slopes <- function(design) {
  long <- design$long
  sums <- list(
    zz = unname(rowsum(outer(long$time, 0:2, "^"), long$subject)),
    zy = unname(rowsum(long$y * cbind(1, long$time), long$subject))
  )
  evaluate <- function(at) {
    point <- restricted_point(at, design, sums)
    bend <- vapply(seq_along(at), function(k) {
      Im(restricted_point(at + 1e-30i * (seq_along(at) == k), design, sums)$score) * 1e30
    }, at)
    c(point, list(information = -(bend + t(bend)) / 2))
  }
  model <- slope_maximum(evaluate, rep(c(0.5, 0, 0.5, -1), max(design$group)))
  c(model, list(of_controls = over_terms(design, model$lines, design$treated == 0)))
}

# Gauss and Hermite's rule for the standard normal, from the eigenvalues of Jacobi's matrix.
normal_rule <- function(count) {
  jacobi <- diag(0, count)
  jacobi[abs(row(jacobi) - col(jacobi)) == 1] <- rep(sqrt(seq_len(count - 1)), each = 2)
  nodes <- eigen(jacobi, symmetric = TRUE)$values
  # Christoffel's weights keep their digits in the tails, as the eigenvectors do not.
  basis <- cbind(1, nodes)
  for (k in seq_len(count - 2)) {
    basis <- cbind(basis, (nodes * basis[, k + 1] - sqrt(k) * basis[, k]) / sqrt(k + 1))
  }
  logs <- nodes^2 / 2 - log(rowSums(basis^2))
  list(nodes = rbind(rep(nodes, count), rep(nodes, each = count)), logs = c(outer(logs, logs, "+")))
}

# An outcome's log-likelihood at the standardised residual w, and its two derivatives in w.
outcome_terms <- function(w, below) {
  found <- list(value = -w^2 / 2, first = -w, second = 0 * w - 1)
  if (any(below)) {
    w <- w[below, ]
    found$value[below, ] <- tail <- pnorm(w, log.p = TRUE)
    found$first[below, ] <- mills <- exp(dnorm(w, log = TRUE) - tail)
    found$second[below, ] <- -mills * (w + mills)
  }
  found
}

# The nodes of one subject's standard normal effects u, where w = gap - loadings u.
adapted_nodes <- function(gap, loadings, below, rule) {
  mode <- c(0, 0)
  for (round in 1:100) {
    terms <- outcome_terms(gap - loadings %*% mode, below)
    spread <- solve(diag(2) - crossprod(loadings, c(terms$second) * loadings))
    step <- drop(spread %*% (-mode - crossprod(loadings, terms$first)))
    mode <- mode + step
    if (max(step^2 / diag(spread)) < 1e-21) break
  }
  root <- chol(spread)
  u <- mode + crossprod(root, rule$nodes)
  list(u = u, logs = rule$logs - colSums(u^2) / 2 + sum(log(diag(root))))
}

# One subject's likelihood, with its derivatives in their mean line and the four parameters `own`.
censored_subject <- function(rows, line, own, rule) {
  sigma <- exp(own[4])
  z <- cbind(1, rows$time) / sigma
  below <- rows$below == 1
  gap <- drop(rows$y / sigma - z %*% line)
  loadings <- z %*% line_root(own)
  nodes <- adapted_nodes(gap, loadings, below, rule)
  w <- gap - loadings %*% nodes$u
  terms <- outcome_terms(w, below)
  logs <- nodes$logs + colSums(terms$value) - own[4] * sum(!below)
  chance <- prop.table(exp(logs - max(logs)))
  # Minus the derivative of w in each parameter, with a row for each outcome and node.
  turns <- cbind(
    z[, 1], z[, 2], c(z[, 1] %o% nodes$u[1, ]), c(z[, 2] %o% nodes$u[1, ]),
    c(z[, 2] %o% nodes$u[2, ]), c(w)
  )
  weight <- rep(chance, each = nrow(z))
  scores <- -colSums(array(turns * c(terms$first), c(dim(w), 6)))
  direct <- -drop(chance %*% scores)
  about <- sweep(scores, 2, direct, "+")
  information <- -crossprod(turns, weight * c(terms$second) * turns) -
    crossprod(about, chance * about)
  information[6, ] <- information[, 6] <- information[, 6] - direct
  list(
    value = max(logs) + log(sum(exp(logs - max(logs)))),
    score = -direct - c(numeric(5), sum(!below)), information = information,
    expected = ifelse(below, rows$y - sigma * drop((w + terms$first) %*% chance), rows$y)
  )
}

censored_point <- function(at, design, subjects, rule) {
  width <- ncol(design$level)
  beta <- at[seq_len(width)]
  exact <- normal_rule(3)
  parts <- lapply(seq_along(subjects), function(i) {
    places <- width + 4 * design$group[i] - 3:0
    terms <- matrix(0, 6, length(at))
    terms[1:2, seq_len(width)] <- rbind(design$level[i, ], design$slope[i, ])
    terms[cbind(3:6, places)] <- 1
    own <- if (any(subjects[[i]]$below == 1)) rule else exact
    found <- censored_subject(subjects[[i]], (terms %*% at)[1:2], at[places], own)
    c(found, list(
      whole_score = drop(found$score %*% terms),
      whole_information = crossprod(terms, found$information %*% terms)
    ))
  })
  total <- function(name, rows = TRUE) Reduce(`+`, lapply(parts[rows], `[[`, name))
  list(
    value = total("value"), score = total("whole_score"), information = total("whole_information"),
    of_controls = total("whole_information", design$treated == 0), beta = beta,
    scores = t(vapply(parts, function(one) one$score[1:2], numeric(2))),
    lines = t(vapply(parts, function(one) one$information[c(1, 2, 8)], numeric(3))),
    expected = unlist(lapply(parts, `[[`, "expected"))
  )
}

# The rule is refined until the effect and its SE move by less than 3% of that SE.
censored_slopes <- function(design) {
  start <- restricted_slopes(design)
  own <- matrix(start$at, 4)
  own[3, ] <- sqrt(own[3, ]^2 + 0.01 * exp(2 * own[4, ]))
  at <- c(start$beta, own)
  subjects <- lapply(split(design$long, design$long$subject), as.list)
  last <- length(start$beta)
  before <- NA
  for (count in c(7, 13, 25, 49, 97)) {
    rule <- normal_rule(count)
    model <- attempt(slope_maximum(function(at) censored_point(at, design, subjects, rule), at))
    found <- NA
    if (!failed(model)) {
      at <- model$at
      model$covariance <- chol2inv(chol(model$information))
      found <- c(at[last], sqrt(model$covariance[last, last]))
      if (any(diag(model$covariance)[1:last] > 1e8 * diag(start$covariance))) break
      if (isTRUE(max(abs(found - before)) < 0.03 * found[2])) {
        return(model)
      }
    }
    before <- found
  }
  stop("the fit of the slopes does not converge", call. = FALSE)
}
