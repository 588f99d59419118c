# R quantreg's solutions of the augmented problem of Algorithm 3.2. From this folder:
#   python -c "import qrlib; qrlib.load_star().to_csv('star.csv', index=False)"
#   Rscript draws.R && rm star.csv
suppressMessages(library(quantreg))
set.seed(2)

mammen <- function(reps, clusters) {
  low <- runif(reps * clusters) < (sqrt(5) + 1) / (2 * sqrt(5))
  matrix(ifelse(low, 1 - sqrt(5), 1 + sqrt(5)) / 2, reps, clusters)
}
loss <- function(r, tau) sum(r * (tau - (r < 0)))

solve_draws <- function(design, y, cluster, tau, W, w = rep(1, length(y))) {
  X <- design * w
  y <- y * w
  fit <- suppressWarnings(rq.fit.br(X, y, tau))
  scores <- rowsum(X * c(tau - (fit$residuals < -1e-9)), cluster)
  extra_y <- nrow(scores) * max(table(cluster)) * max(abs(y))
  draws <- lapply(seq_len(nrow(W)), function(i) {
    suppressWarnings(rq.fit.br(rbind(X, -c(W[i, ] %*% scores) / tau), c(y, extra_y), tau))
  })
  list(
    tau = tau, coef = unname(fit$coefficients), objective = loss(fit$residuals, tau),
    draws = t(sapply(draws, function(d) unname(d$coefficients))),
    objectives = sapply(draws, function(d) loss(d$residuals, tau)),
    diverged = sapply(draws, function(d) tail(c(d$residuals), 1) < 1e-6 * extra_y)
  )
}

g <- rep(1:12, times = sample(5:15, 12, replace = TRUE))
n <- length(g)
d <- data.frame(g = g, f = (g - 1) %/% 3, w = round(runif(n, 0.5, 3), 3))
d$x <- round((rnorm(12)[g] + rnorm(n)) / sqrt(2), 6)
d$y <- round(d$x + (0.1 + d$x^2) * rnorm(12)[g] + rnorm(n) / 5, 6)
d$count <- rpois(n, 3)
d$dummy <- rbinom(n, 1, 0.5)
W <- mammen(40, 12)
signs <- sign(W)
quadratic <- cbind(1, d$x, d$x^2)
effects <- model.matrix(~ 0 + x + factor(f), d)

star <- read.csv("star.csv")
star_W <- mammen(6, 317)
star_X <- model.matrix(
  ~ 0 + small + regaide + black + girl + poor + tblack + texp + tmasters + factor(school), star
)

# At these quantiles no level's size times tau is a whole number, which would leave it open.
jsonlite::write_json(list(
  version = as.character(packageVersion("quantreg")), data = d, multipliers = W,
  quadratic = lapply(c(0.13, 0.52, 0.77), solve_draws, design = quadratic, y = d$y, cluster = g, W = W),
  weighted = lapply(c(0.13, 0.52), solve_draws, design = effects, y = d$y, cluster = g, W = W, w = d$w),
  tied = solve_draws(cbind(1, d$dummy), d$count, g, 0.5, signs),
  star_multipliers = star_W,
  star = lapply(c(0.1037, 0.5037), solve_draws, design = star_X, y = star$score,
                cluster = star$classroom, W = star_W)
), "draws.json", digits = I(15), auto_unbox = TRUE, dataframe = "columns")
