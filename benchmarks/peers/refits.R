# Refit schaefer.cpp, already compiled, as each replicate in inputs.R gains a year, starting from its last optimum.
# Prints the last MSY of each replicate, and the CPU seconds for each refit.
suppressMessages(library(TMB))
source("inputs.R")
dyn.load(dynlib("schaefer"))
landed <- matrix(landed, ncol = replicates)
index <- matrix(index, ncol = replicates)
fit <- function(replicate, years, start) {
  data <- list(
    landed = landed[1:years, replicate], index = index[1:years, replicate],
    penalised = penalised, centre = centre, spread = spread
  )
  objective <- MakeADFun(data, start, random = "z", DLL = "schaefer", silent = TRUE)
  found <- nlminb(objective$par, objective$fn, objective$gr)
  optimHess(found$par, objective$fn, objective$gr)  # To test convergence, as fishstate does.
  best <- objective$env$parList(found$par, objective$env$last.par.best)
  list(logs = best$logs, z = c(best$z, tail(best$z, 1)))
}
today <- suppressWarnings(fit(1, past, list(logs = centre, z = log(index[c(1:past, past), 1]) - centre[5])))
msy <- numeric(replicates)
seconds <- system.time(for (replicate in 1:replicates) {
  start <- today
  for (years in (past + 1):nrow(landed)) start <- suppressWarnings(fit(replicate, years, start))
  msy[replicate] <- exp(start$logs[1] + start$logs[2]) / 4
})[["user.self"]]
cat(msy, seconds / (replicates * (nrow(landed) - past)), "\n")
