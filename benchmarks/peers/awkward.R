# Von Bertalanffy growth by nls, with the self-starting model of the same form. Length 0 is padding.
source("common.R")

one <- function(i) {
  fish <- data.frame(length = input$length[i, ], age = input$age[i, ])
  tryCatch({
    fit <- nls(length ~ SSasympOff(age, linf, log_k, t0), fish[fish$length > 0, ])
    summary(fit)
    as.numeric(logLik(fit))
  }, error = function(e) NA_real_)
}

elapsed <- seconds(loglik <- suppressWarnings(vapply(seq_len(nrow(input$length)), one, 0)))
finish(loglik = loglik, seconds = elapsed)
