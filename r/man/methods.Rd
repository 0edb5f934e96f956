\name{coef.jaxgrowth}
\alias{coef.jaxgrowth}
\alias{vcov.jaxgrowth}
\alias{confint.jaxgrowth}
\alias{logLik.jaxgrowth}
\alias{AIC.jaxgrowth}
\alias{BIC.jaxgrowth}
\alias{fitted.jaxgrowth}
\alias{residuals.jaxgrowth}
\alias{nobs.jaxgrowth}
\alias{predict.jaxgrowth}
\alias{plot.jaxgrowth}
\alias{print.jaxgrowth}
\alias{summary.jaxgrowth}
\alias{as.data.frame.jaxgrowth}
\title{Methods for jaxgrowth results}
\description{
For a posterior, \code{coef} gives the medians, \code{vcov} the posterior covariance and
\code{confint} credible intervals. For a fit by groups, parameters are named as \code{F:linf}, and
\code{vcov} gives a list with a matrix for each group. \code{summary} lists the tables and figures
that a result has. Given several models, \code{AIC} and \code{BIC} warn if their likelihoods are of
different data.
}
\usage{
\method{print}{jaxgrowth}(x, ...)
\method{summary}{jaxgrowth}(object, ...)
\method{coef}{jaxgrowth}(object, ...)
\method{vcov}{jaxgrowth}(object, ...)
\method{confint}{jaxgrowth}(object, parm, level = 0.95, ...)
\method{logLik}{jaxgrowth}(object, ...)
\method{AIC}{jaxgrowth}(object, ..., k = 2)
\method{BIC}{jaxgrowth}(object, ...)
\method{fitted}{jaxgrowth}(object, ...)
\method{residuals}{jaxgrowth}(object, type = c("response", "standardised"), ...)
\method{nobs}{jaxgrowth}(object, ...)
\method{predict}{jaxgrowth}(object, newdata = NULL, ...)
\method{plot}{jaxgrowth}(x, figure = NULL, ...)
\method{as.data.frame}{jaxgrowth}(x, row.names = NULL, optional = FALSE, ..., table = NULL)
}
\arguments{
\item{x, object}{A result of \code{\link{fit_growth}} or its relatives.}
\item{parm}{The parameters, by name or number. By default, all.}
\item{level}{The share that an interval covers.}
\item{newdata}{Ages, or a data frame or list with \code{age} and any covariates or groups. For tags
alone, it has \code{length} and \code{years}. Other columns are ignored. By default, the fitted fish.}
\item{type}{Observed less fitted, or the standardised residuals that the checks use.}
\item{k}{The penalty for each parameter.}
\item{figure, table}{A name that \code{summary} lists. By default, the first.}
\item{row.names, optional}{Not used.}
\item{...}{For \code{confint}, such as \code{method = "profile"}. For \code{predict}, such as
\code{level = 0.9}. For \code{AIC} and \code{BIC}, further models.}
}
\value{
As for the generics. \code{predict} gives a data frame with the mean length at each age, its
interval, and the interval for a new fish. \code{fitted} gives the curve at each fish's estimated
age, or for tags its expected growth. It and \code{residuals} are named by the rows that were used.
}
