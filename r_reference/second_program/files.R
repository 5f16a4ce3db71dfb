# From a file to a table: `columns` as they are stored, and `typed` if their types mean something.

signal <- function(class, ...) stop(errorCondition(paste0(...), class = class))

# For what this program cannot read, or cannot settle as the manual says.
unsettled <- function(...) signal("unsettled", ...)

# For what the manual says must be refused.
refused <- function(...) signal("refused", ...)

needs <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    unsettled("the R package ", package, " is absent; run install.packages(\"", package, "\")")
  }
}

# Empty for a package that cannot be loaded.
package_versions <- function(packages) {
  version <- function(one) {
    if (requireNamespace(one, quietly = TRUE)) getNamespaceVersion(one) else ""
  }
  vapply(packages, version, "", USE.NAMES = FALSE)
}

trimmed <- function(texts) trimws(gsub("\u00a0", " ", texts, fixed = TRUE), whitespace = "[\\h\\v]")

folded <- function(texts) tolower(gsub("\\s+", " ", trimmed(texts)))

# Unpacked, if it is a gz, bz2 or xz file.
file_bytes <- function(path) {
  from <- gzfile(path, "rb")
  on.exit(close(from))
  parts <- list(raw())
  while (length(part <- readBin(from, "raw", 2^22))) parts <- c(parts, list(part))
  unlist(parts)
}

# As UTF-8 with plain line ends, and a line end at the end.
file_text <- function(path, encoding = NULL) {
  bytes <- file_bytes(path)
  mark <- paste(head(bytes, 3), collapse = "")
  if (grepl("^(fffe|feff)", mark)) {
    encoding <- "UTF-16"
  } else if (mark == "efbbbf") {
    bytes <- bytes[-(1:3)]
  }
  encoding <- sub("^wlatin1$", "cp1252", sub("^latin[-_]", "latin", tolower(encoding %or% "utf8")))
  encoding <- sub("^utf.?8(.sig)?$", "UTF-8", encoding)
  as_utf8 <- function(from) tryCatch(iconv(list(bytes), from, "UTF-8"), error = function(e) NA)
  text <- as_utf8(encoding)
  if (is.na(text) || !validUTF8(text)) unsettled("the code page of ", basename(path), " is unknown")
  if (encoding != "UTF-8" && any(bytes > 127) && !is.na(as_utf8("UTF-8"))) {
    unsettled(basename(path), " may be UTF-8, against --encoding")
  }
  paste0(gsub("\r\n?", "\n", text, perl = TRUE), "\n")
}

# Each field's `text`, `row` and whether it was `quoted`; NULL if the quotes are not in pairs.
split_fields <- function(text, separator) {
  inside <- "\"(?:[^\"]++|\"\")*+\""
  pattern <- if (separator == " ") {
    sprintf("\\s*+(?:%s|[^\\s\"]++)(?:[ \t]*\n\\s*|[ \t])", inside)
  } else {
    sprintf("(?: *%s *|(?! *\")[^%s\n]*+)[%s\n]", inside, separator, separator)
  }
  at <- gregexpr(pattern, text, perl = TRUE, useBytes = TRUE)[[1]]
  size <- attr(at, "match.length")
  if (sum(size) != nchar(text, "bytes")) {
    return(NULL)
  }
  Encoding(text) <- "bytes"
  fields <- substring(text, at, at + size - 1)
  Encoding(fields) <- "UTF-8"
  last <- grepl("\n\\s*$", fields, perl = TRUE)
  fields <- trimws(substring(fields, 1, nchar(fields) - 1))
  quoted <- startsWith(fields, "\"")
  fields[quoted] <- gsub("\"\"", "\"", substring(fields[quoted], 2, nchar(fields[quoted]) - 1))
  list(text = fields, quoted = quoted, row = cumsum(c(1, head(last, -1))))
}

# The first row that names every wanted column.
header_row <- function(texts, row, wanted) {
  near <- row <= 100
  has_all <- tapply(folded(texts[near]), row[near], function(own) all(folded(wanted) %in% own))
  as.integer(names(which(has_all)))[1]
}

# R writes a missing text as NA, and puts every other text in quotes.
text_column <- function(texts, quoted) {
  bare <- !quoted & texts == "NA"
  if (any(bare) && any(quoted)) {
    if (!all(quoted | bare | texts == "")) {
      return(structure(texts, problem = "quotes only some of its text, and has NA"))
    }
    texts[bare] <- NA
  }
  texts
}

read_delimited <- function(path, wanted, encoding) {
  text <- file_text(path, encoding)
  for (separator in c(",", ";", "\t", "|", " ")) {
    fields <- split_fields(text, separator)
    top <- if (is.null(fields)) NA else header_row(fields$text, fields$row, wanted)
    if (!is.na(top)) break
  }
  if (is.na(top)) unsettled("no row of ", basename(path), " has the columns ", toString(wanted))
  header <- fields$text[fields$row == top]
  fields <- lapply(fields, `[`, fields$row > top & fields$row %in% fields$row[fields$text != ""])
  widths <- rle(fields$row)$lengths
  at <- cbind(rep(seq_along(widths), widths), sequence(widths))
  texts <- replace(matrix("", length(widths), max(widths)), at, fields$text)
  quoted <- replace(matrix(FALSE, length(widths), max(widths)), at, fields$quoted)
  named_rows <- all(widths == length(header) + 1) && any(texts[, ncol(texts)] != "")
  if (ncol(texts) != length(header) + named_rows) {
    unsettled("the rows of ", basename(path), " do not fit its header")
  }
  places <- seq_along(header) + named_rows
  columns <- lapply(places, function(j) text_column(texts[, j], quoted[, j]))
  list(
    columns = setNames(columns, header), typed = FALSE,
    commas = separator == ";" || any(grepl("^[-+]?[0-9.]+,[0-9]+$", texts, perl = TRUE))
  )
}

