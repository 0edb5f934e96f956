\name{coef.jaxgrowth}
\alias{coef.jaxgrowth}
\alias{vcov.jaxgrowth}
\alias{confint.jaxgrowth}
\alias{logLik.jaxgrowth}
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
that a result has.
}
\usage{
\method{print}{jaxgrowth}(x, ...)
\method{summary}{jaxgrowth}(object, ...)
\method{coef}{jaxgrowth}(object, ...)
\method{vcov}{jaxgrowth}(object, ...)
\method{confint}{jaxgrowth}(object, parm, level = 0.95, ...)
\method{logLik}{jaxgrowth}(object, ...)
\method{nobs}{jaxgrowth}(object, ...)
\method{predict}{jaxgrowth}(object, newdata = NULL, ...)
\method{plot}{jaxgrowth}(x, figure = NULL, ...)
\method{as.data.frame}{jaxgrowth}(x, row.names = NULL, optional = FALSE, ..., table = NULL)
}
\arguments{
\item{x, object}{A result of \code{\link{fit_growth}} or its relatives.}
\item{parm}{The parameters, by name or number. By default, all.}
\item{level}{The share that an interval covers.}
\item{newdata}{Ages, or a data frame with a column \code{age} and any covariates.}
\item{figure, table}{A name that \code{summary} lists. By default, the first.}
\item{row.names, optional}{Not used.}
\item{...}{For \code{confint}, such as \code{method = "profile"}. For \code{predict}, such as
\code{level = 0.9}.}
}
\value{
As for the generics. \code{predict} gives a data frame with the mean length at each age, its
interval, and the interval for a new fish.
}
