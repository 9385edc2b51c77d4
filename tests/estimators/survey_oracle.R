# R survey's answers on the drawn sample in this folder. `units.csv` has the columns y, x, high, a and b.
suppressMessages(source("survey.R"))
frame <- read.csv("units.csv", colClasses = c(a = "character", b = "character"))
control <- glm.control(epsilon = 1e-14, maxit = 100)
totals <- function(formula) colSums(model.matrix(formula, frame))
to <- function(d, formula, ...) calibrate(d, formula, totals(formula), epsilon = 1e-11, maxit = 200, compress = FALSE, ...)
recipes <- list(
  none = function(d) d,
  poststratify = function(d) postStratify(d, ~a + b, xtabs(~a + b, frame), compress = FALSE),
  rake = function(d) to(d, ~a + b, calfun = "raking"),
  linear = function(d) to(d, ~x + a + b),
  raking = function(d) to(d, ~x + a + b, calfun = "raking"),
  logit = function(d) to(d, ~a + b, calfun = "logit", bounds = c(0.2, 4)),
  bounded = function(d) to(d, ~x, bounds = c(0.8, 1.2)),
  rake_trim = function(d) {
    d <- to(d, ~a + b, calfun = "raking")
    # As strict = TRUE, whose recursion can overflow.
    for (i in 1:300) d <- trimWeights(d, upper = 1.15 * mean(weights(d)))
    d
  }
)
median_of <- function(w, data) with(data, { o <- order(y); y[o][which(cumsum(w[o]) >= (0.5 - 1e-12) * sum(w))[1]] })
gini_of <- function(w, data) with(data, {
  o <- order(y); w <- w[o]; y <- y[o]
  (2 * sum(w * y * cumsum(w)) - sum(w^2 * y)) / (sum(w) * sum(w * y)) - 1
})
statistics <- function(d) {
  found <- list(
    svytotal(~y, d), svyby(~y, ~a, d, svytotal), svymean(~y, d), svyby(~y, ~a, d, svymean), svyratio(~y, ~x, d),
    svyglm(y ~ x + a, d), svyglm(high ~ x, d, family = quasibinomial(), control = control)
  )
  if (inherits(d, "svyrep.design")) {
    found <- c(found, list(withReplicates(d, median_of), withReplicates(d, gini_of)))
  } else {
    found <- c(found, list(svyquantile(~y, d, 0.5, qrule = "math", df = scan("freedom.txt", quiet = TRUE))))
  }
  data.frame(estimate = unlist(lapply(found, coef)), variance = unlist(lapply(found, SE))^2)
}
clustered <- "cluster_1" %in% names(sampled)
stratified <- length(unique(sampled$stratum)) > 1
first_stage <- svydesign(if (clustered) ~cluster_1 else ~1, strata = if (stratified) ~stratum, weights = ~weight, data = sampled)
designs <- list(
  linearised = design,
  jackknife = as.svrepdesign(first_stage, if (stratified) "JKn" else "JK1", mse = TRUE, compress = FALSE),
  bootstrap = svrepdesign(
    data = sampled, repweights = as.matrix(read.csv("bootstrap.csv")), weights = ~weight, combined.weights = FALSE,
    type = "other", scale = 1 / 20, rscales = rep(1, 20), mse = TRUE
  )
)
answers <- NULL
for (method in names(designs)) for (recipe in names(recipes)) {
  # R trims replicate weights at one fixed cap, and we at a multiple of each set's mean.
  # Bounds tight enough to bind cannot be met in a cluster sample or a bootstrap.
  differs <- recipe == "rake_trim" && method != "linearised"
  if (!differs && !(recipe == "bounded" && (clustered || method == "bootstrap"))) {
    answers <- rbind(answers, cbind(method, recipe, statistics(recipes[[recipe]](designs[[method]]))))
  }
}
write.csv(answers, "answers.csv", row.names = FALSE)
