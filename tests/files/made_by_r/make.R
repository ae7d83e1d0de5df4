# Makes the files beside it, with R 4.2 and haven 2.5: Rscript make.R
frame <- data.frame(y = c(1.5, 2.5, 0.5, 4, 3, 2), d = c(0L, 1L, 0L, 1L, 1L, 0L))

model <- lm(y ~ d, frame)
compiled <- compiler::cmpfun(function(x, f = function(a) a + 1) { g <- function(b) f(b); g(x) * 2 })
bytes <- structure(as.raw(c(0, 255, 7)), note = "raw")
packages <- list(baseenv(), asNamespace("base"), asNamespace("stats"), sum, `if`, quote(f(x, )), 1i)
store <- new.env()
delayedAssign("later", 1 + 1, assign.env = store)
others <- c("model", "compiled", "bytes", "packages", "store")
save(list = c(others, "frame"), file = "workspace.RData", compress = "xz")
save(list = c("bytes", "packages", "frame"), file = "as_text.RData", ascii = TRUE, compress = "xz")

kinds <- data.frame(
  falling = 6:1,
  whole = as.character(c(1L, NA, 100000L, 4L, 4L, -2L)),
  real = as.character(c(0.1 + 0.2, NA, 1e5, 123456, 1e-5, 2.5)),
  filed = as.POSIXct("2021-06-30 21:30", tz = "America/Los_Angeles") + 3600 * 0:5,
  day = as.Date("2021-06-30") + 0:5
)
kinds$hours <- haven::labelled(c(40, -9, 35, 20, 38, 41), c(Refused = -9), label = "Hours a week")
saveRDS(kinds, "kinds.rds")
haven::write_sas(cbind(frame, day = kinds$day), "frame.sas7bdat")
system("xz -f frame.sas7bdat")
