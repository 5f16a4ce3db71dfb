# Each arm's own figures. Both arms of a comparison have the mix of units that its pictures have.

figure_row <- function(treated, quantity, estimate, se, df) {
  reach <- if (isTRUE(se == 0)) 0 else qt(0.975, df) * se
  data.frame(
    treated, quantity, estimate, se, ci_lower = estimate - reach, ci_upper = estimate + reach
  )
}

# A patient who is alone in a cell takes the arm's pooled variance, or else its whole variance.
mean_figure <- function(own) {
  weight <- prop.table(own$weight)
  centre <- sum(weight * own$y)
  spread <- sqrt(sum(weight * (own$y - centre)^2) / (1 - sum(weight^2)))
  cell <- factor(own$unit)
  free <- tabulate(cell) - 1
  squared <- c(rowsum(weight^2, cell))
  if (sum(free)) {
    within <- c(rowsum(centred(own$y, cell)^2, cell))
    lent <- sum(squared[free == 0]) * free / sum(free)
    terms <- ((squared + lent) * within / free)[free > 0]
    df <- sum(terms)^2 / sum(terms^2 / free[free > 0])
  } else {
    terms <- spread^2 * squared
    df <- if (nrow(own) > 1) nrow(own) - 1 else NA
  }
  row <- figure_row(own$treated[1], "mean", centre, sqrt(sum(terms)), df)
  cbind(row, n = nrow(own), sd = spread)
}

# Wilson's interval, as the roots of its quadratic, at Kish's effective size.
risk_figure <- function(own, has) {
  risk <- if (all(has)) 1 else weighted.mean(has, own$weight)
  k <- qnorm(0.975)^2 * sum(prop.table(own$weight)^2)
  ends <- (2 * risk + k + c(-1, 1) * sqrt(k^2 + 4 * k * risk * (1 - risk))) / (2 + 2 * k)
  data.frame(
    treated = own$treated[1], quantity = "risk", estimate = risk,
    se = sqrt(risk * (1 - risk) * k) / qnorm(0.975), ci_lower = ends[1] * any(has),
    ci_upper = if (all(has)) 1 else ends[2], events = sum(has)
  )
}

category_figures <- function(own, trial, options) {
  labels <- options$levels %or% number_text(sort(unique(numbers(trial$rows, options$outcome))))
  scores <- if (all(grepl("^-?[0-9]+([.][0-9]+)?$", labels))) as.numeric(labels)
  shares <- lapply(seq_along(labels), function(i) {
    cbind(risk_figure(own, own$y == i), level = labels[i])
  })
  c(list(mean_figure(replace(own, "y", (scores %or% seq_along(labels))[own$y]))), shares)
}

# Over visits, the means of those observed, in the units that have both arms then.
observed_patients <- function(patients, options) {
  patients$y <- tested_outcome(patients, options)
  patients$mix <- unit_weights(patients)
  patients <- patients[!is.na(patients$y), names(patients) != "profile"]
  patients[ave(patients$treated, patients$unit) %% 1 > 0, ]
}

observed_figures <- function(patients, trial, options) {
  if (options$endpoint == "survival") {
    return(list(survival_figures(patients, options)))
  }
  if (over_visits(options)) {
    patients <- observed_patients(patients, options)
    if (options$at == 0) {
      return(NULL)
    }
  }
  mix <- patients[["mix"]] %or% unit_weights(patients)
  patients$weight <- mix / in_cell(rep(1, nrow(patients)), patients)
  unlist(recursive = FALSE, lapply(split(patients, patients$treated), function(own) {
    switch(options$endpoint,
      continuous = list(mean_figure(own)),
      binary = list(risk_figure(own, own$y == 1)),
      ordinal = category_figures(own, trial, options)
    )
  }))
}

# Those of joint if it is the first method, and else of the model of stratified.
model_figures <- function(arm, options) {
  fit <- if (options$method[1] == "joint") arm$fits$joint
  fit <- fit %or% arm$fits$stratified %or% list(selection = arm$first)
  patients <- fit$selection$patients
  figures <- fit[["figures"]]
  linear <- options$endpoint == "continuous" && !over_visits(options) && is.null(figures)
  if (linear && (length(options$covariate) || identical(options$variance, "model"))) {
    figures <- attempt(linear_model(patients, options)$figures)
  }
  if (is.data.frame(figures)) figures
}

arm_rows <- function(arm, trial, options) {
  described <- arm$first$described
  parts <- if (!over_time(options)) observed_figures(arm$first$patients, trial, options)
  stack_rows(Filter(length, c(parts, list(model_figures(arm, options)))), function(rows) {
    side <- c("_control", "_treatment")[rows$treated + 1]
    total <- function(table, stem) vapply(table[paste0(stem, side)], sum, 1, USE.NAMES = FALSE)
    located <- c("estimate", "ci_lower", "ci_upper")
    if (length(options$transform)) rows[located] <- exp(rows[located])
    usual <- list(
      time = NA_real_, level = "", n = total(arm$first$stages, "n"), sd = NA_real_,
      events = if (length(described$events_control)) total(described, "events") else NA_real_
    )
    if (length(options$visit)) usual$time <- tested_visit(arm$first$patients, options)
    rows <- c(rows, usual)[c("quantity", "se", located, names(usual))]
    label <- ifelse(side == "_control", control_label(options), arm$treatment)
    data.frame(treatment = arm$treatment, arm = label, rows)
  })
}
