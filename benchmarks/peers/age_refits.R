# Refit ages.cpp, already compiled, as the records in inputs.R gain a year, starting from the last optimum.
# An observation is first seen by the refit numbered `arrives`. Prints the last nll, and the CPU seconds for each refit.
suppressMessages(library(TMB))
source("inputs.R")
dyn.load(dynlib("ages"))
ages <- length(which_F)
M <- matrix(M, ages)
spawning_weight <- matrix(spawning_weight, ages)
refits <- max(arrives)
past <- ncol(M) - refits
fit <- function(number, start) {
  seen <- arrives <= number
  years <- 1:(past + number)
  data <- list(
    observed = observed[seen], year = year[seen], age = age[seen], fleet = fleet[seen], which_q = which_q[seen],
    timing = timing, which_F = which_F, in_fbar = in_fbar, M = M[, years], spawning_weight = spawning_weight[, years],
    early_F = early_F
  )
  for (name in c("log_N", "log_F")) start[[name]] <- start[[name]][, pmin(years, ncol(start[[name]]))]
  objective <- MakeADFun(data, start, random = c("log_N", "log_F"), DLL = "ages", silent = TRUE)
  best <- suppressWarnings(nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 1000, eval.max = 2000)))
  list(nll = best$objective, start = objective$env$parList(best$par, objective$env$last.par.best))
}
last <- fit(0, list(
  log_q = log_q, log_sd = rep(-1, length(timing)), log_F_sd = -1, log_recruit_sd = -1, log_survival_sd = -1, r = 0,
  log_N = array(log_N, c(ages, past)), log_F = array(log(0.3), c(max(which_F) + 1, past))
))
spent <- system.time(for (number in 1:refits) last <- fit(number, last$start))
cat(format(c(last$nll, (spent[["user.self"]] + spent[["sys.self"]]) / refits), digits = 12), "\n")
