# Time R quantreg at the median: Rscript quantreg.R DATA.csv METHOD REPEATS [DRAWS]
# Prints the seconds of each repeat: for a fit, or with DRAWS for one draw of boot.rq(cluster=).
# Building the design is not timed, and the fit that boot.rq begins with is subtracted.
suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
method <- arguments[2]
set.seed(0)

terms <- as.matrix(data[grep("^x", names(data))])
effects <- data[grep("^effect", names(data))]
x <- as.matrix.csr(cbind(terms, 1))
for (effect in effects) {
  code <- as.integer(factor(effect))
  dummies <- new("matrix.csr", ra = rep(1, nrow(data)), ja = code, ia = 1:(nrow(data) + 1L),
                 dimension = c(nrow(data), max(code)))
  x <- cbind(x, dummies[, -1])
}
if (!method %in% c("sfn", "sparse")) x <- as.matrix(x)

seconds <- function(expression) {
  begun <- Sys.time()
  suppressWarnings(expression)
  as.numeric(Sys.time() - begun, units = "secs")
}
for (i in seq_len(as.integer(arguments[3]))) {
  if (length(arguments) == 3) {
    cat(seconds(rq.fit(x, data$y, 0.5, method = method)), "\n")
  } else {
    draws <- as.integer(arguments[4])
    fit <- seconds(if (method == "sparse") rq.fit.sfn(x, data$y) else rq.fit.fnb(x, data$y))
    all <- seconds(boot.rq(x, data$y, 0.5, R = draws, cluster = data$cluster))
    cat((all - fit) / draws, "\n")
  }
  flush(stdout())
}
