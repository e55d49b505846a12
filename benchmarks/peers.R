# Rscript peers.R PEER FILE ROWS COLUMNS. FILE holds doubles, column by column.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(sub("_.*", "", args[1]), character.only = TRUE))
shape <- as.integer(args[3:4])
data <- matrix(readBin(args[2], "double", prod(shape)), shape[1])

# The columns are the estimates, their standard errors and the true effects.
by_mashr <- function(data, learn) {
  part <- function(i) data[, (i - 1) * ncol(data) / 3 + 1:(ncol(data) / 3)]
  rows <- mash_set_data(part(1), part(2))
  patterns <- cov_canonical(rows)
  if (learn) {
    rows <- mash_update_data(rows, V = estimate_null_correlation_simple(rows))
    strong <- get_significant_results(mash_1by1(rows), 0.05)
    patterns <- c(patterns, cov_ed(rows, cov_pca(rows, 5, strong), strong))
  }
  fit <- mash(rows, patterns, verbose = FALSE)
  function() {
    wrong <- (sign(get_pm(fit)) != sign(part(3)))[get_lfsr(fit) < 0.05]
    c(loglik = get_loglik(fit), squared_error = mean((get_pm(fit) - part(3))^2), wrong_signs = mean(wrong))
  }
}

# Each peer fits, and returns a function that gives the log-likelihood.
peers <- list(
  mashr = function(data) by_mashr(data, learn = FALSE),
  mashr_learning = function(data) by_mashr(data, learn = TRUE),
  mixsqp = function(data) {
    fit <- mixsqp(data, control = list(verbose = FALSE))
    function() sum(log(data %*% (fit$x / sum(fit$x))))
  },
  survival = function(data) {
    fit <- coxph(Surv(data[, 1], data[, 2]) ~ data[, -(1:2)])
    function() fit$loglik[2]
  },
  survival_screen = function(data) {
    times <- Surv(data[, 1], data[, 2])
    covariates <- data[, 3:4]
    squares <- vapply(5:ncol(data), function(j) {
      fit <- coxph(times ~ data[, j] + covariates)
      coef(fit)[1]^2 / fit$var[1, 1]
    }, 0)
    function() sum(squares)
  },
  mets_incidence = function(data) {
    frame <- setNames(as.data.frame(data), c("time", "cause", paste0("z", 1:4)))
    fit <- cifreg(Event(time, cause) ~ z1 + z2 + z3 + z4, frame, cause = 1, propodds = NULL)
    function() fit$ploglik
  },
  icenReg = function(data) {
    fit <- ic_np(data)
    function() fit$llk
  },
  icenReg_hazards = function(data) {
    frame <- setNames(as.data.frame(data), c("left", "right", paste0("z", 1:4)))
    fit <- ic_sp(cbind(left, right) ~ z1 + z2 + z3 + z4, frame, model = "ph")
    function() fit$llk
  },
  MLEcens = function(data) {
    seen <- data[, 3] > 0
    causes <- cbind(ifelse(seen, data[, 3] - 0.25, 0.75), ifelse(seen, data[, 3] + 0.25, 2.25))
    fit <- computeMLE(cbind(data[, 1], pmin(data[, 2], 1e6), causes), B = c(0, 1, 1, 1))
    function() fit$llh
  },
  mets = function(data) {
    frame <- setNames(as.data.frame(data), c("time", "event", paste0("z", 1:4)))
    fit <- logitSurv(Surv(time, event) ~ z1 + z2 + z3 + z4, frame)
    errors <- sqrt(diag(vcov(fit)))
    function() NaN  # it solves an estimating equation
  }
)

peer <- peers[[args[1]]]
invisible(suppressWarnings(peer(data[1:min(max(300, 3 * shape[2]), shape[1]), ])))
times <- c()
while (length(times) == 0 || (sum(times) < 6 && length(times) < 5)) {
  began <- Sys.time()
  score <- suppressWarnings(peer(data))
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
figures <- score()
if (is.null(names(figures))) names(figures) <- "loglik"
figures <- c(seconds = min(times), figures)
cat("{", paste(sprintf('"%s": %.15g', names(figures), figures), collapse = ", "), "}\n", sep = "")
