needs_python()
skip_on_os("windows")

report <- "tryCatch(pt_setup(), ptbridge_setup_error = function(e) cat(conditionMessage(e)))"

test_that("a Python without pt_bridge is named, with the remedy", {
  folder <- tempfile()
  system2(reticulate::py_config()$python, c("-m", "venv", "--without-pip", folder))
  python <- file.path(folder, "bin", "python")
  said <- fresh_session(report, paste0("RETICULATE_PYTHON=", python))
  expect_match(said, python, fixed = TRUE)
  expect_match(said, "cannot load pt_bridge.*RETICULATE_PYTHON selects it")
})

test_that("a RETICULATE_PYTHON that does not exist is not passed over", {
  expect_match(fresh_session(report, "RETICULATE_PYTHON=/no/such/python"), "does not exist")
})

test_that("different versions are both named", {
  expect_error(
    check_version("9.9.9", "some/python"), "some/python has pt_bridge 9.9.9",
    class = "ptbridge_setup_error"
  )
})

test_that("a source is a path or a git URL, and never a bare name for PyPI", {
  expect_identical(requirement("file:///a/b.git"), "git+file:///a/b.git")
  expect_identical(requirement("git@host:a/b.git"), "git+ssh://git@host/a/b.git")
  expect_identical(requirement(tempdir()), normalizePath(tempdir()))
  expect_error(requirement("pt-bridge"), "There is no", class = "ptbridge_setup_error")
})

test_that("a Python that R starts can still reach a package index over TLS", {
  expect_true(run(reticulate::py_config()$python, "-c", "import ssl")$ok)
})
