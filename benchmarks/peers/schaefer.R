# Fit schaefer.cpp, already compiled, to the values in inputs.R. Prints MSY, the sd of log r and seconds for each fit.
suppressMessages(library(TMB))
source("inputs.R")
dyn.load(dynlib("schaefer"))
fit <- function() {
  start <- list(logs = centre, z = c(log(index), log(tail(index, 1))) - centre[5])
  data <- list(landed = landed, index = index, penalised = penalised, centre = centre, spread = spread)
  objective <- MakeADFun(data, start, random = "z", DLL = "schaefer", silent = TRUE)
  nlminb(objective$par, objective$fn, objective$gr)
  sdreport(objective)
}
report <- suppressWarnings(fit())
seconds <- system.time(for (i in 1:20) suppressWarnings(fit()))[["elapsed"]] / 20
cat(report$value[["msy"]], sqrt(report$cov.fixed[1, 1]), seconds, "\n")
