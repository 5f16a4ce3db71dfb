# R's end of the bridge, by either route. It reads the file "request" in the working folder, calls
# the function that it names, and leaves the file "response". serialise.py describes their form.

kinds <- c("null", "list", "named", "text", "double", "logical", "path")

read_integers <- function(from, n) readBin(from, "integer", n, size = 4, endian = "little")

write_integers <- function(values, to) writeBin(as.integer(values), to, size = 4, endian = "little")

read_texts <- function(from, n) {
  absent <- as.logical(readBin(from, "raw", n))
  size <- read_integers(from, 1)
  texts <- readBin(readBin(from, "raw", size), "character", n)
  replace(texts, absent, NA)
}

as_utf8 <- function(texts) {
  if (length(texts)) Encoding(texts) <- ifelse(validUTF8(texts), "UTF-8", "unknown")
  texts
}

read_value <- function(from) {
  kind <- kinds[read_integers(from, 1) + 1]
  n <- read_integers(from, 1)
  items <- function() lapply(seq_len(n), function(index) read_value(from))
  switch(kind,
    null = NULL,
    list = items(),
    named = {
      labels <- as_utf8(read_texts(from, n))
      `names<-`(items(), if (n) labels)
    },
    text = as_utf8(read_texts(from, n)),
    path = read_texts(from, n),
    double = readBin(from, "double", n, size = 8, endian = "little"),
    logical = as.logical(readBin(from, "raw", n))
  )
}

write_texts <- function(texts, to) {
  absent <- is.na(texts)
  bytes <- writeBin(enc2utf8(replace(texts, absent, "")), raw(), useBytes = TRUE)
  writeBin(as.raw(absent), to)
  write_integers(length(bytes), to)
  writeBin(bytes, to)
}

write_value <- function(value, to) {
  begin <- function(kind, n) write_integers(c(match(kind, kinds) - 1, n), to)
  if (is.null(value)) {
    begin("null", 0)
  } else if (is.list(value)) {
    value <- unclass(value)
    begin(if (is.null(names(value))) "list" else "named", length(value))
    if (!is.null(names(value))) write_texts(names(value), to)
    for (item in value) write_value(item, to)
  } else if (is.character(value)) {
    begin("text", length(value))
    write_texts(as.vector(unclass(value)), to)
  } else {
    numbers <- as.double(value)
    begin("double", length(numbers))
    writeBin(numbers, to, size = 8, endian = "little")
  }
}

save_value <- function(value, path) {
  force(value)
  to <- file(path, "wb")
  on.exit(close(to))
  write_value(value, to)
}

answer <- function(path) {
  from <- file(path, "rb")
  request <- read_value(from)
  close(from)
  program <- new.env(parent = globalenv())
  for (file in request$files) sys.source(file, program)
  value <- do.call(get(request$name, program), request$arguments, quote = TRUE)
  list(value = value, r = R.version.string)
}

# The C locale cannot name a file outside ASCII. Python takes such names as UTF-8, and so do we.
if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) {
  usable <- function(name) nzchar(suppressWarnings(Sys.setlocale("LC_CTYPE", name)))
  Find(usable, c("C.UTF-8", "en_US.UTF-8"))
}
# R_DEFAULT_PACKAGES may have left these out.
for (name in c("methods", "utils", "stats")) library(name, character.only = TRUE)

folder <- getwd()
draft <- file.path(folder, "draft")
file.create("started")
tryCatch(
  save_value(answer("request"), draft),
  error = function(e) save_value(list(error = conditionMessage(e)), draft)
)
file.rename(draft, file.path(folder, "response"))
