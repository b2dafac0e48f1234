# Fit ages.cpp, already compiled, to the values in inputs.R. Prints the nll, the sd of the last log SSB and CPU seconds.
suppressMessages(library(TMB))
source("inputs.R")
dyn.load(dynlib("ages"))
ages <- length(in_fbar)
catches <- length(which_F) / ages
years <- length(M) / ages
data <- list(
  observed = observed, year = year, age = age, fleet = fleet, which_q = which_q, timing = timing, which_F = which_F,
  in_fbar = in_fbar, M = matrix(M, ages), spawning_weight = matrix(spawning_weight, ages), early_F = early_F
)
# The same start as fishstate's.
start <- list(
  log_q = log_q, log_sd = rep(-1, length(timing)), log_F_sd = rep(-1, catches), log_recruit_sd = -1,
  log_survival_sd = -1, r = rep(0, catches), log_N = array(log_N, c(ages, years)),
  log_F = array(log_F, c(length(log_F), years))
)
held <- if (correlated) list() else list(r = factor(rep(NA, catches)))
spent <- system.time({
  objective <- MakeADFun(data, start, map = held, random = c("log_N", "log_F"), DLL = "ages", silent = TRUE)
  best <- suppressWarnings(nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 1000, eval.max = 2000)))
  report <- sdreport(objective)
})
cat(format(c(best$objective, report$sd[years], spent[["user.self"]] + spent[["sys.self"]]), digits = 12), "\n")
