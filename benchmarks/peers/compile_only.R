# Compiles the TMB or Stan model in the file `input$model`, and gives the seconds that it took.
source("common.R")

name <- tools::file_path_sans_ext(input$model)
finish(compile_seconds = if (endsWith(input$model, ".stan")) build_stan(input$model)$seconds else build_tmb(name))
