# Rscript peers.R PACKAGE FILE ROWS COLUMNS. FILE holds doubles, column by column.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(args[1], character.only = TRUE))
shape <- as.integer(args[3:4])
data <- matrix(readBin(args[2], "double", prod(shape)), shape[1])

# Each peer fits, and returns a function that gives the log-likelihood.
peers <- list(
  npsurv = function(data) {
    fit <- npsurv(data)
    function() fit$ll
  },
  mixsqp = function(data) {
    fit <- mixsqp(data, control = list(verbose = FALSE))
    function() sum(log(data %*% (fit$x / sum(fit$x))))
  },
  mets = function(data) {
    frame <- setNames(as.data.frame(data), c("time", "event", paste0("z", 1:4)))
    fit <- logitSurv(Surv(time, event) ~ z1 + z2 + z3 + z4, frame)
    errors <- sqrt(diag(vcov(fit)))
    function() NaN  # it solves an estimating equation
  }
)

peer <- peers[[args[1]]]
invisible(suppressWarnings(peer(data[1:min(300, shape[1]), ])))
times <- c()
while (length(times) == 0 || (sum(times) < 15 && length(times) < 5)) {
  began <- Sys.time()
  score <- suppressWarnings(peer(data))
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
cat(sprintf('{"seconds": %.9g, "loglik": %.15g}\n', min(times), score()))
