# Dates as days since 1970. Plain numbers, such as study days, stay as they are.

month_names <- tolower(c(month.abb, month.name))

has_month <- function(texts) {
  pattern <- paste0("(^|[^a-z])(", paste(month_names, collapse = "|"), ")([^a-z]|$)")
  named <- grepl(pattern, tolower(texts))
  named & grepl("[0-9][^0-9]+[0-9]", texts)
}

day_of <- function(year, month, day) {
  number <- as.integer(year)
  number <- number + (nchar(year) == 2) * ifelse(number < 69, 2000, 1900)
  as.numeric(as.Date(paste(number, month, day, sep = "-"), "%Y-%m-%d"))
}

numbered_days <- function(x, form) {
  if (form %in% c("excel", "sas") && all(x < 1e5)) {
    floor(x) + as.numeric(as.Date(if (form == "sas") "1960-01-01" else "1899-12-30"))
  } else if (form == "number" || (form == "" && all(abs(x) < 1e4))) {
    x
  } else if (form %in% c("", "ymd") && all(x > 19e6 & x < 21e6)) {
    as.numeric(as.Date(sprintf("%.0f", x), "%Y%m%d"))
  } else {
    NA * x
  }
}

# Whether the day comes first in dates such as 05/04/2022.
day_is_first <- function(first, second, marks, form) {
  shown <- c(dmy = any(as.integer(first) > 12), mdy = any(as.integer(second) > 12))
  if (form %in% names(shown)) {
    form == "dmy"
  } else if (form == "" && sum(shown) == 1) {
    shown[["dmy"]]
  } else if (form == "" && !any(shown) && all(marks == ".")) {
    TRUE
  } else {
    unsettled("the order of day and month is not evident")
  }
}

written_days <- function(texts, form) {
  time <- "(?<=[0-9])(t[0-9]{2}.*|[ :][0-9]{1,2}:[0-9]{2}.*)$"
  texts <- sub(time, "", tolower(texts), perl = TRUE)
  days <- rep(NA_real_, length(texts))
  read <- function(pattern, f) {
    own <- grepl(pattern, texts)
    part <- function(i) sub(pattern, paste0("\\", i), texts[own])
    if (any(own)) replace(days, own, f(part)) else days
  }
  month <- function(names) (match(names, month_names) - 1) %% 12 + 1
  year <- if (form == "ymd") "([0-9]{4})$" else "([0-9]{4}|[0-9]{2})$"
  days <- read("^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})$", function(part) {
    day_of(part(1), part(2), part(3))
  })
  days <- read(paste0("^([0-9]{1,2})[- ]?([a-z]+)[- ]?", year), function(part) {
    day_of(part(3), month(part(2)), part(1))
  })
  days <- read("^([a-z]+) ([0-9]{1,2}),? ([0-9]{4})$", function(part) {
    day_of(part(3), month(part(1)), part(2))
  })
  if (form == "") year <- "([0-9]{4})$"
  read(paste0("^([0-9]{1,2})([-/.])([0-9]{1,2})[-/.]", year), function(part) {
    if (day_is_first(part(1), part(3), part(2), form)) {
      day_of(part(4), part(3), part(1))
    } else {
      day_of(part(4), part(1), part(3))
    }
  })
}

text_days <- function(texts, form) {
  if (grepl("%", form, fixed = TRUE)) {
    days <- as.numeric(as.Date(paste0(texts, "|"), paste0(form, "|")))
    iso <- is.na(days) & grepl("^[0-9]{4}-", texts)
    return(replace(days, iso, written_days(texts[iso], "")))
  }
  plain <- grepl("^[-+]?[0-9]+([.][0-9]+)?$", texts)
  mixed <- any(plain) && !all(plain)
  if (mixed && !form %in% c("excel", "sas")) unsettled("dates are among numbers")
  days <- replace(numeric(length(texts)), plain, numbered_days(as.numeric(texts[plain]), form))
  replace(days, !plain, written_days(texts[!plain], form))
}

read_days <- function(values, form) {
  form <- form %or% ""
  if (inherits(values, c("Date", "POSIXct"))) {
    texts <- format(values, "%Y-%m-%d")
    if (!all(grepl("^(19|20)[0-9]{2}-", na.omit(texts)))) unsettled("a date is far from today")
    form <- ""
  } else if (is.character(values) || is.factor(values)) {
    texts <- stored_texts(values)
  } else {
    shown <- unlist(attributes(values)[c("format.sas", "format.stata", "format.spss")])
    if (inherits(values, "difftime") || !all(grepl("^(BEST|F|%)?[0-9.]*[gf]?$", shown))) {
      unsettled("the dates have a format that R does not know")
    }
    texts <- exact_text(as.numeric(bare(values)))
  }
  given <- !is_absent(texts) & !texts %in% missing_codes(values, FALSE)
  days <- each_distinct(texts[given], function(distinct) text_days(distinct, form))
  odd <- texts[given][is.na(days)]
  if (length(odd)) unsettled("R cannot read the date '", substr(odd[1], 1, 40), "'")
  replace(rep(NA_real_, length(texts)), given, days)
}
