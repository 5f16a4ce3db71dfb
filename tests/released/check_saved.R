# Run in a release's folder: saved results open without Python, and the program repeats them.

library(ptbridge)
saved <- readRDS("saved.rds")
pdf(NULL)
for (result in saved[names(saved) != "design"]) {
  shown <- capture.output(print(result), print(summary(result)))
  stopifnot(length(shown) > 5, nrow(as.data.frame(result)) > 0)
  plot(result)
  if (inherits(result, "ptbridge_analysis")) {
    stopifnot(
      identical(unname(coef(result)), result$results$estimate),
      identical(unname(confint(result)[, 1]), result$results$ci_lower)
    )
  }
}
stopifnot(!reticulate::py_available())

# Wording, versions and times may change.
free <- c("note", "notes", "stored_as", "read_as", "values", "recorded", "pt_bridge")
source("program.R")
today <- results()
for (name in names(saved)) {
  old <- saved[[name]]
  documented <- setdiff(names(old), "sketches")
  stopifnot(identical(class(today[[name]]), class(old)), documented %in% names(today[[name]]))
  for (table in names(Filter(is.data.frame, old))) {
    kept <- today[[name]][[table]][names(old[[table]])]
    fixed <- setdiff(names(kept), free)
    if (table != "warning_details") {
      stopifnot(all.equal(kept[fixed], old[[table]][fixed], tolerance = 1e-9))
    }
  }
}
stopifnot(
  all.equal(pt_power(saved$design)$results, saved$power$results, tolerance = 1e-9),
  pt_compare(saved$continuous, today$continuous)$passed
)
cat("Saved values checked:", length(saved), "\n")
