# The same work in R. Reads frame.csv and units.csv from the working folder, and writes its results there.
suppressMessages(library(sampling))
frame <- read.csv("frame.csv")
X <- frame$x
Y <- frame$y
LOGS <- log(X)
N <- nrow(frame)
given <- as.matrix(read.csv("units.csv", header = FALSE)) + 1
n <- ncol(given)
true_gamma <- as.numeric(commandArgs(TRUE)[1])
pik <- inclusionprobabilities(sqrt(X), n)

columns <- function(x, minimal, gamma) {
  if (!minimal) return(cbind(1, x))
  root <- x^(gamma / 2)
  cbind(root, root * root)
}

fit_gamma <- function(x, y, minimal) {
  centred <- log(x) - mean(log(x))
  slope <- centred / sum(centred^2)
  gamma <- 1
  for (step in 1:50) {
    root <- x^(-gamma / 2)
    r <- .lm.fit(columns(x, minimal, gamma) * root, y * root, tol = 1e-12)$residuals / root
    old <- gamma
    gamma <- sum(slope * log(r^2 + 1e-300))
    if (abs(gamma - old) < 0.001 * abs(old)) break
  }
  if (gamma <= 0) 1 else min(gamma, 3)
}

known_sums <- function(gamma) {
  root <- exp(gamma / 2 * LOGS)
  c(sum(root), sum(root * root))
}
TRUE_SUMS <- known_sums(true_gamma)
LINEAR_SUMS <- c(N, sum(X))

totals <- function(x, y, p, minimal, gamma, sums) {
  Z <- columns(x, minimal, gamma)
  power <- x^gamma
  out <- NULL
  for (greg in c(FALSE, TRUE)) {
    base <- if (greg) 1 / p else 1
    root <- sqrt(base / power)
    fit <- .lm.fit(Z * root, y * root, tol = 1e-12)
    r <- fit$residuals / root
    spread <- (Z * root^2) %*% chol2inv(fit$qr)
    a <- drop(spread %*% ((if (minimal) sums else LINEAR_SUMS) - colSums(Z * base)))
    squares <- ((if (greg) a + base else a) * r)^2
    v <- c(sum(squares), sum(squares / (1 - rowSums(spread * Z))))
    v <- if (greg) v * (1 - n / N) else v + (sums[2] / sum(power) - 1) * sum(r^2)
    out <- c(out, sum((a + base) * y), v)
  }
  out
}

strategy_b <- function(s) {
  x <- X[s]
  y <- Y[s]
  p <- pik[s]
  out <- c(sum(y / p), (1 - n / N) * n * var(y / p))
  for (minimal in c(FALSE, TRUE)) {
    gamma <- fit_gamma(x, y, minimal)
    out <- c(out, totals(x, y, p, minimal, true_gamma, TRUE_SUMS), totals(x, y, p, minimal, gamma, known_sums(gamma)))
  }
  out
}

hartley_rao <- function() which(UPrandomsystematic(pik) == 1)
cube <- function() which(samplecube(cbind(pik, X, 1), pik, comment = FALSE, method = 2) > 0.5)

# The least seconds for one call over several rounds, then the Horvitz-Thompson total of y from each sample.
timed <- function(name, draw, count, rounds, work = identity) {
  samples <- list()
  seconds <- replicate(rounds, system.time(for (i in seq_len(count)) {
    s <- draw()
    work(s)
    samples[[length(samples) + 1]] <<- s
  })[["elapsed"]] / count)
  found <- vapply(samples, function(s) sum(Y[s] / pik[s]), 0)
  writeLines(format(c(min(seconds), found), digits = 17), paste0(name, ".txt"))
}

set.seed(1)
write.table(t(apply(given, 1, strategy_b)), "estimates.txt", row.names = FALSE, col.names = FALSE)
timed("strategy_b", hartley_rao, 100, 7, strategy_b)
timed("hartley_rao", hartley_rao, 200, 7)
timed("cube", cube, 2, 7)
