# The model matrix of each formula, as coxph builds it: Rscript formulas.R FOLDER
library(splines)
folder <- commandArgs(TRUE)[1]
data <- read.csv(file.path(folder, "data.csv"), stringsAsFactors = FALSE)
formulas <- readLines(file.path(folder, "formulas.txt"))
out <- file(file.path(folder, "matrices.bin"), "wb")
for (text in formulas) {
  matrix <- tryCatch(suppressWarnings({
    model <- terms(as.formula(paste("~", text)))
    attr(model, "intercept") <- 1
    model.matrix(model, model.frame(model, data, na.action = na.fail))
  }), error = function(e) matrix(0, nrow(data), 0))
  writeBin(as.double(c(ncol(matrix), matrix)), out)
}
close(out)
