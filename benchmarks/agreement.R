# Rscript agreement.R PROBLEMS.csv ANSWERS.json
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
args <- commandArgs(trailingOnly = TRUE)

hazards <- function(d) {
  sampled <- d$sampled[1] == 1
  model <- Surv(entry, time, cause > 0) ~ x + level
  if (any(d$stratum > 0)) model <- update(model, ~ . + strata(stratum))
  fit <- coxph(model, d, weights = weight,
               ties = d$ties[1], robust = sampled, id = seq_len(nrow(d)), model = TRUE,
               control = coxph.control(eps = 1e-11))
  b <- coef(fit)[2:3]
  # With OpenBLAS, equal rows can get predictors that differ in the last bit, and so no longer tie.
  tied <- fit
  tied$linear.predictors <- round(fit$linear.predictors, 10)
  pairs <- concordance(tied)
  found <- list(coefficients = coef(fit), errors = sqrt(diag(vcov(fit))),
                term_test = b %*% solve(vcov(fit)[2:3, 2:3], b), concordance = pairs$concordance,
                martingale = residuals(fit), deviance = residuals(fit, "deviance"),
                score = residuals(fit, "score"), dfbeta = residuals(fit, "dfbeta"))
  if (sampled) return(found)
  curve <- survfit(fit, data.frame(x = 0.5, level = "b", stratum = 0), conf.type = "log-log")
  c(found, list(model_test = 2 * diff(fit$loglik), concordance_error = sqrt(pairs$var),
                proportionality = cox.zph(fit)$table[1:2, "chisq"],
                predicted_limits = unlist(summary(curve, 1, extend = TRUE)[c("lower", "upper")])))
}

weighted <- function(d) {
  if (d$sampled[1] == 0) return(NULL)
  d$id <- seq_len(nrow(d))
  curve <- survfit(Surv(entry, time, cause > 0) ~ 1, d, weights = weight, id = id, robust = TRUE,
                   conf.type = "log-log")
  list(weighted_limits = unlist(summary(curve, 1)[c("lower", "upper")]))
}

clustered <- function(d) {
  d$family <- (seq_len(nrow(d)) - 1) %/% 3
  curve <- survfit(Surv(entry, time, cause > 0) ~ 1, d, weights = weight, cluster = family,
                   conf.type = "log-log")
  list(clustered_limits = unlist(summary(curve, 1)[c("lower", "upper")]))
}

incidence <- function(d) {
  fit <- crr(d$time, d$cause, cbind(d$x), gtol = 1e-10, maxiter = 50)
  list(gray = cuminc(d$time, d$cause, d$level, d$stratum)$Tests[1, "stat"],
       fine_gray = fit$coef, fine_gray_error = sqrt(fit$var))
}

problems <- read.csv(args[1])
answers <- lapply(split(problems, problems$seed),
                  function(d) lapply(c(hazards(d), weighted(d), clustered(d), incidence(d)),
                                     as.vector))
write_json(answers, args[2], digits = NA)