# A list of cells as one vector. Cells of several kinds become text that has no type.
sheet_column <- function(cells) {
  filled <- !vapply(cells, is.na, NA)
  kinds <- unique(vapply(cells[filled], function(cell) class(cell)[1], ""))
  if (length(kinds) == 1 && kinds != "POSIXct") {
    return(unlist(cells))
  }
  as_text <- function(cell) {
    if (inherits(cell, "POSIXct")) {
      return(sub(" 00:00:00", "", format(cell, "%Y-%m-%d %H:%M:%S", tz = "UTC")))
    }
    if (is.numeric(cell)) exact_text(cell) else if (is.logical(cell)) truth_text(cell) else cell
  }
  structure(ifelse(filled, vapply(cells, as_text, ""), NA_character_), untyped = TRUE)
}

read_workbook <- function(path, wanted, sheet) {
  needs("readxl")
  sheets <- readxl::excel_sheets(path)
  if (!is.null(sheet)) sheets <- sheets[folded(sheets) == folded(sheet)]
  tables <- lapply(sheets, function(name) {
    cells <- readxl::read_excel(path, name, NULL, FALSE, "list", .name_repair = "minimal")
    texts <- lapply(cells, function(own) vapply(head(own, 100), as.character, ""))
    top <- if (length(cells)) header_row(unlist(texts), sequence(lengths(texts)), wanted) else NA
    if (!is.na(top)) {
      columns <- lapply(cells, function(own) sheet_column(own[-seq_len(top)]))
      filled <- Reduce(`|`, lapply(columns, Negate(is.na)))
      setNames(lapply(columns, part_of, filled), vapply(texts, `[`, "", top))
    }
  })
  tables <- Filter(length, tables)
  if (length(tables) != 1) unsettled("no single sheet of ", basename(path), " has the columns")
  list(columns = tables[[1]], typed = TRUE)
}

read_r_file <- function(path, suffix) {
  objects <- if (suffix == "rds") list(readRDS(path)) else mget(load(path, held <- new.env()), held)
  frames <- Filter(is.data.frame, objects)
  if (length(frames) != 1) unsettled(basename(path), " does not hold one data frame")
  rows <- nrow(frames[[1]])
  # R leaves a column empty if it is in the compact form of a package that is absent.
  lost <- structure(rep(NA, rows), problem = "needs an R package that is absent, such as arrow")
  lapply(frames[[1]], function(values) if (rows && !length(values)) lost else values)
}

# After its last whole row, a version 5 transport file has only blanks.
check_transport <- function(path) {
  needs("foreign")
  bytes <- file_bytes(path)
  start <- grepRaw("HEADER RECORD*******OBS     HEADER", bytes, fixed = TRUE, all = TRUE)
  if (length(start) == 1) {
    rest <- (length(bytes) - start - 79) %% sum(foreign::lookup.xport(path)[[1]]$width)
    if (!all(tail(bytes, rest) %in% as.raw(c(0, 32)))) refused(basename(path), " is cut short")
  }
}

read_statistical <- function(path, suffix) {
  needs("haven")
  if (suffix == "xpt") check_transport(path)
  reader <- switch(suffix,
    xpt = haven::read_xpt,
    sas7bdat = haven::read_sas,
    dta = haven::read_dta,
    haven::read_sav
  )
  reader(path, .name_repair = "minimal")
}

# A column of a data frame, as Python hands it on: its values, and what its type says of them.
frame_column <- function(one) {
  values <- one$values
  if (!is.null(one$levels)) values <- factor(values, one$levels, ordered = one$ordered)
  if (isTRUE(one$logical)) values <- as.logical(values)
  if (!is.null(one$codes)) attr(values, "labels") <- setNames(one$codes, one$names)
  structure(values, untyped = one$untyped, problem = one$problem)
}

# `source` is a path, or has the columns of a data frame.
read_table <- function(source, wanted, options, sheet = NULL) {
  if (is.list(source)) {
    return(list(columns = lapply(source, frame_column), typed = TRUE))
  }
  if (!file.exists(source)) unsettled("there is no file '", source, "'")
  name <- tolower(basename(source))
  suffix <- tools::file_ext(sub("[.](gz|bz2|xz)$", "", name))
  stored <- function(frame) list(columns = unclass(frame), typed = TRUE)
  if (suffix %in% c("parquet", "json", "ndjson", "dsjc", "ods", "zip")) {
    unsettled("R has no reader for .", suffix, " files")
  } else if (suffix %in% c("xlsx", "xlsm", "xls")) {
    read_workbook(source, wanted, sheet)
  } else if (suffix %in% c("rds", "rdata", "rda")) {
    c(stored(read_r_file(source, suffix)), list(encoding = options$encoding))
  } else if (suffix %in% c("xpt", "sas7bdat", "dta", "sav", "zsav")) {
    c(stored(read_statistical(source, suffix)), list(encoding = options$encoding))
  } else {
    read_delimited(source, wanted, options$encoding)
  }
}
