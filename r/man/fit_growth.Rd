\name{fit_growth}
\alias{fit_growth}
\alias{sample_growth}
\alias{life_history}
\alias{fit_tags}
\alias{ageing_error}
\alias{run_study}
\title{Fit a model, or run a study, with the jaxgrowth program}
\description{
Each function runs one command of the jaxgrowth program. \code{fit_growth} fits a growth curve by
maximum likelihood, and \code{sample_growth} by MCMC. \code{life_history} adds maturity, weight at
length, mortality and an age composition. \code{fit_tags} fits growth from tagging data.
\code{ageing_error} estimates each reader's bias and imprecision. \code{run_study} runs a
simulation study.
}
\usage{
fit_growth(data, ...)
sample_growth(data, ...)
life_history(data, ...)
fit_tags(data, ...)
ageing_error(data, ...)
run_study(config, ..., out = tempfile("study"))
}
\arguments{
\item{data}{A data frame with one row a fish, or the path of such a file.}
\item{config}{The name of a bundled study, or the path of a TOML file.}
\item{...}{The command's flags, with underscores for hyphens. See Details.}
\item{out}{The folder that keeps the study. Running again into it resumes the study.}
}
\details{
Run \code{jaxgrowth fit --help} in a terminal for the flags. The other commands are
\code{sample}, \code{life-history}, \code{tags}, \code{ageing readers} and \code{study run}.

\tabular{ll}{
\code{read_cv = 0.1} \tab \code{--read-cv 0.1} \cr
\code{outliers = TRUE} \tab \code{--outliers} \cr
\code{outliers = FALSE} \tab no flag \cr
\code{age = c("read1", "read2")} \tab \code{--age read1,read2} \cr
\code{fix = c(t0 = 0)} \tab \code{--fix t0=0} \cr
\code{where = c(sex = "F", "year>=2000")} \tab \code{--where} twice \cr
\code{formula = k ~ temperature} \tab \code{--formula}; give a list for several
}

Where a flag takes a file, you may give a data frame or an earlier result.

In a formula, a factor gives contrasts with its first level. A \code{difftime} keeps its unit.
Columns with several values a row are ignored.

Bad input raises an error of class \code{jaxgrowth_error}. Each warning has the class
\code{jaxgrowth_warning}. A fit that did not converge is returned with a warning, and its
\code{ok} is \code{FALSE}.

The program is looked for on the PATH, unless the option \code{jaxgrowth.program} names it.
}
\value{
An object of class \code{jaxgrowth}, which has \link[=coef.jaxgrowth]{the usual methods}. Its
element \code{result} holds all that the command's \code{--json} prints. With
\code{stock_synthesis = TRUE}, the element of that name holds the lines, and printing shows them.
}
\examples{
\dontrun{
fish <- read.csv("examples/otoliths.csv")
fit <- fit_growth(fish, curve = "gompertz")
confint(fit)
}
}
