# Prints the seconds of one draw or one replicate, by name, and the raked mean and its variances on sample.csv.
suppressMessages({ library(sampling); library(survey) })
least <- function(work, rounds = 3, times = 1) {
  min(replicate(rounds, system.time(for (i in seq_len(times)) work())[["elapsed"]])) / times
}
say <- function(name, value) cat(name, format(value, digits = 15), "\n")
if (commandArgs(TRUE) == "pps") {
  pik <- scan("pi.txt", quiet = TRUE)
  # UPsampford rejects whole samples, and at this size gives up. Its time until then is a lower bound.
  say("sampford", least(function() try(UPsampford(pik), silent = TRUE)))
  odds <- UPMEpiktildefrompik(pik)
  table <- UPMEqfromw(odds / (1 - odds), round(sum(pik)))
  say("conditional_poisson", least(function() UPMEsfromq(table), times = 100))
  say("brewer", least(function() UPbrewer(pik), times = 20))
  say("tille", least(function() UPtille(pik)))
  say("pivotal", least(function() UPpivotal(pik), times = 50))
} else if (commandArgs(TRUE) == "areas") {
  rows <- read.csv("sample.csv")
  fitted <- function() nlme::lme(y ~ x1 + x2, rows, ~ 1 | area, method = "REML")
  say("seconds", least(fitted, 5, 5))
  fit <- fitted()
  say("estimate", sum(nlme::fixef(fit) * scan("means.txt", quiet = TRUE)) + nlme::ranef(fit)[1, 1])
} else if (commandArgs(TRUE) == "estimate") {
  frame <- read.csv("frame.csv")
  rows <- read.csv("sample.csv")
  margins <- list(xtabs(~a, frame), xtabs(~b, frame))
  start <- proc.time()[["elapsed"]]
  design <- svydesign(~psu, strata = ~h, weights = ~w, data = rows)
  design <- as.svrepdesign(design, "subbootstrap", replicates = 200, mse = TRUE)
  found <- svymean(~y, rake(design, list(~a, ~b), margins, control = list(maxit = 50, epsilon = 1e-7)))
  say("seconds", proc.time()[["elapsed"]] - start)
  say("estimate", coef(found))
  say("error", SE(found))
} else if (commandArgs(TRUE) == "national") {
  frame <- read.csv("frame.csv")
  rows <- read.csv("sample.csv")
  margins <- list(xtabs(~a, frame), xtabs(~b, frame), xtabs(~d, frame))
  design <- function() svydesign(~c, strata = ~h, weights = ~weight, data = rows)
  means <- function(design) {
    svyby(~y, ~d, rake(design, list(~a, ~b, ~d), margins, control = list(maxit = 50, epsilon = 1e-7)), svymean)
  }
  say("linearised", least(function() means(design()), 1))
  say("jackknife", least(function() found <<- means(as.svrepdesign(design(), "JKn", mse = TRUE)), 1))
  say("estimates", sum(coef(found)))
  say("variances", sum(SE(found)^2))
} else {
  frame <- read.csv("frame.csv")
  margins <- list(xtabs(~a, frame), xtabs(~b, frame))
  members <- split(seq_len(nrow(frame)), frame$district)
  draw <- function() {
    chosen <- sample(members, 100)
    rows <- lapply(chosen, function(each) each[sample.int(length(each), min(5, length(each)))])
    cbind(frame[unlist(rows), ], districts = length(members), schools = rep(lengths(chosen), lengths(rows)))
  }
  raked <- function(design, ...) svymean(~y, rake(design, list(~a, ~b), margins, ...))
  staged <- function(rows) svydesign(~district + school, fpc = ~districts + schools, data = rows)
  jackknifed <- function(rows) as.svrepdesign(svydesign(~district, weights = weights(staged(rows)), data = rows), "JK1", mse = TRUE)
  say("linearised", least(function() raked(staged(draw())), times = 3))
  say("jackknife", least(function() raked(jackknifed(draw())), times = 3))
  same <- raked(jackknifed(read.csv("sample.csv")), control = list(maxit = 200, epsilon = 1e-9))
  say("estimate", coef(same))
  say("variance", vcov(same))
}
