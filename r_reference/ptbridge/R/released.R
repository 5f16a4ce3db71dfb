# Results that earlier releases saved.

# Release 92850fe kept the figures of the pictures in a nested list, `sketches`. This gives the
# tables that hold them today, except for the dates of the stages, which it did not keep.
with_picture_tables <- function(x) {
  old <- x[["sketches"]]
  if (is.null(old)) {
    return(x)
  }
  titles <- function(picture, kind, x_title, y_title = "", treatment = "") {
    data.frame(picture, treatment, kind, x_title, y_title)
  }
  outcome <- function(one) titles("outcome", one$kind, one$x_title, one$y_title, one$treatment)
  x$pictures <- rbind(
    titles("timeline", old$timeline$axis, c(x$settings[["date"]], "Stage")[1]),
    titles("drift", "means", "Stage", old$drift$name),
    do.call(rbind, lapply(old$outcome, outcome))
  )
  x$drift <- old$drift$points
  bars <- old$timeline$bars
  at <- seq_len(nrow(x$drift)) - 1
  x$timeline <- rbind(
    data.frame(kind = bars$kind, name = bars$arm, start = bars$start, end = bars$end),
    if (old$timeline$axis == "stage") {
      data.frame(kind = "stage", name = x$drift$stage, start = at - 0.5, end = at + 0.5)
    }
  )
  stacked <- function(part) {
    holding <- Filter(function(one) !is.null(one[[part]]), old$outcome)
    tables <- lapply(holding, function(one) cbind(treatment = one$treatment, one[[part]]))
    if (length(tables)) do.call(rbind, tables) else data.frame(treatment = character())
  }
  x$curves <- stacked("points")
  x$curve_counts <- stacked("counts")
  x
}
