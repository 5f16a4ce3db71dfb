# A user's R program, written against release 92850fe. saved.rds holds what results() gave there.

results <- function() {
  trial <- read.csv("trial.csv")
  analyse <- function(data, ...) {
    suppressWarnings(ptbridge::pt_analyze(data, arm = "arm", control = "Placebo", ...))
  }
  design <- ptbridge::pt_scenario(
    endpoint = "binary", theta = 0.15, monitoring = list(looks = c(0.5, 1)),
    stages = data.frame(n_control = 100, n_treatment = c(100, 50), control_rate = c(0.2, 0.3))
  )
  file.copy("looks.json", history <- tempfile(fileext = ".json"))
  list(
    design = design,
    continuous = analyse(trial, plan = "continuous_plan.toml"),
    ordinal = analyse(trial,
      outcome = "grade", endpoint = "ordinal", levels = c("poor", "fair", "good"), stage = "stage"
    ),
    survival = analyse(trial,
      outcome = "weeks", endpoint = "survival", status = "cause", event = 1, competing = 2,
      date = "date", windows = read.csv("windows.csv"), method = "stratified", subgroup = "sex",
      alternative = "two-sided"
    ),
    visits = analyse(read.csv("visits.csv"), plan = "visits_plan.toml"),
    look = suppressWarnings(
      ptbridge::pt_monitor(read.csv("look_2.csv"), history, plan = "looks_plan.toml")
    ),
    power = ptbridge::pt_power(design),
    size = ptbridge::pt_sample_size("survival.toml", power = 0.8)
  )
}
