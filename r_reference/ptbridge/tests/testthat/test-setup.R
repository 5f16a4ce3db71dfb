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

bare_environment <- function(folder = tempfile()) {
  run(reticulate::py_config()$python, "-m", "venv", "--without-pip", folder)
  folder
}

# An environment that sees the packages of the Python under test.
working_environment <- function(folder = tempfile()) {
  site <- Sys.glob(file.path(bare_environment(folder), "lib", "python*", "site-packages"))
  package <- dirname(dirname(reticulate::import("pt_bridge")$`__file__`))
  writeLines(c(package, reticulate::import("sys")$path), file.path(site, "outer.pth"))
  folder
}

test_that("pt_available() before the set-up leaves R free to bind, in a clone without warnings", {
  dir.create(clone <- tempfile())
  writeLines(c("[tool.ruff]", "line-length = 120"), file.path(clone, "pyproject.toml"))
  file.create(file.path(clone, ".here"))
  good <- working_environment()
  said <- fresh_session(
    c(
      sprintf("setwd('%s'); options(warn = 1)", clone),
      sprintf("reticulate::use_python('%s', required = TRUE)", python_in(bare_environment())),
      "cat(pt_available(), reticulate::py_available(), '')",
      sprintf("cat(pt_setup(envir = '%s'), pt_available(), Sys.getenv('RETICULATE_PYTHON'))", good)
    ),
    paste0("R_USER_DATA_DIR=", tempfile())
  )
  expect_identical(said, paste("FALSE FALSE", python_in(good), "TRUE "))
})

test_that("either variable may be a folder, a path with a tilde, or an environment's name", {
  dir.create(home <- tempfile())
  python <- python_in(working_environment(file.path(home, "mine")))
  choices <- c(
    "RETICULATE_PYTHON=~/mine", "RETICULATE_PYTHON=~/mine/bin/python", "RETICULATE_PYTHON_ENV=mine"
  )
  for (choice in choices) {
    variables <- c(choice, paste0(c("HOME=", "WORKON_HOME="), home))
    code <- "cat(ptbridge:::chosen_python(tempfile()), pt_setup())"
    expect_identical(fresh_session(code, variables), paste(python, python))
  }
})

test_that("RETICULATE_PYTHON_ENV is named when its Python lacks pt_bridge", {
  said <- fresh_session(report, paste0("RETICULATE_PYTHON_ENV=", bare_environment()))
  expect_match(said, "cannot load pt_bridge.*RETICULATE_PYTHON_ENV selects it")
})

test_that("nothing is installed into reticulate's managed environment", {
  said <- fresh_session(sub("()", "('.')", report, fixed = TRUE), "RETICULATE_PYTHON=managed")
  expect_match(said, "cannot be installed.*Unset the variable")
})

test_that("on Windows, Python is in Scripts, or at the top of a conda environment", {
  dir.create(folder <- tempfile())
  expect_identical(python_in(folder, windows = TRUE), file.path(folder, "Scripts/python.exe"))
  file.create(conda <- file.path(folder, "python.exe"))
  expect_identical(python_in(folder, windows = TRUE), conda)
})

test_that("pip's progress is shown while it runs, and its last words after a failure", {
  python <- tempfile()
  seen <- tempfile()
  # It succeeds only if R has shown its first line before it ends.
  writeLines(c(
    "#!/bin/sh", "echo 'Collecting numpy (from pt-bridge)'; echo 'Other detail'",
    sprintf("for i in $(seq 50); do [ -e %s ] && break; sleep 0.1; done", seen),
    sprintf("[ -e %s ] && [ $4 != broken ] || { echo 'No space left' >&2; exit 1; }", seen)
  ), python)
  Sys.chmod(python)
  said <- character()
  withCallingHandlers(install_into(python, "wheel", rtf = TRUE), message = function(m) {
    said <<- c(said, conditionMessage(m))
    if (grepl("Collecting", conditionMessage(m))) file.create(seen)
    invokeRestart("muffleMessage")
  })
  expect_identical(substr(said[c(1, 3, 5)], 1, 11), sprintf("Step %d of 3", 1:3))
  expect_identical(said[c(2, 4, 6)], rep("  Collecting numpy\n", 3))
  expect_error(
    suppressMessages(install_into(python, "broken")), "No space left",
    class = "ptbridge_setup_error"
  )
})
