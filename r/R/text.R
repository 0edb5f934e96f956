# Text travels as UTF-8, whatever the locale.

is_ascii <- function(text) !grepl("[^\001-\177]", text, useBytes = TRUE)

# In the C locale, R does not know what the bytes of unmarked text mean.
in_c_locale <- function() Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")

# Unmarked text is UTF-8 if it can be, and otherwise Windows-1252, as the program takes a file's.
as_utf8 <- function(text) {
  if (in_c_locale() || l10n_info()[["UTF-8"]]) {
    unmarked <- Encoding(text) %in% c("unknown", "bytes")
    valid <- validUTF8(text)
    text[unmarked & !valid] <- iconv(text[unmarked & !valid], "CP1252", "UTF-8", sub = "?")
    if (any(unmarked)) Encoding(text[unmarked]) <- "UTF-8"
  }
  enc2utf8(text)
}

# Applies `change` to all the text in nested lists, names included.
with_text <- function(value, change) {
  if (is.list(value)) {
    value[] <- lapply(value, with_text, change)
  } else if (is.character(value) && length(value)) {
    value[] <- change(as.vector(value))
  }
  if (length(names(value))) names(value) <- change(names(value))
  value
}

has_marked_text <- function(value) {
  if (is.list(value) && !inherits(value, "jaxgrowth")) {
    return(any(vapply(c(unclass(value), list(names(value))), has_marked_text, NA)))
  }
  if (is.factor(value)) value <- levels(value)
  is.character(value) && any(Encoding(value) %in% c("UTF-8", "latin1"))
}

# In the C locale marked and unmarked text never match, so text returns in the form that it came.
as_given <- function(answer, marked) {
  if (isTRUE(marked) || !in_c_locale()) {
    return(answer)
  }
  with_text(answer, function(text) `Encoding<-`(text, "unknown"))
}

show_lines <- function(lines) writeLines(lines, useBytes = in_c_locale())
